// Heat maps by time and spot.

import { Chart, colour } from "./charts.js";
import { h } from "./dom.js";
import { brief } from "./format.js";

const BANDS = 14;
const HEIGHT = 320;

const nearest = (sorted, value) => sorted.reduce((best, entry, k) => (Math.abs(entry - value) < Math.abs(sorted[best] - value) ? k : best), 0);

/** Where each entry's cell starts and ends. */
const edges = (sorted) => [sorted[0], ...sorted.slice(1).map((entry, k) => (entry + sorted[k]) / 2), sorted.at(-1)];

/** A cell for each time i and level j. `painter()` gives each one's colour by (i, j), and `describe(i, j)` replaces the `key` on hovering. */
export function cellChart(title, times, levels, variable, { key, painter, describe }) {
  const [across, up] = [edges(times), edges(levels)];
  const readout = h("p.muted", null, key);

  function paint(plot) {
    const { ctx } = plot;
    const [xs, ys] = [[across, "x"], [up, "y"]].map(([list, scale]) => list.map((edge) => Math.round(plot.valToPos(edge, scale, true))));
    const colourOf = painter();
    ctx.save();
    for (const i of times.keys()) {
      for (const j of levels.keys()) {
        ctx.fillStyle = colourOf(i, j);
        ctx.fillRect(xs[i], ys[j + 1], xs[i + 1] - xs[i], ys[j] - ys[j + 1]);
      }
    }
    ctx.restore();
  }

  function point(plot) {
    const { left, top } = plot.cursor;
    if (left < 0) return (readout.textContent = key);
    const [i, j] = [nearest(times, plot.posToVal(left, "x")), nearest(levels, plot.posToVal(top, "y"))];
    readout.textContent = `time ${brief(times[i], 3)}, ${variable} ${brief(levels[j], 4)}: ${describe(i, j)}`;
  }

  const chart = new Chart(title, "years", [{ paths: () => null, points: { show: false } }], {
    height: HEIGHT,
    legend: { show: false },
    cursor: { points: { show: false }, drag: { x: false } },
    scales: { y: { range: [levels[0], levels.at(-1)] } },
    x: { grid: { show: false } },
    y: { label: variable, grid: { show: false } },
    hooks: { draw: [paint], setCursor: [point] },
  });
  return [chart.set(times, times.map(() => levels[0])).node, readout];
}

/** A value surface, with the region where exercise is best. `cells[time][level]` are the API's values. */
export function heatmap(times, levels, cells, variable) {
  const values = cells.flat().filter((cell) => cell.inside).map((cell) => cell.value);
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const hasExercise = cells.slice(0, -1).some((column) => column.some((cell) => cell.exercise));
  const key = `From ${brief(Math.abs(low) < 1e-4 * Math.abs(high) ? 0 : low, 3)} (faint) to ${brief(high, 3)} (strong).${hasExercise ? " Orange is where exercise is best." : ""}`;

  function painter() {
    const [held, exercised] = [colour("accent"), colour("second")];
    return (i, j) => {
      const { value, inside, exercise } = cells[i][j];
      if (!inside) return "transparent";
      const share = Math.round(BANDS * Math.sqrt((value - low) / (high - low || 1))) / BANDS;
      const opacity = Math.round(255 * (0.04 + 0.86 * share));
      return (exercise ? exercised : held) + opacity.toString(16).padStart(2, "0");
    };
  }

  function describe(i, j) {
    const { value, error_estimate, inside, exercise } = cells[i][j];
    const remark = inside ? (exercise ? ", exercise" : "") : ", outside the fitted region";
    return `${brief(value)} ± ${brief(error_estimate, 1)}${remark}`;
  }

  return cellChart("Value by spot and time", times, levels, variable, { key, painter, describe });
}
