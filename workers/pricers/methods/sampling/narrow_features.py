"""The bias from features of a local volatility that the time steps do not resolve, and so no correction shows.

The plane is cut into cells of one step by one step's deviation, and interval arithmetic bounds the relative error R
of the variance in each. A step takes the volatility at one time, so a feature that is narrow in time counts as R. It
takes it at a random price, which averages a feature that is narrow in price arithmetically, where a diffusion averages
it harmonically. Those differ by a share of at most R^2 / (4 + 4 R) (Kantorovich's inequality). Pilot paths sum these
into the share of a path's variance that is in doubt.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from kernels.arrays import Floats
from kernels.models.local_variance import local_paths
from kernels.models.spline_volatility import rough_spline_spans
from kernels.paths.steps import TimeSteps
from kernels.paths.survival import SMALLEST, Moves
from workers.pricers.models.volatility_function import Region, SplineTable, VolatilityFunction

PILOT_PATHS = 256
PILOT_DEVIATIONS = 6.5  # the paths' Brownian motions end evenly spread this far, and are weighted by their density
PILOT_SEED = 0
LADDER = 129  # prices at which the volatility sets the cells' widths
MOST_CELLS = 1024  # in price
NARROWEST_SHARE = 0.25  # of the width at the volatility's median: where it nearly vanishes, cells get no narrower
WIDEST_CELL = 0.5  # in log price
MARGIN = 0.01  # in log price, around the paths
DEEPEST_LOG = 12.0  # below the spot: a price there has as good as been absorbed
LINE_WIDTH = 1e-9  # relative: a cell so thin shows only what is narrow in time
OFFSET = (math.sqrt(5) - 1) / 2  # of the cells from the paths' range. A jump on an edge would not show
RUN_LOG_RATIO, MOST_RUNS = math.log(3), 32  # of the lengths of steps that share their cells; and of such runs
LARGEST_RATIO = 1e12
NO_VARIANCE = 1e-150


class VarianceInDoubt(NamedTuple):
    """The mean over paths of the share of their variance that is in doubt, which is at most 1, and of its square."""

    mean: float
    square: float


def _pilot_normals(lengths: Floats) -> tuple[Floats, Floats]:
    """(steps, paths), and the paths' weights."""
    normals = np.random.default_rng(PILOT_SEED).standard_normal((lengths.size, PILOT_PATHS))
    ends, unit = np.linspace(-PILOT_DEVIATIONS, PILOT_DEVIATIONS, PILOT_PATHS), np.sqrt(lengths / lengths.sum())
    weights = np.exp(-0.5 * ends**2)
    return normals + np.outer(unit, ends - unit @ normals), weights / weights.sum()


