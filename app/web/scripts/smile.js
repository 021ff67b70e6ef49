// One expiry's smile through its bid-ask bars, and below it the same bars less the model, where a narrow spread shows.

import { Chart, colour, quantile } from "./charts.js";
import { button, fill, folded, h, labelled } from "./dom.js";
import { brief, percent } from "./format.js";
import { dateOf, hasSpread, isOutside, isSuspect, quoteTable, verdict } from "./quotes.js";

const [SMILE_HEIGHT, GAP_HEIGHT] = [300, 150];
const NEAR_DEVIATIONS = [-3, 2]; // of the log strike: a smile's put wing is the longer
const WIDEST_LINEAR = 30; // the highest strike over the lowest, above which the axis is logarithmic
const HELD_SHARE = 0.9; // of the bars, which an axis holds whole; wider ones run off it
const MARGIN = 0.06;
const LEAST_SPAN = 0.02; // volatility points
const FIRST_YEARS = 0.2; // about where the first smile shown expires
const CROWDED = 100; // quotes in that smile, above which it opens on those near the money
const HINT = "Point at a quote to read it. Drag to zoom in, and double-click to zoom out.";
const KEY = { model: "model", inside: "bid to ask", outside: "outside", suspect: "left out as stale or crossed", forward: "forward" };

/** A quote in volatility points above `level`. A side that no volatility gives runs off the chart. */
function markOf(quote, level = 0) {
  const [low, mid, high] = [quote.bid_volatility ?? 0, quote.quote_volatility ?? NaN, quote.ask_volatility ?? Infinity].map((side) => 100 * (side - level));
  return { quote, mid, ...(hasSpread(quote) && !Number.isNaN(mid) ? { low, high } : { low: mid, high: mid }) };
}

/** Holds the model and most of the bars. A stale quote counts only if it lies near. */
function verticalRange(marks) {
  const used = marks.filter(({ quote }) => quote.used);
  const reach = 2 * quantile(used.map(({ low, high }) => high - low).filter(Number.isFinite), HELD_SHARE) || 0;
  const middle = (mark) => Math.min(Math.max(mark.model, mark.low), mark.high);
  const ends = (mark) => [Math.max(mark.low, middle(mark) - reach / 2), Math.min(mark.high, middle(mark) + reach / 2)];
  const extent = (values) => values.filter(Number.isFinite).reduce(([low, high], value) => [Math.min(low, value), Math.max(high, value)], [Infinity, -Infinity]);
  const [least, most] = extent([...marks.map(({ model }) => model), ...used.flatMap(ends)]);
  const near = marks.filter(({ quote, mid }) => !quote.used && Math.abs(mid - (least + most) / 2) < most - least).map(({ mid }) => mid);
  const [low, high] = extent([least, most, ...near]);
  const margin = Math.max(MARGIN * (high - low), LEAST_SPAN / 2);
  return low <= high ? [low - margin, high + margin] : [0, 1];
}

function paint(plot, marks, forward) {
  const { ctx, bbox } = plot;
  const pixel = devicePixelRatio;
  const across = (strike) => plot.valToPos(strike, "x", true);
  const up = (value) => Math.min(Math.max(plot.valToPos(value, "y", true), bbox.top), bbox.top + bbox.height);
  const line = (...ends) => (ctx.moveTo(ends[0], ends[1]), ctx.lineTo(ends[2], ends[3]));
  const colours = Object.fromEntries(["text", "bad", "second", "third"].map((name) => [name, colour(name)]));
  const cap = Math.min(Math.max(bbox.width / marks.length / 4, 1.2 * pixel), 3.5 * pixel);
  ctx.save();
  ctx.beginPath();
  ctx.rect(bbox.left, 0, bbox.width, ctx.canvas.height);
  ctx.clip();
  for (const { quote, low, mid, high } of marks) {
    const [x, size] = [across(quote.strike), 4 * pixel];
    ctx.strokeStyle = ctx.fillStyle = isSuspect(quote) ? colours.second : isOutside(quote) ? colours.bad : colours.text;
    ctx.lineWidth = (quote.used && !isOutside(quote) ? 1 : 1.6) * pixel;
    ctx.beginPath();
    if (low !== high && !Number.isNaN(mid)) {
      line(x, up(low), x, up(high));
      for (const end of [low, high]) if (end > plot.scales.y.min && end < plot.scales.y.max) line(x - cap, up(end), x + cap, up(end));
    }
    const y = up(Number.isNaN(mid) ? -Infinity : mid);
    if (isSuspect(quote)) for (const slope of [size, -size]) line(x - size, y - slope, x + size, y + slope);
    ctx.stroke();
    if (!quote.used || (low !== high && !isOutside(quote))) continue;
    ctx.beginPath();
    ctx.arc(x, y, 2.5 * pixel, 0, 2 * Math.PI);
    ctx.fill();
  }
  ctx.beginPath();
  ctx.setLineDash([4 * pixel, 4 * pixel]);
  Object.assign(ctx, { strokeStyle: colours.third, lineWidth: 1.3 * pixel });
  line(across(forward), bbox.top, across(forward), bbox.top + bbox.height);
  ctx.stroke();
  ctx.restore();
}

function described(quote) {
  const side = (name, price, volatility) => `${name} ${brief(price, 6)} (${percent(volatility)})`;
  const quoted = hasSpread(quote) ? [side("bid", quote.bid, quote.bid_volatility), side("ask", quote.ask, quote.ask_volatility)] : [`quoted ${percent(quote.quote_volatility)}`];
  return `${quote.right} ${brief(quote.strike, 7)}: ${[...quoted, side("model", quote.model_price, quote.model_volatility)].join(", ")}; ${verdict(quote)}`;
}

