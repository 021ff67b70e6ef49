// The Batch view.

import { call, send } from "./api.js";
import { button, facts, fill, h, notes, panel, reveal, table } from "./dom.js";
import { Group, blame } from "./fields.js";
import { bound, brief, supported, words } from "./format.js";
import { downloads, explain, follow, jobPath, latestOnly } from "./jobs.js";

const SHOWN_ROWS = 500;
const COLUMNS = ["spot", "rate", "valuation_date", "exercise", "volatility", "dividend_yield", "greeks", "tolerance"];
const isBad = (row) => Boolean(row.problem) || !row.converged;

const SHOWN = [
  ["row", (row) => row.row, ".number"],
  ["label", (row) => row.label],
  ["price", (row) => (row.problem ? h("span.cramped", null, row.problem.detail) : supported(row.price, row.error)), ".number"],
  ["error", (row) => (row.problem ? "" : bound(row.error)), ".number.roomy"],
  ["method", (row) => words(row.method ?? ""), ".roomy.unbroken"],
  ["notes", (row) => row.problem?.detail ?? [...Object.entries(row.greeks).map(([name, value]) => `${name} ${brief(value, 4)}`), ...row.warnings].join("; "), ".roomy"],
];

async function firstRows(id, onlyBad, signal) {
  const reply = await send(`${jobPath(id)}/results?format=jsonl&limit=${SHOWN_ROWS}&only=${onlyBad ? "bad" : "all"}`, { signal });
  return (await reply.text()).split("\n").filter(Boolean).map((line) => JSON.parse(line));
}

async function results(job, signal) {
  const rows = h("div.stack");
  const show = async (onlyBad) => {
    const found = await firstRows(job.id, onlyBad, signal);
    const more = found.length === SHOWN_ROWS && h("p.muted", null, `The first ${SHOWN_ROWS} are shown; the download has all.`);
    fill(rows, table("Rows", SHOWN, found, (row) => (row.problem ? ".bad" : isBad(row) ? ".doubtful" : "")), more);
  };
  const filter = h("input", { type: "checkbox", onchange: () => show(filter.checked).catch((failure) => fill(rows, explain(failure))) });
  await show(false);
  const { rows: count, priced, failed, unconverged, warnings } = job.result ?? {};
  return [
    job.result ? facts({ rows: brief(count), priced: brief(priced), failed: brief(failed), unconverged: brief(unconverged) }) : null,
    notes(warnings ?? ["Cancelled. These rows were done."]),
    h("div.actions", null, downloads(`${jobPath(job.id)}/results`, "results"), h("label.check", null, filter, "Only rows with trouble")),
    rows,
  ];
}

export function batchView(service, [jobId], signal) {
  const run = latestOnly(signal);
  const { parameters, requestBody } = service.paths["/v1/batches"].post;
  const reading = parameters.filter((parameter) => parameter.in === "query" && parameter.name !== "wait");
  const text = { type: "string" };
  const groups = {
    "For a column that the file lacks": new Group({ properties: Object.fromEntries(COLUMNS.map((name) => [name, text])) }, {}, COLUMNS.slice(0, 4)),
    "Where the file is ambiguous": new Group(
      { properties: Object.fromEntries(reading.map(({ name, schema, description }) => [name, { ...schema, ...text, description }])) },
      {},
      ["date_order", "decimal"],
    ),
  };
  const fields = Object.values(groups).flatMap((group) => group.fields);
  const [bar, answer] = [h("div", { hidden: true }), h("div.stack", null, h("p.muted", null, "A row is one option, and a column one field. The results come back as the same table, with prices."))];
  const output = panel("Results", bar, answer);
  let file = null;

  async function watch(id, own) {
    fill(answer);
    fill(answer, await results(await follow(id, bar, own, undefined, true), own));
  }

  function refuse(failure) {
    blame(fields, failure.errors ?? [], (path) => fields.find(({ name }) => name === path.at(-1)));
    fill(answer, explain(failure));
  }

  function upload(chosen) {
    if (!(file = chosen ?? file)) return picker.click();
    fill(name, file.name);
    blame(fields, [], () => null);
    fill(answer, h("p.muted", { role: "status" }, "Reading the file…"));
    const query = new URLSearchParams(Object.assign({}, ...Object.values(groups).map((group) => group.value)));
    run(async (own) => {
      const job = await call(`v1/batches?${query}`, { method: "POST", body: file, signal: own });
      history.pushState(null, "", `#/batch/${job.id}`);
      reveal(output);
      await watch(job.id, own);
    }, refuse);
  }

  const name = h("span", null, "Drop a CSV, TSV, xlsx, JSON or JSON Lines file here");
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
    Object.entries(groups).map(([title, group]) => h("fieldset", null, h("legend", null, title), h("div.fields", null, group.nodes))),
    h("div.actions", null, h("button.primary", null, "Price the file"), button("Try an example", () => upload(sample))),
  );
  if (jobId) run((own) => watch(jobId, own), refuse);
  return [form, output];
}
