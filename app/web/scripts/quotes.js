// A calibration's quotes by expiry, and the tables that list them.

import { fill, h, table } from "./dom.js";
import { brief, percent } from "./format.js";

const SHOWN_QUOTES = 500;
const DATE_LENGTH = 10;
const ROUGHEST_PRICE = 0.1; // a price whose error is a larger share of it says little of its volatility
const SUSPECT = "stale or crossed";

/** Left out for its prices, and not as a matter of course, as a quote in the money is. */
export const isSuspect = (quote) => /^is (stale|crossed)/.test(quote.left_out ?? "");
export const isOutside = (quote) => quote.used && quote.inside === false;
export const hasSpread = (quote) => quote.inside !== null;
export const verdict = (quote) => quote.left_out ?? (hasSpread(quote) ? (quote.inside ? "inside" : "outside") : "fitted");

export function dateOf({ expiry, maturity }) {
  if (!expiry) return maturity == null ? "" : `${brief(maturity, 4)} years`;
  return expiry.length > DATE_LENGTH ? `${expiry.slice(0, DATE_LENGTH)} ${expiry.slice(DATE_LENGTH + 1, DATE_LENGTH + 6)}` : expiry;
}

/** The model's [strike, volatility], rising. Where a call and a put share a strike, the cheaper one's is the sharper. */
function curveOf(quotes) {
  const sound = quotes.filter((quote) => quote.model_volatility > 0 && (quote.used || quote.model_error <= ROUGHEST_PRICE * quote.model_price));
  sound.sort((one, other) => one.strike - other.strike || other.model_price - one.model_price);
  return [...new Map(sound.map((quote) => [quote.strike, quote.model_volatility]))];
}

/** The parabola in log strike through the three points nearest the forward; null unless some lie on either side. */
export function atTheMoney(curve, forward) {
  if (!(curve[0]?.[0] <= forward && forward <= curve.at(-1)[0])) return null;
  const points = curve.map(([strike, volatility]) => [Math.log(strike / forward), volatility]);
  const above = points.findIndex(([x]) => x >= 0);
  const isLowerNearer = above > 1 && -points[above - 2][0] < (points[above + 1]?.[0] ?? Infinity);
  const near = points.slice(Math.max(above - 1 - isLowerNearer, 0)).slice(0, 3);
  const weight = (own) => near.reduce((product, [x]) => (x === own ? product : (product * x) / (x - own)), 1);
  return near.reduce((sum, [x, volatility]) => sum + weight(x) * volatility, 0);
}

/** Each of a result's `forwards`, with its `quotes` by strike, those `used`, and the model's `curve` and `volatility` at the money. */
export function byExpiry(forwards, quotes) {
  const groups = new Map(forwards.map(({ maturity }) => [maturity, []]));
  for (const quote of quotes) if (quote.strike > 0) groups.get(quote.maturity)?.push(quote);
  return forwards.map((expiry) => {
    const own = groups.get(expiry.maturity).sort((one, other) => one.strike - other.strike);
    const curve = curveOf(own);
    return { ...expiry, quotes: own, used: own.filter((quote) => quote.used), curve, volatility: atTheMoney(curve, expiry.forward) };
  });
}

const COLUMNS = [
  ["right", (quote) => quote.right],
  ["strike", (quote) => brief(quote.strike, 7), ".number"],
  ["bid", (quote) => brief(quote.bid, 6), ".number.roomy"],
  ["ask", (quote) => brief(quote.ask, 6), ".number.roomy"],
  ["model", (quote) => brief(quote.model_price, 6), ".number.roomy"],
  ["volatility", (quote) => percent(quote.quote_volatility), ".number"],
  ["model's", (quote) => percent(quote.model_volatility), ".number.roomy"],
  ["notes", (quote) => [quote.label, verdict(quote)].filter(Boolean).join(": ")],
];
const WHERE = [["line", (quote) => quote.line ?? quote.row, ".number.roomy"], ["expiry", dateOf, ".dated"]];

export function quoteTable(label, quotes, first = []) {
  const more = quotes.length > SHOWN_QUOTES && h("p.muted", null, `The first ${SHOWN_QUOTES} are shown; the download has all.`);
  const mark = (quote) => (isOutside(quote) ? ".bad" : isSuspect(quote) ? ".doubtful" : "");
  return [table(label, [...first, ...COLUMNS], quotes.slice(0, SHOWN_QUOTES), mark), more];
}

/** The quotes that the model does not hold, by reason. */
export function troubles(quotes) {
  const groups = new Map([[SUSPECT, quotes.filter(isSuspect)], ["outside bid and ask", quotes.filter(isOutside)]]);
  for (const quote of quotes.filter((one) => !one.used && !isSuspect(one))) {
    const reason = quote.left_out.replace(/(['"]).*\1/, "…"); // without the cell that it cites
    groups.set(reason, groups.get(reason) ?? []).get(reason).push(quote);
  }
  const lists = [...groups].slice(0, SHOWN_QUOTES);
  const options = lists.map(([reason, own]) => h("option", null, `${reason} (${brief(own.length)})`));
  const [choice, listed] = [h("select", { "aria-label": "Reason", onchange: show }, options), h("div.stack")];

  function show() {
    const [, own] = lists[choice.selectedIndex];
    fill(listed, own.length ? quoteTable("Quotes with trouble", own, WHERE) : h("p.muted", null, "There are none."));
  }

  show();
  return [choice, listed];
}
