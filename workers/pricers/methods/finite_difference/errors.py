"""The error of finite differences: an observed convergence, plus what agreement between levels cannot show.

No factor here is proved. The families of tests/draws/smiles.py and finite_differences.py beside it hold them.
"""

import numpy as np

from kernels.arrays import Floats, Integers
from kernels.convergence import REMEMBERED, SAFETY, error_from_differences
from kernels.estimate import EPSILON, SMALLEST_ERROR, ErrorTerms, Estimate
from kernels.richardson import ErrorExpansion, Level, RichardsonSequence

# After the second order is removed, errors fall by 8 or more where all is smooth, and by 2 to 4 along a boundary.
EXPANSION = ErrorExpansion(orders=(2.0,), slowest=0.5, fastest=0.25)
FIRST_LEVEL = 2  # with an estimate
FIRST_JUDGED_LEVEL = 3  # the first with two differences between extrapolated values
# Where a kink falls in its cell leaves an uneven error of third order, by which three limits agree about once in 500
# draws. So a limit's error is at least this share of the last two grids' difference, less by a factor at each level.
# Those draws needed up to 0.037.
UNEVEN, UNEVEN_FALL = 0.05, 0.6
DISTRUSTED = 4.0  # times the error of the grids themselves, where a scheme may be far from its order
MISMATCH = 4.0  # times the option's size and one end's probability: two ends, and twice that for their drift
# Of gamma x cell^2. A boundary midway between two nodes costs 1/8, and extrapolation takes 4/3 of that. Interpolating
# across it adds up to 1/24.
AT_BOUNDARY = 1 / 6 + 1 / 24
ROUNDING_ULPS = 2.0
WIDEST_CELL = 1e4  # in deviations: one with no volatility, which no path crosses
WIDENING = 1.5  # of the deviation, for tails that are heavier than normal ones


def extrapolated(sequence: RichardsonSequence[Level], finest: int, distrust: float) -> Estimate:
    """The limit that ends on this level, with the errors of the extrapolation and of its grids."""
    values = [sequence[level].estimate.value for level in range(finest + 1)]
    of_grids = error_from_differences(values, EXPANSION.slowest, EXPANSION.slowest)
    if finest < FIRST_JUDGED_LEVEL:  # too few limits to judge, so it is given the error of the grids themselves
        return sequence.limit(finest).plus(ErrorTerms(extrapolation=(1 + DISTRUSTED * distrust) * of_grids))
    limit = sequence.extrapolate(finest, first=1)
    uneven = UNEVEN * UNEVEN_FALL ** (finest - FIRST_JUDGED_LEVEL) * abs(values[-1] - values[-2])
    least = max(uneven, DISTRUSTED * distrust * of_grids)
    return limit.plus(ErrorTerms(extrapolation=max(least - limit.terms.extrapolation, 0.0)))


def density_beyond(distances: Floats) -> Floats:
    """A generous share of the paths that get this many deviations beyond the forward's own path."""
    return np.exp(-0.5 * np.square(np.maximum(distances, 0.0) / WIDENING))


def rounding_error(size: float, cells: int, steps: int, thinnest: float) -> float:
    """Each step rounds the value, and each row's sum is off by an ulp of its large entries, which acts as a rate.

    That is largest in the thinnest cell, whose width is given in deviations.
    """
    return ROUNDING_ULPS * EPSILON * size * (steps + cells**1.5 + 1 / thinnest)


def boundary_nodes(excess: Floats) -> tuple[Integers, Floats]:
    """The held nodes within two cells of an exercise boundary, and gamma x cell^2 on each.

    `excess` (nodes,) is the value less what exercise pays, which leaves the boundary as gamma x distance^2 / 2.
    """
    inner = excess[1:-1]
    curvatures = excess[2:] + excess[:-2] - 2 * inner
    nodes = np.flatnonzero((inner < 2 * curvatures) & (8 * inner > curvatures))
    return nodes + 1, curvatures[nodes]