def _price_edges(function: VolatilityFunction, times: Floats, low: float, high: float) -> Floats:
    """Prices about a step's deviation apart, from below the lowest log price to above the highest."""
    logs, lengths = np.linspace(low - MARGIN, high + MARGIN, LADDER), np.diff(times)
    some = slice(None, None, max(lengths.size // LADDER, 1))
    volatilities = np.nan_to_num(function((times[:-1] + 0.5 * lengths)[some, None], np.exp(logs)), posinf=0.0)
    widths = np.sqrt(np.square(np.minimum(volatilities, LARGEST_RATIO)).mean(axis=0) * lengths.max())
    widths = np.clip(widths, max(NARROWEST_SHARE * np.median(widths), LINE_WIDTH), WIDEST_CELL)
    places = np.cumsum(np.append(0.0, np.diff(logs) / np.maximum(widths[1:], widths[:-1])))
    cells = min(math.ceil(places[-1]), MOST_CELLS)
    inner = np.interp((np.arange(cells) + OFFSET) * places[-1] / cells, places, logs)
    return np.exp(np.concatenate([logs[:1], inner, logs[-1:]]))


def _runs(lengths: Floats) -> list[int]:
    """The edges of the runs of steps whose deviations are alike, and which therefore share their cells."""
    logs = np.log(np.maximum(lengths / lengths.max(), SMALLEST))
    changes = np.flatnonzero(np.diff(np.floor(logs / RUN_LOG_RATIO + OFFSET)))
    return [0, *(changes[: MOST_RUNS - 1] + 1).tolist(), lengths.size]


def _survey_cells(function: VolatilityFunction, times: Floats, prices: Floats) -> Floats:
    """The cell of each step's starting price (steps, paths), on a grid that these steps share. See `_doubts`."""
    count, edges = times.size - 1, _price_edges(function, times, *np.log([prices.min(), prices.max()]))
    with_lines = np.sort(np.concatenate([edges, edges[:-1] * (1 + LINE_WIDTH)]))
    if (unresolved := function.unresolved(times, with_lines)) is None:
        return np.zeros((3, *prices.shape))
    least = np.zeros(edges.size - 1)
    for k in np.flatnonzero(unresolved.reshape(count, -1, 2).any(axis=(0, 2))).tolist():
        least[k] = max(function.least(Region(times[0], times[-1], edges[k], edges[k + 1])), 0.0)
    step, cell = np.arange(count)[:, None], np.clip(np.searchsorted(edges, prices) - 1, 0, least.size - 1)
    return np.array([unresolved[step, 2 * cell], least[cell], unresolved[step, 2 * cell + 1]])


def _survey_table(table: SplineTable, times: Floats, prices: Floats, deviations: Floats) -> Floats:
    """A table is quick to bound, so each step of each path has a cell of its own. Its slices' scales differ widely."""
    forwards, slices = (
        table.log_forward(times)[:, None],
        np.searchsorted(table.slices.ends, 0.5 * (times[1:] + times[:-1])),
    )
    lows, highs = (np.log(prices) - pick(forwards[1:], forwards[:-1]) for pick in (np.maximum, np.minimum))
    on_line, in_cell = np.empty((2, 2, *prices.shape))
    rough_spline_spans(table.slices, slices, lows, highs, on_line)
    rough_spline_spans(table.slices, slices, lows - deviations / 2, highs + deviations / 2, in_cell)
    return np.concatenate([on_line[1:], in_cell])


def _doubts(survey: Floats, lengths: Floats, variances: Floats) -> Floats:
    """The variance in doubt in each step of each path.

    The survey is (3, steps, paths): what is unresolved in time alone, the cell's least volatility, and what is
    unresolved in the cell.
    """
    in_time, least, in_cell = np.minimum(survey, LARGEST_RATIO)
    seen = np.sqrt(variances / np.maximum(lengths, SMALLEST))
    lowest = np.maximum(seen - in_cell, least)
    ratio = np.minimum(in_cell * (2 * lowest + in_cell) / np.maximum(lowest**2, NO_VARIANCE), LARGEST_RATIO)
    in_price = np.maximum(seen, in_cell) ** 2 * ratio**2 / (4 + 4 * ratio)
    return lengths * (in_time * (2 * seen + in_time) + in_price)


def variance_in_doubt(
    function: VolatilityFunction, spot: float, steps: TimeSteps, others: Moves, checkpoint: Callable[[], None]
) -> VarianceInDoubt:
    """The steps' times count from the function's own today. `others` are the rest of each log return, (steps,)."""
    normals, weights = _pilot_normals(steps.lengths)
    moves = Moves(*(np.broadcast_to(row[:, None], normals.shape) for row in others))
    _, variances, _, prices = local_paths(function, spot, steps, moves, normals, checkpoint)
    is_alive = prices[:-1] > spot * math.exp(-DEEPEST_LOG)
    starts, survey = np.where(is_alive, prices[:-1], spot), np.empty((3, *normals.shape))
    if function.table is not None:
        survey = _survey_table(function.table, steps.times, starts, np.minimum(np.sqrt(variances), WIDEST_CELL))
    else:
        for first, end in pairwise(_runs(steps.lengths)):
            checkpoint()
            survey[:, first:end] = _survey_cells(function, steps.times[first : end + 1], starts[first:end])
    doubts = _doubts(survey, steps.lengths[:, None], variances)
    # No path's variance counts as more than the typical one's, or a step that absorbs it would swamp all others.
    totals = variances.sum(axis=0)
    totals = np.maximum(np.minimum(totals, np.median(totals)), NO_VARIANCE)
    shares = np.minimum((doubts * is_alive).sum(axis=0) / totals, 1.0)
    return VarianceInDoubt(float(weights @ shares), float(weights @ shares**2))
