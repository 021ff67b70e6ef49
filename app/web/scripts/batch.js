// The Batch view.

import { call, send } from "./api.js";
import { button, facts, fault, fill, h, notes, panel, reveal, table } from "./dom.js";
import { Group, blame } from "./fields.js";
import { bound, brief, supported, words } from "./format.js";
import { ColumnPicker } from "./columns.js";
import { downloads, explain, follow, jobPath, latestOnly } from "./jobs.js";

const SHOWN_ROWS = 500;
const COLUMNS = ["spot", "rate", "valuation_date", "exercise", "volatility", "dividend_yield", "maturity", "greeks", "multiplier", "tolerance"];
const ASKED = ["solve", "expiry_time"];
const FORMATS = ["csv", "xlsx", "json", "parquet"];
const isBad = (row) => Boolean(row.problem) || !row.converged;

const SHOWN = [
  ["row", (row) => row.row, ".number"],
  ["label", (row) => row.label],
  ["price", (row) => (row.problem ? h("span.cramped", null, row.problem.detail) : supported(row.price, row.error)), ".number"],
  ["error", (row) => (row.problem ? "" : bound(row.error)), ".number.roomy"],
  ["method", (row) => words(row.method ?? ""), ".roomy.unbroken"],
  ["notes", (row) => row.problem?.detail ?? [...Object.entries(row.greeks).map(([name, value]) => `${name} ${brief(value, 4)}`), ...row.warnings].join("; "), ".roomy"],
];

// Those that only some tables' rows have, by the field that tells.
const ADDED = {
  implied_volatility: ["implied volatility", (row) => brief(row.implied_volatility), ".number"],
  bid_volatility: ["at bid", (row) => brief(row.bid_volatility), ".number.roomy"],
  ask_volatility: ["at ask", (row) => brief(row.ask_volatility), ".number.roomy"],
  position_value: ["position value", (row) => brief(row.position_value, 7), ".number"],
};
const AFTER_ERROR = 4;
const columnsOf = ([row = {}]) => SHOWN.toSpliced(AFTER_ERROR, 0, ...Object.keys(ADDED).filter((name) => name in row).map((name) => ADDED[name]));

function totalsOf({ value, error, values, greeks }) {
  const names = [...new Set(Object.values(greeks).flatMap(Object.keys))];
  const columns = [
    ["underlying", (symbol) => symbol || "(none)"],
    ["value", (symbol) => brief(values[symbol], 7), ".number"],
    ...names.map((name) => [name, (symbol) => brief(greeks[symbol][name]), ".number"]),
  ];
  return [facts({ "total value": supported(value, error), "its error": bound(error) }), table("Totals", columns, Object.keys(values).slice(0, SHOWN_ROWS))];
}

/** `spot.ACME=51.2`, one on each line. */
const pairsIn = (text) => text.split("\n").filter((line) => line.trim()).map((line) => line.split(/=(.*)/, 2).map((part) => part.trim()));

async function firstRows(id, onlyBad, signal) {
  const reply = await send(`${jobPath(id)}/results?format=jsonl&limit=${SHOWN_ROWS}&only=${onlyBad ? "bad" : "all"}`, { signal });
  return (await reply.text()).split("\n").filter(Boolean).map((line) => JSON.parse(line));
}

async function results(job, signal) {
  const rows = h("div.stack");
  const show = async (onlyBad) => {
    const found = await firstRows(job.id, onlyBad, signal);
    const more = found.length === SHOWN_ROWS && h("p.muted", null, `The first ${SHOWN_ROWS} are shown; the download has all.`);
    fill(rows, table("Rows", columnsOf(found), found, (row) => (row.problem ? ".bad" : isBad(row) ? ".doubtful" : "")), more);
  };
  const filter = h("input", { type: "checkbox", onchange: () => show(filter.checked).catch((failure) => fill(rows, explain(failure))) });
  await show(false);
  const { rows: count, priced, failed, unconverged, warnings, totals } = job.result ?? {};
  return [
    job.result ? facts({ rows: brief(count), priced: brief(priced), failed: brief(failed), unconverged: brief(unconverged) }) : null,
    totals && totalsOf(totals),
    notes(warnings ?? ["Cancelled. These rows were done."]),
    h("div.actions", null, downloads(`${jobPath(job.id)}/results`, "results", FORMATS), h("label.check", null, filter, "Only rows with trouble")),
    rows,
  ];
}

