// Charts on uPlot, which follow their container's width and the colour scheme.

import { h } from "./dom.js";
import { brief, clock } from "./format.js";

const HEIGHT = 230;
const DAY = 86_400;
const FONT = "11px system-ui, sans-serif";
export const COLOURS = ["accent", "second", "third", "fourth"];

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

/** For a scale that a few outliers must not stretch. */
export const quantile = (values, share) => Float64Array.from(values).sort()[Math.round(share * (values.length - 1))];

/** As many digits as it takes to tell neighbouring ticks apart. */
function tickLabels(_, ticks) {
  if (ticks.includes(null)) return ticks.map((tick) => (tick === null ? "" : brief(tick))); // a logarithmic axis skips some
  const spread = Math.max(...ticks.map(Math.abs)) / Math.abs(ticks[1] - ticks[0] || 1);
  return ticks.map((tick) => brief(Math.abs(tick) < 1e-14 ? 0 : tick, Math.min(Math.ceil(Math.log10(spread + 1)) + 2, 15)));
}

function timeLabels(_, ticks) {
  const spansDays = ticks.at(-1) - ticks[0] > DAY;
  return ticks.map((tick) => (spansDays ? new Date(1000 * tick).toLocaleDateString("en-GB", { day: "numeric", month: "short" }) : clock(1000 * tick)));
}

function axis(more) {
  const lines = { stroke: () => colour("line"), width: 1 };
  return { stroke: () => colour("muted"), font: FONT, labelFont: FONT, labelSize: 16, grid: lines, ticks: { ...lines, size: 4 }, ...more };
}

const widthOfLabels = (_, labels) => 16 + 6.4 * Math.max(2, ...(labels ?? []).map((label) => label.length));

export class Chart {
  /** `series` are uPlot's, with a `colour` by name. `options` go to uPlot, but for `x` and `y`, which add to the axes. */
  constructor(title, xLabel, series, { x = {}, y = {}, isTime = false, height = HEIGHT, scales = {}, ...options } = {}) {
    this.node = h("div", { role: "img", "aria-label": title });
    const digits = (_, value) => (value == null ? "–" : brief(value, 8));
    const styled = series.map(({ colour: name = "accent", ...own }) => ({
      stroke: () => colour(name),
      width: 1.75,
      points: { show: (plot) => plot.data[0].length < 3 },
      value: digits,
      ...own,
    }));
    this.plot = new uPlot(
      {
        width: 200,
        height,
        pxAlign: 0,
        padding: [8, 14, 0, 0],
        scales: { ...scales, x: { time: isTime, ...scales.x } },
        axes: [axis(isTime ? { size: 26, space: 80, values: timeLabels, ...x } : { label: xLabel, size: 26, values: tickLabels, ...x }), axis({ values: tickLabels, size: widthOfLabels, ...y })],
        series: [{ label: xLabel, value: isTime ? (_, time) => (time == null ? "–" : new Date(1000 * time).toLocaleString("en-GB")) : digits }, ...styled],
        cursor: { drag: { x: false } },
        ...options,
      },
      [[], ...series.map(() => [])],
      this.node,
    );
    const scheme = matchMedia("(prefers-color-scheme: dark)");
    const redraw = () => this.plot.redraw(false);
    let wasShown = false;
    const sizes = new ResizeObserver(() => {
      if (this.node.clientWidth) {
        wasShown = true;
        scheme.addEventListener("change", redraw);
        this.plot.setSize({ width: this.node.clientWidth, height });
      } else if (wasShown && !this.node.isConnected) {
        sizes.disconnect();
        scheme.removeEventListener("change", redraw);
        this.plot.destroy();
      }
    });
    sizes.observe(this.node);
  }

  set(...columns) {
    this.plot.setData(columns);
    return this;
  }
}

export function barChart(title, xLabel, label, values) {
  const bars = { label, paths: uPlot.paths.bars({ size: [0.75, 48] }), fill: () => colour("accent"), width: 0, points: { show: false } };
  const scales = { x: { range: [-0.6, values.length - 0.4] }, y: { range: (_, low, high) => [0, 1.08 * high] } };
  const x = { incrs: [1, 2, 5, 10, 20, 50, 100], grid: { show: false } };
  return new Chart(title, xLabel, [bars], { scales, x }).set([...values.keys()], values);
}

/** An estimate inside its error band, over time. The scale closes in on the last few. */
export function bandChart(title) {
  const edge = (label) => ({ label, width: 0.75 });
  const bands = [{ series: [2, 3], fill: () => `${colour("accent")}2e` }];
  const range = (plot, low, high) => {
    const [, , upper, lower] = plot.data;
    if (!upper.length) return [low, high];
    const reach = Math.min((high - low) * 0.55, 15 * (upper.at(-1) - lower.at(-1)));
    const middle = reach < (high - low) / 2 ? (upper.at(-1) + lower.at(-1)) / 2 : (high + low) / 2;
    const least = 1e-10 * (Math.abs(middle) + 1e-3);
    return [middle - Math.max(reach, least), middle + Math.max(reach, least)];
  };
  return new Chart(title, "seconds", [{ label: "estimate" }, edge("high"), edge("low")], { bands, scales: { y: { range } } });
}
