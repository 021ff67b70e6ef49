// The Price view.

import { asCurl, call } from "./api.js";
import { Chart, bandChart, barChart } from "./charts.js";
import { button, facts, fill, h, notes, panel, reveal } from "./dom.js";
import { RequestForm } from "./form.js";
import { bound, brief, duration, supported, words } from "./format.js";
import { explain, follow, jobPath, latestOnly, remember, requestOf } from "./jobs.js";
import { PREFIX, marketPath } from "./stored.js";

const MOVES = Array.from({ length: 25 }, (_, k) => 0.025 * (k - 12)); // of the price's size
const NORMAL_SIZE = 5; // deviations: a normal price may be at or near 0
const SECONDS_PER_SPOT = 0.5;
const LADDER_TOLERANCE = 1e-3; // of the price: finer than a pixel

export const headline = ({ price, error }) =>
  h("div.headline", null, h("strong", null, supported(price, error)), h("span.muted", null, `± ${bound(error)}`));

export const resultFacts = (result) =>
  facts({
    converged: result.converged ? "yes" : "no",
    tolerance: brief(result.tolerance, 2),
    method: words(result.method),
    time: duration(result.seconds) + (result.cached ? ", cached" : ""),
    evaluations: brief(result.evaluations),
    ...(result.label ? { label: result.label } : {}),
  });

function summary(result) {
  const greeks = Object.fromEntries(Object.entries(result.greeks).map(([name, value]) => [name, brief(value)]));
  const details = h("details", null, h("summary", null, "The whole result"), h("pre", null, JSON.stringify(result, null, 2)));
  return [headline(result), resultFacts(result), Object.keys(greeks).length > 0 && facts(greeks), notes(result.warnings), details];
}

/** The same option at other spots, as one batch. On several assets, the first one's spot moves. */
async function spotLadder(request, result, signal) {
  const { market } = request.model;
  const stored = await Promise.all([market ?? []].flat().map(async (name) => (await call(marketPath(name), { signal })).model));
  const { spot, type, volatility } = { ...(stored.length > 1 ? { spot: stored.flatMap((model) => model.spot) } : stored[0]), ...request.model };
  if (spot === undefined) return h("p.muted", null, "This model has no spot.");
  const today = [spot].flat()[0];
  const held = request.option.type === "performance" ? { initial_spot: spot } : {};
  const deviation = type === "bachelier" ? (volatility.values?.at(-1) ?? volatility) * Math.sqrt(result.details.maturity) : 0;
  const levels = MOVES.map((move) => today + move * (NORMAL_SIZE * deviation || Math.abs(today) || 1));
  const requests = levels.map((level) => ({
    ...request,
    option: { ...held, ...request.option },
    model: { ...request.model, spot: Array.isArray(spot) ? spot.with(0, level) : level },
    greeks: [],
    tolerance: Math.max(result.tolerance, LADDER_TOLERANCE * Math.abs(result.price)),
    max_seconds: Math.min(SECONDS_PER_SPOT, request.max_seconds ?? Infinity),
  }));
  let job = await call("v1/batches", { json: requests, signal });
  signal.addEventListener("abort", () => job.finished_at || call(jobPath(job.id), { method: "DELETE" }).catch(() => {}));
  while (!job.finished_at) job = await call(`${jobPath(job.id)}?wait=20`, { signal });
  const rows = await call(`${jobPath(job.id)}/results`, { signal });
  const spots = rows.map(({ row }) => levels[row - 1]);
  const marker = { label: "today", colour: "second", points: { show: true, size: 8, fill: (plot) => plot.series[2].stroke() } };
  const chart = new Chart("Value against spot", Array.isArray(spot) ? "first asset's spot" : "spot", [{ label: "value" }, marker]);
  chart.set(spots, rows.map((row) => row.price ?? null), spots.map((level) => (level === today ? result.price : null)));
  const rough = rows.filter((row) => !row.converged);
  const worst = Math.max(0, ...rough.map((row) => row.error ?? 0));
  return [chart.node, rough.length > 0 && notes([`${rough.length} of these points are missing or rough, with errors up to ${bound(worst)}`])];
}

/** At #/price/JOB, or at #/price/market/NAME to price on that market. */
export function priceView(service, [first, market], signal) {
  const jobId = market ? undefined : first;
  const run = latestOnly(signal);
  const [bar, answer, charts] = [h("div", { hidden: true }), h("div.stack", { "aria-live": "polite" }), h("div.pair")];
  const output = h("div.stack", null, panel("Price", answer, bar), charts);
  fill(answer, h("p.muted", null, "Choose an example, change what you like, and press Price. Times are years or ISO dates, 0.2 or 20% is a volatility, and a list is 100, 95, 110."));

  async function watch(id, request, own) {
    const [live, points] = [bandChart("The estimate and its error band"), [[], [], [], []]];
    const [livePanel, began] = [panel("Estimate and error band", live.node), performance.now()];
    const add = ({ price, error }) => {
      [(performance.now() - began) / 1000, price, price + error, price - error].forEach((value, k) => points[k].push(value));
      live.set(...points);
    };
    fill(charts);
    fill(answer, h("div.headline", null, h("strong.muted", null, "…")));
    const job = await follow(id, bar, own, ({ estimate }) => {
      if (!estimate) return;
      fill(answer, headline(estimate));
      if (!livePanel.isConnected) charts.append(livePanel);
      add(estimate);
    });
    if (!job.result) return answer.append(...notes([`Cancelled${points[0].length ? "; this is the last estimate" : ""}.`]));
    add(job.result);
    fill(answer, summary(job.result));
    const ranks = job.result.details.rank_probabilities;
    if (ranks) charts.append(panel("Rank probabilities", barChart("Rank probabilities", "peers beaten", "probability", ranks).node));
    if (request?.model.spot !== undefined || request?.model.market) {
      const ladder = h("div.stack", null, h("p.muted", null, "Pricing at other spots…"));
      charts.append(panel("Value against spot", ladder));
      fill(ladder, await spotLadder(request, job.result, own).catch(explain));
    }
  }

  async function submit(request, own) {
    const job = await call("v1/jobs", { json: request, signal: own });
    remember(job.id, { variant: form.variant, request });
    history.pushState(null, "", `#/price/${job.id}`);
    reveal(output);
    await watch(job.id, request, own);
  }

  const curl = h("pre", { hidden: true, tabindex: 0, "aria-label": "The request as curl" });
  const copy = button("Copy as curl", async () => {
    fill(curl, asCurl("v1/price", form.value)).hidden = false;
    // A page that is not served over HTTPS has no clipboard; the text is then left selected.
    const copied = await navigator.clipboard?.writeText(curl.textContent).then(() => true, () => false);
    if (!copied) return getSelection().selectAllChildren(curl);
    copy.textContent = "Copied";
    setTimeout(() => (copy.textContent = "Copy as curl"), 1500);
  });
  const refuse = (failure) => {
    fill(answer, explain(failure));
    fill(charts);
    form.refuse(failure);
  };
  const form = new RequestForm(service, service.prices, {
    actions: [h("button.primary", null, "Price"), copy],
    onSubmit: (request) => run((own) => submit(request, own), refuse),
  });
  form.node.append(curl);
  const known = requestOf(jobId);
  if (market) {
    form.show("European vanilla");
    form.choose(PREFIX + market);
  } else form.restore(known?.variant ?? "arithmetic basket", known?.request);
  if (jobId) run((own) => watch(jobId, known?.request, own), (failure) => fill(answer, explain(failure)));
  return [form.node, output];
}