export function batchView(service, [jobId], signal) {
  const run = latestOnly(signal);
  const { parameters, requestBody } = service.paths["/v1/batches"].post;
  const reading = parameters.filter((parameter) => parameter.in === "query" && parameter.name !== "wait");
  const text = { type: "string" };
  const described = (wanted) => ({
    properties: Object.fromEntries(reading.filter(wanted).map(({ name, schema, description }) => [name, { ...schema, ...text, description }])),
  });
  const asked = described(({ name }) => ASKED.includes(name));
  asked.properties.solve = { ...asked.properties.solve, enum: [asked.properties.solve.const], blank: "no" };
  const groups = {
    "For a column that the file lacks": new Group({ properties: Object.fromEntries(COLUMNS.map((name) => [name, text])) }, {}, COLUMNS.slice(0, 4)),
    "For a chain of quotes": new Group(asked, {}, ASKED),
    "Where the file is ambiguous": new Group(described(({ name }) => !ASKED.includes(name)), {}, ["date_order", "decimal"]),
  };
  const columns = new ColumnPicker();
  const others = h("textarea", { id: "other-parameters", rows: 2, spellcheck: "false", autocapitalize: "off", placeholder: "spot.ACME=51.2" });
  const fields = Object.values(groups).flatMap((group) => group.fields);
  const [bar, answer] = [h("div", { hidden: true }), h("div.stack", null, h("p.muted", null, "A row is one option, and a column one field. The results come back as the same table, with prices."))];
  const output = panel("Results", bar, answer);
  let file = null;

  async function watch(id, own) {
    fill(answer);
    fill(answer, await results(await follow(id, bar, own, undefined, true), own));
  }

  function refuse(failure) {
    const briefly = (error) => (error.columns ? { ...error, message: error.message.split(";")[0] } : error);
    blame(fields, (failure.errors ?? []).map(briefly), (path) => fields.find(({ name }) => name === path.at(-1)));
    columns.offer(failure.errors ?? []);
    fill(answer, failure.errors?.length ? failure.errors.map(({ field, message }) => fault(`${field}: ${message}`)) : explain(failure));
  }

  function upload(chosen) {
    if (chosen && chosen.name !== file?.name) columns.clear();
    if (!(file = chosen ?? file)) return picker.click();
    fill(name, file.name);
    blame(fields, [], () => null);
    fill(answer, h("p.muted", { role: "status" }, "Reading the file…"));
    const query = new URLSearchParams(Object.assign({}, ...Object.values(groups).map((group) => group.value), columns.value));
    for (const [name, value = ""] of pairsIn(others.value)) query.set(name, value);
    run(async (own) => {
      const job = await call(`v1/batches?${query}`, { method: "POST", body: file, signal: own });
      history.pushState(null, "", `#/batch/${job.id}`);
      reveal(output);
      await watch(job.id, own);
    }, refuse);
  }

  const name = h("span", null, "Drop a CSV, xlsx, JSON or Parquet file here, plain or packed");
  const picker = h("input", { type: "file", hidden: true, "aria-label": "Batch file" });
  picker.addEventListener("change", () => {
    upload(picker.files[0]);
    picker.value = ""; // so that the same file, mended, can be chosen again
  });
  const zone = h("div.drop", null, name, picker, button("Choose a file", () => picker.click()));
  for (const kind of ["dragover", "dragleave", "drop"]) {
    addEventListener(kind, (event) => {
      event.preventDefault();
      zone.classList.toggle("over", kind === "dragover");
      if (kind === "drop" && event.dataTransfer.files.length) upload(event.dataTransfer.files[0]);
    }, { signal });
  }
  const sample = new File([requestBody.content["text/csv"].examples.sample.value], "example.csv");
  const form = h(
    "form.panel.stack",
    { onsubmit: (event) => (event.preventDefault(), upload()) },
    zone,
    columns.node,
    Object.entries(groups).map(([title, group]) => h("fieldset", null, h("legend", null, title), h("div.fields", null, group.nodes))),
    h("div.field", null, h("label", { for: others.id }, "other parameters, one on each line"), others),
    h("div.actions", null, h("button.primary", null, "Price the file"), button("Try an example", () => upload(sample))),
  );
  if (jobId) run((own) => watch(jobId, own), refuse);
  return [form, output];
}