def boundary_error(curvatures: Floats, reached: Floats, changes: Floats) -> float:
    """What the boundary's place in its cell costs. Nested grids can all put it on one node, and agree in error.

    On the `boundary_nodes`: the discounted probability of reaching each, and how much its value changes over the times
    when that happens. The errors average out over the cells that the boundary crosses meanwhile.
    """
    crossed = np.abs(changes) / (2 * curvatures)
    return AT_BOUNDARY * float((curvatures * reached / (1 + crossed)).max(initial=0.0))


def rough_share(
    times: Floats, prices: Floats, volatilities: Floats, roughness: Floats, bulk: tuple[float, float]
) -> float:
    """The relative doubt in the time that a path spends in each cell, weighed by a generous density of the paths.

    `volatilities` and their `roughness` are (steps, cells), and the forward stays within `bulk`. Where the volatility
    may vanish inside a cell, a path may stay there for good.
    """
    maturity, middles = times[-1], 0.5 * (prices[1:] + prices[:-1])
    deviations = np.sqrt(np.diff(times) @ np.square(volatilities + roughness)) + SMALLEST_ERROR
    widths = np.minimum(np.diff(prices) / (middles * deviations), WIDEST_CELL)  # in Lamperti's coordinate
    edges = np.append(0.0, widths.cumsum())
    low, high = np.interp(bulk, prices, edges)
    reached = density_beyond(np.maximum(edges[:-1] - high, low - edges[1:]))
    by_cell = np.minimum(2 * np.diff(np.sqrt(times / maturity)) @ _doubts(volatilities, roughness) * widths, 1.0)
    return float(by_cell @ reached)


def rough_deviations(
    times: Floats, logs: Floats, volatilities: Floats, roughness: Floats, bulk: tuple[float, float]
) -> Floats:
    """(steps,): the doubt in each step's deviation of the log price, given how far paths can have come by its end.

    As `rough_share`, between these log prices.
    """
    variances = np.diff(times)[:, None] * np.square(volatilities + roughness)
    widths = np.minimum(np.diff(logs) / (np.sqrt(variances.cumsum(axis=0)) + SMALLEST_ERROR), WIDEST_CELL)
    edges = np.pad(widths.cumsum(axis=1), ((0, 0), (1, 0)))
    first, last = np.clip(np.searchsorted(logs, bulk) - [1, 0], 0, logs.size - 1)
    reached = density_beyond(np.maximum(edges[:, :-1] - edges[:, last, None], edges[:, first, None] - edges[:, 1:]))
    return (np.minimum(_doubts(volatilities, roughness) * widths, 1.0) * reached * np.sqrt(variances)).sum(axis=1)


def _doubts(volatilities: Floats, roughness: Floats) -> Floats:
    """Relative, in the time that a path spends in a cell."""
    with np.errstate(divide="ignore", invalid="ignore"):
        doubts = np.where(roughness > 0, np.square(volatilities / np.maximum(volatilities - roughness, 0.0)) - 1, 0.0)
    return np.nan_to_num(doubts, nan=1 / EPSILON, posinf=1 / EPSILON)


def limits_of(values: Floats) -> Floats:
    """(levels - 1, ...): Richardson's limits of values (levels, ...) on ever finer grids."""
    return values[1:] + np.diff(values, axis=0) / (2 ** EXPANSION.orders[0] - 1)


def errors_of_limits(values: Floats) -> Floats:
    """`extrapolated`'s error, for many options' values (levels, ...) from level 0 to a judged one."""
    changes = np.abs(np.diff(limits_of(values), axis=0))[::-1][:REMEMBERED]
    envelope = np.max([change * EXPANSION.fastest**age for age, change in enumerate(changes)], axis=0)
    uneven = UNEVEN * UNEVEN_FALL ** (len(values) - 1 - FIRST_JUDGED_LEVEL) * np.abs(values[-1] - values[-2])
    return np.maximum(SAFETY * envelope, uneven)
