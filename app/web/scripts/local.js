// A fitted table of local volatility: its value, as docs/options.md defines it, and a heat map of it.

import { quantile } from "./charts.js";
import { fill, h } from "./dom.js";
import { brief, percent } from "./format.js";
import { cellChart } from "./heatmap.js";

const [TIMES, LEVELS] = [160, 110];
const DEVIATIONS = [-2.5, 1.8]; // of the log price at the horizon
const BEYOND_QUOTES = 1.05; // as a ratio of spots: how far past the quoted strikes the map may go
const HORIZONS = { "1 week": 7 / 365, "1 month": 1 / 12, "3 months": 0.25, "1 year": 1, "2 years": 2, "5 years": 5 };
const FIRST_HORIZON = 2; // the longest that is shown unasked, in years
const COLOUR_ENDS = [0.01, 0.96]; // quantiles of the cells: a short expiry's wings would take most of the colours
const UNQUOTED_OPACITY = 0.3;
const VIRIDIS = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];
const KEY_STEPS = 5;

const placeOf = (times, time) => (times.at(-1) < time ? times.length - 1 : times.findIndex((end) => end >= time));

/** The forward at this time, and `at(spot)`, the local volatility then. */
export function sliceAt({ spot: today, slices }, time) {
  const k = placeOf(slices.map((slice) => slice.time), time);
  const { time: end, forward: last, scale, start, spacing, coefficients: c } = slices[k];
  const { time: begin, forward: first } = slices[k - 1] ?? { time: 0, forward: today };
  const forward = first * (last / first) ** ((time - begin) / (end - begin));

  function at(spot) {
    const u = Math.min(Math.max((Math.asinh(Math.log(spot / forward) / scale) - start) / spacing, 0), c.length - 3);
    const i = Math.min(Math.floor(u), c.length - 4);
    const x = u - i;
    return Math.exp((c[i] * (1 - x) ** 3 + c[i + 1] * (3 * x ** 3 - 6 * x ** 2 + 4) + c[i + 2] * (-3 * x ** 3 + 3 * x ** 2 + 3 * x + 1) + c[i + 3] * x ** 3) / 6);
  }

  return { forward, at };
}

/** One table whose times are years; dates would need the service's calendar. */
export const isDrawable = (volatility) => Boolean(volatility?.slices?.every(({ time }) => typeof time === "number"));

function shade(share, opacity = 1) {
  const place = Math.min(Math.max(share, 0), 1) * (VIRIDIS.length - 1);
  const k = Math.min(Math.floor(place), VIRIDIS.length - 2);
  return `rgb(${VIRIDIS[k].map((part, j) => Math.round(part + (place - k) * (VIRIDIS[k + 1][j] - part))).join(" ")} / ${opacity})`;
}

function colourKey(low, high) {
  const shares = Array.from({ length: KEY_STEPS }, (_, k) => k / (KEY_STEPS - 1));
  const ramp = h("div.ramp");
  ramp.style.background = `linear-gradient(to right, ${shares.map((share) => shade(share))})`;
  return h("div.scale", null, ramp, shares.map((share) => h("span", null, `${brief(100 * low * (high / low) ** share, 3)} %`)));
}

function picture({ volatility: table, quoted }, horizon) {
  const times = Array.from({ length: TIMES }, (_, k) => (horizon * k) / (TIMES - 1));
  const slices = times.map((time) => sliceAt(table, time));
  const deviation = Math.sqrt((horizon * slices.reduce((sum, { forward, at }) => sum + at(forward) ** 2, 0)) / TIMES);
  const ends = [table.spot, slices.at(-1).forward];
  const likely = [Math.min(...ends), Math.max(...ends)].map((end, k) => end * Math.exp(DEVIATIONS[k] * deviation));
  const expiries = quoted?.times && times.map((time) => placeOf(quoted.times, time));
  const reach = (strikes) => [...ends, ...expiries.map((k) => strikes[k])];
  const least = expiries ? Math.max(likely[0], Math.min(...reach(quoted.lowest)) / BEYOND_QUOTES) : likely[0];
  const most = expiries ? Math.min(likely[1], Math.max(...reach(quoted.highest)) * BEYOND_QUOTES) : likely[1];
  const levels = Array.from({ length: LEVELS }, (_, k) => least + ((most - least) * k) / (LEVELS - 1));
  const values = slices.map(({ at }) => levels.map(at));
  const isQuoted = (i, j) => !expiries || (levels[j] >= quoted.lowest[expiries[i]] && levels[j] <= quoted.highest[expiries[i]]);
  const within = values.flatMap((column, i) => column.filter((_, j) => isQuoted(i, j)));
  const [low, high] = COLOUR_ENDS.map((share) => quantile(within.length ? within : values.flat(), share));
  const [chart, readout] = cellChart("Local volatility by spot and time", times, levels, "spot", {
    key: expiries ? "Faint beyond the quoted strikes." : "",
    painter: () => (i, j) => shade(Math.log(values[i][j] / low) / (Math.log(high / low) || 1), isQuoted(i, j) ? 1 : UNQUOTED_OPACITY),
    describe: (i, j) => `${percent(values[i][j])}${isQuoted(i, j) ? "" : ", beyond the quotes"}`,
  });
  return [chart, colourKey(low, high), readout];
}

export function localVolatility(model) {
  const last = model.volatility.slices.at(-1).time;
  const horizons = [...Object.entries(HORIZONS).filter(([, years]) => years < last), ["the last expiry", last]];
  const drawn = h("div.stack");
  const show = () => fill(drawn, picture(model, horizons[choice.selectedIndex][1]));
  const choice = h("select", { "aria-label": "Horizon", onchange: show }, horizons.map(([name]) => h("option", null, `up to ${name}`)));
  choice.selectedIndex = horizons.findLastIndex(([, years]) => years <= FIRST_HORIZON);
  show();
  return [h("div.stepper", null, choice), drawn];
}
