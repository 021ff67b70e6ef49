// The Batch view.

import { call } from "./api.js";
import { facts, fill, h, notes, panel, reveal, table } from "./dom.js";
import { Group } from "./fields.js";
import { bound, brief, supported, words } from "./format.js";
import { downloads, explain, follow, jobPath, latestOnly, rowsOf } from "./jobs.js";
import { marketNames, marketOptions } from "./stored.js";
import { FileForm, asTexts, describedBy, readingGroup } from "./upload.js";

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

async function results(job, signal) {
  const rows = h("div.stack");
  const show = async (onlyBad) => {
    const found = await rowsOf(job.id, { limit: SHOWN_ROWS, only: onlyBad ? "bad" : "all" }, signal);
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

/** The stored markets to choose from, once they are known. */
function marketGroup(chosen) {
  const group = new Group({ properties: { market: { type: "string", enum: [], blank: "none" } } }, {}, ["market"]);
  const [{ input, node }] = group.fields;
  node.classList.add("wide");
  if (chosen) input.append(h("option", { value: chosen, selected: true }, chosen));
  marketNames().then((names) => input.append(...marketOptions(names.filter((name) => name !== chosen))));
  return group;
}

/** At #/batch/JOB, or at #/batch/market/NAME to price on that market. */
export function batchView(service, [first, market], signal) {
  const run = latestOnly(signal);
  const route = service.paths["/v1/batches"].post;
  const asked = describedBy(route, (name) => ASKED.includes(name));
  asked.properties.solve = { ...asked.properties.solve, enum: [asked.properties.solve.const], blank: "no" };
  const [bar, answer] = [h("div", { hidden: true }), h("div.stack", null, h("p.muted", null, "A row is one option, and a column one field. The results come back as the same table, with prices."))];
  const output = panel("Results", bar, answer);
  const refuse = (failure) => fill(answer, form.refuse(failure));

  async function watch(id, own) {
    fill(answer);
    fill(answer, await results(await follow(id, bar, own, undefined, true), own));
  }

  function upload(file, query) {
    fill(answer, h("p.muted", { role: "status" }, "Reading the file…"));
    run(async (own) => {
      const job = await call(`v1/batches?${query}`, { method: "POST", body: file, signal: own });
      history.pushState(null, "", `#/batch/${job.id}`);
      reveal(output);
      await watch(job.id, own);
    }, refuse);
  }

  const form = new FileForm({
    label: "Batch file",
    prompt: "Drop a CSV, xlsx, JSON or Parquet file here, plain or packed",
    groups: {
      "On a stored market": marketGroup(market),
      "For a column that the file lacks": new Group(asTexts(COLUMNS), {}, COLUMNS.slice(0, 4)),
      "For a chain of quotes": new Group(asked, {}, ASKED),
      ...readingGroup(route, [...ASKED, "market"], ["date_order", "decimal"]),
    },
    placeholder: "spot.ACME=51.2",
    action: "Price the file",
    sample: async () => new File([route.requestBody.content["text/csv"].examples.sample.value], "example.csv"),
    onSend: upload,
  }, signal);
  if (first && !market) run((own) => watch(first, own), refuse);
  return [form.node, output];
}
