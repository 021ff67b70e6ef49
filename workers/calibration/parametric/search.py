"""Bounded least squares in volatility: several starts on a thinned chain, then the best of them on all of it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pydantic import ValidationError
from scipy.optimize import least_squares

from kernels.arrays import Floats
from kernels.calibration.targets import Target, thinned
from kernels.calibration.transform import SmileTransform, TransformRule
from workers.calibration.parametric.families import VOLATILITY, Levels
from workers.calibration.parametric.space import SearchSpace
from workers.pricers.control import Control


class _Stage(NamedTuple):
    expiries: int  # at most, as are the next two
    quotes: int
    steps: int
    tolerance: float  # a step that gains less than this share of the sum of squares is the last


SEARCH = _Stage(expiries=8, quotes=120, steps=30, tolerance=1e-2)
POLISH = _Stage(expiries=60, quotes=3000, steps=200, tolerance=1e-5)
SEARCH_RULE = TransformRule(panels_per_octave=0.7, end=200.0, floor=1e-5)
POLISH_RULES = [TransformRule(panels, end=1e4, floor=1e-8) for panels in (1, 2, 4, 8)]
ENOUGH_AGREEING, SAME_MISFIT = 3, 1.002  # once so many starts end within this factor of the best, the rest are skipped
SEARCH_SHARE = 0.5  # of the progress
SMALLEST_STEP = 1e-6  # relative
FLAT_GRADIENT = 1e-15
EXACT = 1e-6  # a misfit, in volatility, that is as good as none
RULE_SHARE = 3e-3  # of the misfit: a rule is fine enough if the next one moves the volatilities by less


class FitPoint(NamedTuple):
    """A point of the search space, with its weighted misses in volatility and their Jacobian."""

    point: Floats
    residuals: Floats
    jacobian: Floats

    @property
    def misfit(self) -> float:
        """The weighted root mean square of the misses."""
        return float(np.linalg.norm(self.residuals))


class _Objective:
    """The solver asks for residuals and Jacobian in turn, and one evaluation gives both."""

    def __init__(self, space: SearchSpace, targets: Sequence[Target], rule: TransformRule, control: Control) -> None:
        self._space, self._control, self._transform = space, control, SmileTransform(targets, rule)
        self._quotes = sum(target.weight.size for target in targets)
        self._last: FitPoint | None = None

    def at(self, point: Floats) -> FitPoint:
        if self._last is None or (point != self._last.point).any():
            self._control.report()
            transform = self._transform
            try:
                found = transform.residuals(self._space.cumulants(point, transform.years, transform.nodes))
            except ValidationError:  # the solver then takes a shorter step
                found = np.full(self._quotes, np.inf), np.zeros((self._quotes, point.size))
            self._last = FitPoint(point.copy(), *found)
        return self._last

    def _residuals(self, point: Floats) -> Floats:
        return self.at(point).residuals

    def _jacobian(self, point: Floats) -> Floats:
        return self.at(point).jacobian

    def descend(self, start: Floats, stage: _Stage) -> FitPoint:
        found = least_squares(
            self._residuals,
            start,
            self._jacobian,
            (self._space.low, self._space.high),
            ftol=stage.tolerance,
            xtol=SMALLEST_STEP,
            gtol=FLAT_GRADIENT,
            max_nfev=stage.steps,
        )
        return FitPoint(found.x, found.fun, np.asarray(found.jac))


def _searched(space: SearchSpace, targets: Sequence[Target], control: Control) -> FitPoint:
    few = thinned(targets, SEARCH.expiries, SEARCH.quotes)
    short, long = np.clip([few[0].at_the_money, few[-1].at_the_money], *VOLATILITY).tolist()
    starts = space.family.starts(Levels(short, long, few[len(few) // 2].years))
    objective, found = _Objective(space, few, SEARCH_RULE, control), []
    for start in starts:
        found.append(objective.descend(space.point_of(np.array(start)), SEARCH))
        control.progress = SEARCH_SHARE * len(found) / len(starts)
        best = min(found, key=lambda fit: fit.misfit)
        if sum(fit.misfit <= SAME_MISFIT * best.misfit for fit in found) >= ENOUGH_AGREEING:
            break
    return best


def best_fit(space: SearchSpace, targets: Sequence[Target], control: Control) -> FitPoint:
    """The search's best point, fitted again on ever finer rules until the next one would change nothing."""
    best, many = _searched(space, targets, control), thinned(targets, POLISH.expiries, POLISH.quotes)
    objective = _Objective(space, many, POLISH_RULES[0], control)
    for rule in POLISH_RULES[1:]:
        best = objective.descend(best.point, POLISH)
        control.progress = (1 + control.progress) / 2
        objective = _Objective(space, many, rule, control)
        if np.linalg.norm(objective.at(best.point).residuals - best.residuals) < RULE_SHARE * best.misfit + EXACT:
            break
    return best
