"""A value with a bound on its distance from the truth."""

import math
import sys
from collections.abc import Iterator
from typing import NamedTuple

EPSILON = sys.float_info.epsilon
SMALLEST_ERROR = 1e-300  # an error of 0 is never reported: some term may have underflowed
WORTH_REFINING = 0.1  # a part of an error is, while it is at least this share of a part that cannot fall


class Estimate(NamedTuple):
    """|value - truth| <= error, after `evaluations` evaluations of the integrand or payoff."""

    value: float
    error: float
    evaluations: int = 1

    def within(self, low: float, high: float) -> "Estimate":
        """Sharpen the estimate by bounds that the truth is known to obey; they also replace a NaN."""
        if math.isfinite(self.value) and self.error >= 0:
            value = min(max(self.value, low), high)
            error = min(self.error, max(value - low, high - value))
        else:
            value, error = (low + high) / 2, (high - low) / 2
        return Estimate(value, max(error, EPSILON * abs(value), SMALLEST_ERROR), self.evaluations)


class Refinement:
    """Ever better estimates, taken one at a time."""

    def __init__(self, estimates: Iterator[Estimate]) -> None:
        self._estimates = estimates
        self.estimate, self.has_ended = Estimate(math.nan, math.inf, 0), False

    def advance(self) -> None:
        """The latest replaces even a smaller error: a method widens its error when it finds it was too hopeful."""
        estimate = next(self._estimates, None)
        self.has_ended = estimate is None
        if estimate is not None and math.isfinite(estimate.value) and estimate.error < math.inf:
            self.estimate = estimate
