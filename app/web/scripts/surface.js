// The Surface view.

import { call } from "./api.js";
import { COLOURS, Chart } from "./charts.js";
import { fill, h, notes, panel, reveal, table } from "./dom.js";
import { Group, blame } from "./fields.js";
import { RequestForm } from "./form.js";
import { brief, supported, words } from "./format.js";
import { heatmap } from "./heatmap.js";
import { downloads, explain, follow, jobPath, latestOnly, remember, requestOf } from "./jobs.js";
import { headline, resultFacts } from "./price.js";

const METHOD = "dynamic_programming";
const LEVELS = 120;
const MOST_TIMES = 60;
const MEASURES = ["value_at_risk", "expected_shortfall", "expected_exposure", "peak_exposure"];

/** Along the first variable, with any others at the middle of today's region. */
async function picture({ surface, dates, region, variables }, signal) {
  const low = Math.min(...region.map((date) => date.likely_low[0]));
  const high = Math.max(...region.map((date) => date.likely_high[0]));
  const others = region[0].likely_low.map((least, k) => (least + region[0].likely_high[k]) / 2).slice(1);
  const levels = Array.from({ length: LEVELS }, (_, k) => low + ((high - low) * k) / (LEVELS - 1));
  const times = dates.filter((_, k) => (dates.length - 1 - k) % Math.ceil(dates.length / MOST_TIMES) === 0);
  const points = times.flatMap((time) => levels.map((level) => ({ time, state: [level, ...others] })));
  const { values } = await call(`v1/surfaces/${surface}/values`, { json: { points }, signal });
  const cells = times.map((_, k) => values.slice(k * LEVELS, (k + 1) * LEVELS));
  const held = others.map((level, k) => `${variables[k + 1]} = ${brief(level, 4)}`).join(", ");
  return [heatmap(times, levels, cells, variables.length === 1 && /^s(\[0\])?$/.test(variables[0]) ? "spot" : variables[0]), held && h("p.muted", null, `With ${held}.`)];
}

function profile(job) {
  const { rows, warnings } = job.result;
  const series = MEASURES.map((name, k) => ({ label: words(name), colour: COLOURS[k] }));
  const chart = new Chart("Risk profile by date", "years", series);
  chart.set(...["time", ...MEASURES].map((name) => rows.map((row) => row[name])));
  const figure = (name) => [words(name), (row) => supported(row[name], Math.max(row[`${name}_error`], row.surface_error, 1e-4)), ".number"];
  const figures = table("Risk by date", [["years", (row) => brief(row.time, 3), ".number"], ...MEASURES.map(figure)], rows);
  return [chart.node, notes(warnings), h("details", null, h("summary", null, "The figures"), figures), downloads(`${jobPath(job.id)}/results`, "risk")];
}

function riskPanel(service, surface, signal) {
  const run = latestOnly(signal);
  const group = new Group(service.schemas.RiskRequest, {}, ["quantity", "confidence", "drift", "paths"]);
  const [bar, answer] = [h("div", { hidden: true }), h("div.stack")];
  const start = () =>
    run(
      async (own) => {
        blame(group.fields, [], () => null);
        const job = await follow((await call(`v1/surfaces/${surface}/risk`, { json: group.value, signal: own })).id, bar, own);
        fill(answer, job.result ? profile(job) : notes(["Cancelled."]));
      },
      (failure) => {
        const unplaced = blame(group.fields, failure.errors ?? [], ([name]) => group.find(name));
        fill(answer, (unplaced.length > 0 || !failure.errors?.length) && explain(failure));
      },
    );
  const inputs = h("div.fields.row", null, group.nodes);
  const form = h("form.stack", { onsubmit: (event) => (event.preventDefault(), start()) }, inputs, h("div.actions", null, h("button", null, "Run again")));
  start();
  return panel("Risk profile", bar, answer, form);
}

export function surfaceView(service, [jobId], signal) {
  const run = latestOnly(signal);
  const [bar, answer, below] = [h("div", { hidden: true }), h("div.stack"), h("div.stack")];
  const output = h("div.stack", null, panel("Surface", answer, bar), below);
  fill(answer, h("p.muted", null, "A surface is an option's value at every time and spot. Fit one to see where to exercise, and the position's risk by date."));

  async function watch(id, own) {
    fill(below);
    fill(answer, h("div.headline", null, h("strong.muted", null, "…")));
    const { result } = await follow(id, bar, own, ({ estimate }) => estimate && fill(answer, headline(estimate)));
    if (!result) return fill(answer, notes(["Cancelled."]));
    fill(answer, headline(result), resultFacts(result), notes(result.warnings));
    const drawn = h("div.stack", null, h("p.muted", null, "Drawing…"));
    fill(below, panel("Value by spot and time", drawn), riskPanel(service, result.surface, own));
    fill(drawn, await picture(result, own).catch(explain));
  }

  async function submit(request, own) {
    const weight = Object.keys(group.value).length ? { error_weight: group.value } : {};
    const job = await call("v1/surfaces", { json: { ...request, ...weight }, signal: own });
    remember(job.id, { variant: form.variant, request: { ...request, ...weight } });
    history.pushState(null, "", `#/surface/${job.id}`);
    reveal(output);
    await watch(job.id, own);
  }

  const known = requestOf(jobId);
  const group = new Group(service.schemas.ErrorWeight, known?.request.error_weight ?? {});
  const rows = service.prices.filter((row) => row.methods.includes(METHOD));
  const form = new RequestForm(service, rows, {
    method: METHOD,
    extra: { title: "Range of today's spots to fit (optional)", name: "error_weight", group },
    actions: h("button.primary", null, "Fit the surface"),
    onSubmit: (request) =>
      run((own) => submit(request, own), (failure) => {
        fill(answer, explain(failure));
        form.refuse(failure);
      }),
  });
  form.restore(known?.variant ?? "Bermudan vanilla", known?.request);
  if (jobId) run((own) => watch(jobId, own), (failure) => fill(answer, explain(failure)));
  return [form.node, output];
}
