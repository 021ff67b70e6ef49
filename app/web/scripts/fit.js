// What is shown of a market: its model, and with a calibration's quotes, how well it fits them.

import { Chart } from "./charts.js";
import { facts, folded, h, panel, table } from "./dom.js";
import { brief, duration, percent, words } from "./format.js";
import { isDrawable, localVolatility } from "./local.js";
import { byExpiry, dateOf, hasSpread, isOutside, troubles } from "./quotes.js";
import { smiles } from "./smile.js";

const HEIGHT = 190;
const MOST_DOTS = 30;
const TENORS = { "1d": 1 / 365, "1w": 7 / 365, "1m": 1 / 12, "3m": 0.25, "6m": 0.5, "1y": 1, "2y": 2, "3y": 3, "5y": 5, "10y": 10, "20y": 20, "30y": 30 };
const CUSTOM_SCALE = 100; // uPlot's code
const TICK_GAP = 0.08; // of the axis

/** A model's plain numbers and formulas. Its curves and table are drawn, or are in its JSON. */
export function modelFacts({ model: { type, underlying, ...own }, valuation_date: date }) {
  const isPlain = (value) => [value].flat(2).every((entry) => typeof entry !== "object");
  const text = (name, value) => [value].flat(2).map((entry) => (typeof entry === "number" ? brief(entry, name === "spot" ? 7 : 4) : String(entry))).join(", ");
  const plain = Object.entries(own).filter(([, value]) => isPlain(value)).map(([name, value]) => [words(name), text(name, value)]);
  const about = { model: words(type), ...(date && { "as of": dateOf({ expiry: date }) }), ...(underlying === "future" && { underlying }) };
  return facts({ ...about, ...Object.fromEntries(plain) });
}

export function fitFacts(result, quotes) {
  const spread = quotes.filter((quote) => quote.used && hasSpread(quote));
  // Rounded down, so that 100 % means all.
  const share = quotes.length === result.quotes ? ` (${brief(Math.floor((1e4 * result.inside) / spread.length) / 100)} %)` : "";
  return facts({
    quotes: brief(result.quotes),
    used: brief(result.used),
    "inside bid and ask": spread.length ? brief(result.inside) + share : "no spreads",
    "rms miss": `${brief(100 * result.rms_volatility, 3)} vol points`,
    time: duration(result.seconds),
  });
}

/** Against the root of time, since expiries crowd at the short end. */
function byMaturity(title, label, colour, expiries, valueOf) {
  const last = 1.04 * expiries.at(-1).maturity;
  const ticks = [["0", 0]];
  for (const tenor of Object.entries(TENORS)) {
    if (tenor[1] <= last && Math.sqrt(tenor[1]) - Math.sqrt(ticks.at(-1)[1]) > TICK_GAP * Math.sqrt(last)) ticks.push(tenor);
  }
  const points = { show: true, size: expiries.length > MOST_DOTS ? 3 : 6, fill: (plot) => plot.series[1].stroke() };
  const chart = new Chart(title, "years", [{ label, colour, points, spanGaps: true, value: (_, value) => brief(value, 6) }], {
    height: HEIGHT,
    scales: { x: { distr: CUSTOM_SCALE, fwd: Math.sqrt, bwd: (root) => root ** 2, range: [0, last] } },
    x: { label: null, splits: () => ticks.map(([, years]) => years), values: () => ticks.map(([name]) => name) },
  });
  return panel(title, chart.set(expiries.map(({ maturity }) => maturity), expiries.map(valueOf)).node);
}

const forwardsPanel = (expiries) => byMaturity("Forwards", "forward", "third", expiries, ({ forward }) => forward);

const EXPIRIES = [
  ["expiry", dateOf, ".unbroken"],
  ["years", ({ maturity }) => brief(maturity, 4), ".number.roomy"],
  ["forward", ({ forward }) => brief(forward, 7), ".number"],
  ["discount", ({ discount }) => discount.toFixed(6), ".number.roomy"],
  ["rate", ({ discount, maturity }) => percent(-Math.log(discount) / maturity), ".number"],
  ["at the money", ({ volatility }) => percent(volatility), ".number"],
  ["fitted", ({ used }) => brief(used.length), ".number.roomy"],
  ["outside", ({ used }) => brief(used.filter(isOutside).length), ".number.roomy"],
];

const localPanel = (model) => isDrawable(model.volatility) && panel("Local volatility", localVolatility(model));
const foldedPanel = (title, build) => h("div.panel.slim", null, folded(title, build));

export function fitPanels({ model, forwards }, quotes) {
  const expiries = byExpiry(forwards, quotes);
  const atTheMoney = byMaturity("At-the-money volatility", "volatility, %", "accent", expiries, ({ volatility }) => volatility && 100 * volatility);
  return [
    expiries.some(({ used }) => used.length) && panel("Smile", smiles(expiries)),
    h("div.pair", null, atTheMoney, forwardsPanel(expiries)),
    foldedPanel("Each expiry's figures", () => table("Expiries", EXPIRIES, expiries)),
    localPanel(model),
    panel("Quotes left out or missed", troubles(quotes)),
  ];
}

/** A stored market has no quotes, but it knows how far they reached. */
export function modelPanels(model) {
  const { quoted, volatility } = model;
  const column = (title, values) => [title, (k) => (typeof values[k] === "number" ? brief(values[k], 6) : values[k]), ".number"];
  const ranges = quoted?.times && [column("maturity", quoted.times), column("lowest strike", quoted.lowest), column("highest strike", quoted.highest)];
  return [
    localPanel(model),
    isDrawable(volatility) && forwardsPanel(volatility.slices.map(({ time, forward }) => ({ maturity: time, forward }))),
    ranges && panel("Fitted to", table("Quoted strikes", ranges, [...quoted.times.keys()])),
    foldedPanel("The model as JSON", () => h("pre", { tabindex: 0 }, JSON.stringify(model, null, 1))),
  ];
}
