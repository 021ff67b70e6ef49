"""A local volatility fitted to smiles through Dupire's forward equation (after Andreasen and Huge 2011).

From one expiry to the next, log sigma is a cubic B-spline in z = asinh(k / the at-the-money deviation), as in
`kernels/models/spline_volatility.py`. Any such volatility is free of arbitrage, and no quote is ever differentiated.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import block_diag

from kernels.arrays import Floats
from kernels.calibration.bands import bands_of
from kernels.calibration.dupire import StrikeGrid
from kernels.calibration.smile import Smile
from kernels.calibration.time_values import deviations_of, time_value_slopes, time_values
from kernels.models.spline_volatility import DEGREE

KNOT_SPACING = 0.2
MARGIN = 0.25  # in z: a spline goes on this far beyond its quotes before it turns flat
LARGEST_SHIFT = 6.0  # of the variance, from one slice to the first guess at the next
# Of the integrals over z of theta''^2, theta'^2 and (theta - the slice before's)^2, beside the quotes' costs.
CURVATURE, SLOPE, CHANGE = 0.05, 0.01, 0.15
TAMEST, WILDEST = 0.1, 10.0  # the local volatility over the implied
HIGHEST = 100.0
REACH, REACH_BEYOND = 7.0, 3.0  # of the grid: in deviations of the wing's volatility, and times the farthest quote
FARTHEST = 25.0  # in k
FEWEST_STEPS, STEPS_FROM_TODAY = 4, 40
MOST_ITERATIONS, REWEIGHTINGS = 30, 3
# The last iteration gains less than this share of the cost. Far from the quotes the cost is as flat, so it must also
# move them by less than this share of their half spreads.
SETTLED, STILL = 0.01, 0.05
FIRST_DAMPING, DAMPING_FACTOR, MOST_DAMPING = 0.1, 5.0, 1e7
RIDGE = 1e-12  # relative: a far quote's slopes can be so steep that rounding would make the equations singular
LONGEST_MOVE = 1.0  # of a coefficient, in one iteration
LEAST_PRICE = 1e-6  # of a quote's own: a trial's price is not believed below it
MOST_TOGETHER = 3  # slices that are fitted again as one, when the last cannot hold its quotes by itself


class FittedSlice(NamedTuple):
    """Log sigma up to `years`. The spline begins at z = `start`, and is flat outside its range."""

    years: float
    scale: float
    start: float
    spacing: float
    coefficients: Floats

    @property
    def end(self) -> float:
        return self.start + self.spacing * (self.coefficients.size - DEGREE)

    @property
    def centres(self) -> Floats:
        """The z at which each coefficient counts most."""
        return self.start + self.spacing * (np.arange(self.coefficients.size) - 1.0)

    def basis(self, z: Floats) -> Floats:
        """(points, coefficients)"""
        count = self.coefficients.size
        places = np.clip((z - self.start) / self.spacing, 0, count - DEGREE)
        return BSpline.construct_fast(np.arange(-DEGREE, count + 1.0), np.eye(count), DEGREE)(places)

    def at(self, z: Floats) -> Floats:
        return self.basis(z) @ self.coefficients


def _at_the_money(smile: Smile) -> float:
    return float(np.interp(0.0, smile.moneyness, smile.mid))


def _implied_at(smile: Smile, own: FittedSlice) -> Floats:
    return np.interp(own.scale * np.sinh(own.centres), smile.moneyness, smile.mid)


def _first_guess(smile: Smile, before: FittedSlice | None, span: tuple[float, float]) -> FittedSlice:
    """`span` is the least and the greatest k of all the quotes."""
    scale = _at_the_money(smile) * math.sqrt(smile.years)
    low, high = np.arcsinh(smile.moneyness[[0, -1]] / scale) + MARGIN * np.array([-1, 1])
    if before:  # an expiry with few strikes keeps the wings of the one before
        widest = np.arcsinh(np.array(span) / scale)
        low, high = min(low, max(before.start, widest[0])), max(high, min(before.end, widest[1]))
    intervals = math.ceil((high - low) / KNOT_SPACING)
    own = FittedSlice(smile.years, scale, float(low), float(high - low) / intervals, np.zeros(intervals + DEGREE))
    if not before:
        return own._replace(coefficients=np.log(_implied_at(smile, own)))
    # The shape of the slice before, at the level of the forward variance, which weekends and events move a lot.
    variance = (scale**2 - before.scale**2) / (smile.years - before.years)
    ratio = np.clip(variance / math.exp(2 * before.at(np.zeros(1))[0]), 1 / LARGEST_SHIFT, LARGEST_SHIFT)
    return own._replace(coefficients=before.at(own.centres) + math.log(ratio) / 2)


def _grid_for(smiles: Sequence[Smile]) -> StrikeGrid:
    def reach(smile: Smile, edge: int) -> float:
        deviation = max(smile.mid[edge], _at_the_money(smile)) * math.sqrt(smile.years)
        return min(REACH_BEYOND * abs(smile.moneyness[edge]) + deviation * (REACH + deviation / 2), FARTHEST)

    scale = min(_at_the_money(smile) * math.sqrt(smile.years) for smile in smiles)
    return StrikeGrid(scale, -max(reach(smile, 0) for smile in smiles), max(reach(smile, -1) for smile in smiles))


def _smoothness(slices: Sequence[FittedSlice], before: FittedSlice | None) -> tuple[Floats, Floats]:
    """Rows and targets, whose squared distance is the penalty. Derivatives are differences (Eilers and Marx 1996)."""
    ends = np.cumsum([0, *(own.coefficients.size for own in slices)])
    rows, targets, picks = [], [], np.split(np.eye(ends[-1]), ends[1:-1])
    for number, (own, pick) in enumerate(zip(slices, picks, strict=True)):
        h, change = own.spacing, math.sqrt(CHANGE * own.spacing)
        rows += [math.sqrt(CURVATURE / h**3) * np.diff(pick, 2, axis=0), math.sqrt(SLOPE / h) * np.diff(pick, axis=0)]
        targets.append(np.zeros(2 * len(pick) - 3))
        if number:
            rows.append(change * (pick - slices[number - 1].basis(own.centres) @ picks[number - 1]))
            targets.append(np.zeros(len(pick)))
        elif before:
            rows.append(change * pick)
            targets.append(change * before.at(own.centres))
    return np.concatenate(rows), np.concatenate(targets)


class _Trial(NamedTuple):
    coefficients: Floats
    cost: float
    volatilities: Floats  # (quotes,)
    jacobian: Floats  # (quotes, coefficients)
    values: list[Floats]  # on the grid, at each expiry


class _Problem:
    """Some consecutive slices, given the time values at the expiry before them."""

    def __init__(
        self,
        grid: StrikeGrid,
        smiles: Sequence[Smile],
        slices: Sequence[FittedSlice],
        before: FittedSlice | None,
        start: Floats,
    ) -> None:
        self.grid, self.slices, self.start, self.bands = grid, slices, start, bands_of(smiles)
        self.times = [before.years if before else 0.0, *(own.years for own in slices)]
        bases = block_diag(*(own.basis(np.arcsinh(grid.moneyness / own.scale)) for own in slices))
        self.bases, self.readings = np.split(bases, len(slices)), [grid.reading(smile.moneyness) for smile in smiles]
        self.moneyness = np.concatenate([smile.moneyness for smile in smiles])
        self.roots = np.concatenate([np.full(smile.mid.size, math.sqrt(smile.years)) for smile in smiles])
        self.least = LEAST_PRICE * time_values(self.moneyness, self.roots * self.bands.mid)
        self.most = (1 - LEAST_PRICE) * np.exp(np.minimum(self.moneyness, 0.0))
        self.rows, self.targets = _smoothness(slices, before)
        implied = np.concatenate([_implied_at(*pair) for pair in zip(smiles, slices, strict=True)])
        self.bounds = np.log(TAMEST * implied), np.log(np.minimum(WILDEST * implied, HIGHEST))

    def trial(self, coefficients: Floats) -> _Trial:
        coefficients = np.clip(coefficients, *self.bounds)
        values, tangents = self.start.copy(), np.zeros(self.bases[0].shape)
        prices, slopes, kept = [], [], []
        for (earlier, later), basis, reading in zip(pairwise(self.times), self.bases, self.readings, strict=True):
            steps = FEWEST_STEPS + round(STEPS_FROM_TODAY * (1 - earlier / later))
            self.grid.march(values, tangents, basis @ coefficients, basis, later - earlier, steps)
            prices.append(reading.of(values[:, None])[:, 0] + reading.across)
            slopes.append(reading.of(tangents))
            kept.append(values.copy())
        deviations = deviations_of(self.moneyness, np.clip(np.concatenate(prices), self.least, self.most))
        volatilities, vegas = deviations / self.roots, time_value_slopes(self.moneyness, deviations) * self.roots
        cost = self.bands.cost(volatilities) + float(np.square(self.rows @ coefficients - self.targets).sum())
        return _Trial(coefficients, cost, volatilities, np.concatenate(slopes) / vegas[:, None], kept)

    def _move(self, best: _Trial, damping: float) -> Floats:
        """The least of the cost with the volatilities linear in the coefficients. Those held by a bound stay there."""
        jacobian, move = best.jacobian, np.zeros(best.coefficients.size)
        stiffness = self.rows.T @ self.rows + damping * np.eye(move.size)
        pull = self.rows.T @ (self.rows @ best.coefficients - self.targets)
        at_lowest, at_highest = (best.coefficients == bound for bound in self.bounds)
        for _ in range(REWEIGHTINGS):
            slopes, curvatures = self.bands.parabolas(best.volatilities + jacobian @ move)
            gradient = slopes @ jacobian + pull + stiffness @ move
            is_free = ~((move == 0) & np.where(gradient > 0, at_lowest, at_highest))
            hessian = ((jacobian.T * curvatures) @ jacobian + stiffness)[is_free][:, is_free]
            hessian[np.diag_indices_from(hessian)] *= 1 + RIDGE
            move[is_free] -= np.linalg.solve(hessian, gradient[is_free])
        return move / max(np.abs(move).max() / LONGEST_MOVE, 1.0)

    def solve(self, report: Callable[[], None]) -> _Trial:
        """By Levenberg and Marquardt's method."""
        best, damping = self.trial(np.concatenate([own.coefficients for own in self.slices])), FIRST_DAMPING
        for _ in range(MOST_ITERATIONS):
            report()
            tried = self.trial(best.coefficients + self._move(best, damping))
            gain, moved = best.cost - tried.cost, (tried.volatilities - best.volatilities) / self.bands.half_spread
            best, damping = (tried, damping / DAMPING_FACTOR) if gain > 0 else (best, damping * DAMPING_FACTOR**2)
            if (abs(gain) < SETTLED * best.cost and np.abs(moved).mean() < STILL) or damping > MOST_DAMPING:
                break
        return best

    def fitted(self, best: _Trial) -> list[FittedSlice]:
        parts = np.split(best.coefficients, np.cumsum([own.coefficients.size for own in self.slices[:-1]]).astype(int))
        return [own._replace(coefficients=part) for own, part in zip(self.slices, parts, strict=True)]


def fit_local_volatility(smiles: Sequence[Smile], report: Callable[[float], None]) -> list[FittedSlice]:
    """One slice for each smile, by ascending maturity. Every quote needs a spread. `report` gets the share done.

    Each slice is fitted to its own smile. But the slices before it may have used their spreads in a way that leaves
    it no room; then they are fitted again, together with it.
    """
    grid, slices = _grid_for(smiles), list[FittedSlice]()
    values = [grid.today()]
    span = min(smile.moneyness[0] for smile in smiles), max(smile.moneyness[-1] for smile in smiles)
    for last, smile in enumerate(smiles):
        slices.append(_first_guess(smile, slices[-1] if slices else None, span))
        for first in range(last, max(last - MOST_TOGETHER, -1), -1):
            before = slices[first - 1] if first else None
            problem = _Problem(grid, smiles[first : last + 1], slices[first:], before, values[first])
            best = problem.solve(lambda: report((len(slices) - 1) / len(smiles)))
            slices[first:], values[first + 1 :] = problem.fitted(best), best.values
            if problem.bands.holds(best.volatilities)[-smile.mid.size :].all():
                break
    return slices
