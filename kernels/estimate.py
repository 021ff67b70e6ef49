"""A value with a bound on its distance from the truth."""

import math
import sys
from typing import NamedTuple

EPSILON = sys.float_info.epsilon
SMALLEST_ERROR = 1e-300  # an error of 0 is never reported: some term may have underflowed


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
