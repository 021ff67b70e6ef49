"""A stopping problem's price from below and above (Andersen and Broadie 2004), whatever the fit's quality.

For any martingale M from 0 and any stopping time tau, E[g_tau - M_tau] <= price <= E[max_t (g_t - M_t)], with g the
discounted exercise value. The fit gives both: tau is its policy, and M's steps are its value less an unbiased
estimate of that value's expectation one step earlier. So there are no nested paths, M is also the lower bound's
control variate, and the gap is of second order in the fit's error, where the summed bound is of first.
"""

import math
from typing import NamedTuple

import numpy as np

from kernels.arrays import Floats
from kernels.dynamic_programming.backward import Solution
from kernels.dynamic_programming.expectation import Quadrature
from kernels.dynamic_programming.problem import simulate
from kernels.sampling.confidence import UNSEEN, half_width


class Bracket(NamedTuple):
    lower: float  # the two means
    upper: float
    below: float  # their sampling errors, at 99.9 % confidence
    above: float

    @property
    def ends(self) -> tuple[float, float]:
        return self.lower - self.below, self.upper + self.above


def sample_bounds(solution: Solution, paths: int, quadrature: Quadrature) -> Floats:
    """(2, paths): g_tau - M_tau and max (g_t - M_t), on paths that the fit has not seen."""
    problem = solution.problem
    discounts, states = problem.discount(problem.times), np.repeat(problem.today[:, None], paths, axis=1)
    martingale, lower, upper = np.zeros(paths), np.full(paths, np.nan), np.full(paths, -math.inf)
    for date in range(1, problem.periods + 1):
        branches, value = problem.branches(date - 1), solution.value(date)
        martingale -= (
            discounts[date] * quadrature.unbiased(branches, value, states) if date > 1 else solution.today.value
        )
        states = simulate(branches, states, quadrature.generator)
        exercise = values = value(states, None)
        if date < problem.periods:
            exercise = problem.rule(float(problem.times[date]), states, np.full(paths, -math.inf), None)
        martingale += discounts[date] * values
        gains = discounts[date] * exercise - martingale
        lower = np.where(np.isnan(lower) & (exercise >= values), gains, lower)
        upper = np.maximum(upper, gains)
    return np.array([lower, upper])


def bracket(solution: Solution, samples: Floats) -> Bracket:
    paths, (lower, upper) = samples.shape[1], samples.mean(axis=1)
    # The samples' tails are long. Allow for one more like the furthest, and for cells that no path may have visited.
    furthest = np.abs(samples - samples.mean(axis=1, keepdims=True)).max(axis=1) / paths
    unvisited = sum(
        period.outside + period.fit.errors[period.fit.masses * paths < UNSEEN].sum() for period in solution.periods
    )
    common = solution.today.error + solution.unseen + unvisited
    below, above = (float(half_width(row) + far + common) for row, far in zip(samples, furthest, strict=True))
    return Bracket(float(lower), float(upper), below, above)