/** The lowest and highest strikes to show, with a margin. */
function strikeRange({ forward, maturity, volatility }, quotes, isNear) {
  const all = [Math.min(quotes[0].strike, forward), Math.max(quotes.at(-1).strike, forward)];
  const [least, most] = NEAR_DEVIATIONS.map((count) => forward * Math.exp(count * volatility * Math.sqrt(maturity)));
  const [low, high] = isNear && volatility ? [Math.max(all[0], least), Math.min(all[1], most)] : all;
  const margin = high > WIDEST_LINEAR * low ? 0.1 : Math.max(0.015 * Math.log(high / low), 1e-4);
  return [low / (1 + margin), high * (1 + margin)];
}

function smile(expiry, isNear) {
  const quotes = expiry.quotes.filter((quote) => quote.used || isSuspect(quote));
  const [left, right] = strikeRange(expiry, quotes, isNear);
  const readout = h("p.muted.readout", null, HINT);
  const strikes = expiry.curve.map(([strike]) => strike);
  let view = [left, right];
  const isSeen = (strike) => strike >= view[0] && strike <= view[1];

  function zoom([min, max]) {
    view = [min, max];
    for (const { plot } of charts) plot.setScale("x", { min, max });
  }

  function point(plot) {
    const distance = (quote) => Math.abs(plot.valToPos(quote.strike, "x") - plot.cursor.left);
    readout.textContent = plot.cursor.left < 0 ? HINT : described(quotes.reduce((best, quote) => (distance(quote) < distance(best) ? quote : best)));
  }

  function select(plot) {
    const { left: from, width } = plot.select;
    plot.setSelect({ width: 0, height: 0 }, false);
    if (width > 0) zoom([from, from + width].map((place) => plot.posToVal(place, "x")));
  }

  function chart(title, xLabel, yLabel, height, marks, [xs, levels]) {
    const seen = () => marks.filter(({ quote }) => isSeen(quote.strike));
    const range = () => verticalRange(seen());
    return new Chart(title, xLabel, [{ paths: uPlot.paths.spline(), points: { show: false } }], {
      height,
      legend: { show: false },
      cursor: { y: false, points: { show: false }, drag: { x: true, setScale: false, dist: 8 }, bind: { dblclick: () => () => zoom([left, right]) } },
      scales: { x: { distr: right > WIDEST_LINEAR * left ? 3 : 1, range: (_, low, high) => [low, high] }, y: { range } },
      y: { label: yLabel, size: 44, space: 20 },
      hooks: { draw: [(plot) => paint(plot, seen(), expiry.forward)], setCursor: [point], setSelect: [select] },
    }).set(xs, levels);
  }

  const marks = quotes.map((quote) => ({ ...markOf(quote), model: 100 * (quote.model_volatility ?? NaN) }));
  const gaps = quotes.filter((quote) => quote.model_volatility).map((quote) => ({ ...markOf(quote, quote.model_volatility), model: 0 }));
  const charts = [
    chart("Smile", null, "implied volatility, %", SMILE_HEIGHT, marks, [strikes, expiry.curve.map(([, volatility]) => 100 * volatility)]),
    chart("Quotes less the model", "strike", "less the model", GAP_HEIGHT, gaps, [[left, right], [0, 0]]),
  ];
  zoom([left, right]);
  const shown = { model: true, inside: quotes.some(hasSpread), outside: quotes.some(isOutside), suspect: quotes.some(isSuspect), forward: true };
  const keys = Object.entries(KEY).filter(([kind]) => shown[kind]).map(([kind, text]) => h(`span.key.${kind}`, null, kind === "forward" ? `${text} ${brief(expiry.forward, 6)}` : text));
  const points = !quotes.every(hasSpread) && h("span.key.point", null, "quote");
  return [h("div", null, h("div.keys", null, points, keys), charts.map(({ node }) => node)), readout, folded("This expiry's quotes", () => quoteTable("This expiry's quotes", expiry.quotes))];
}

/** `expiries` are from `byExpiry`. */
export function smiles(expiries) {
  const fitted = expiries.filter(({ used }) => used.length);
  const caption = (expiry) => {
    const [days, outside] = [365 * expiry.maturity, expiry.used.filter(isOutside).length];
    return `${dateOf(expiry)} · ${brief(days, days < 10 ? 2 : String(Math.round(days)).length)} d · ${expiry.used.length} fitted${outside ? `, ${outside} outside` : ""}`;
  };
  const choice = h("select", { "aria-label": "Expiry", onchange: show }, fitted.map((expiry) => h("option", null, caption(expiry))));
  const near = h("input", { type: "checkbox", onchange: show });
  const drawn = h("div.stack");
  const step = (by) => () => {
    choice.selectedIndex = (choice.selectedIndex + by + fitted.length) % fitted.length;
    show();
  };

  function show() {
    const wasOpen = drawn.querySelector("details")?.open;
    fill(drawn, smile(fitted[choice.selectedIndex], near.checked));
    if (wasOpen) drawn.querySelector("details").open = true;
  }

  choice.selectedIndex = Math.max(fitted.findLastIndex(({ maturity }) => maturity <= FIRST_YEARS), 0);
  near.checked = fitted[choice.selectedIndex].used.length > CROWDED;
  show();
  const stepper = h("div.stepper", null, labelled("Earlier expiry", button("‹", step(-1))), choice, labelled("Later expiry", button("›", step(1))));
  return [h("div.actions", null, stepper, h("label.check", null, near, "Near the money only")), drawn];
}
