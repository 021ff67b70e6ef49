"""Black's formula in units of the discounted forward. Every array has one entry for each quote.

A time value is the price of whichever of the call and the put is out of the money. With k = log(strike / forward),
it depends only on k and the deviation, sigma sqrt(T).
"""

import math

import numpy as np
from scipy.special import ndtr

from kernels.arrays import Floats
from kernels.implied_volatility.many import implied_deviations

SMALLEST_DEVIATION = 1e-12  # stands for 0, which the formula would divide by


def time_values(moneyness: Floats, deviations: Floats) -> Floats:
    deviations = np.maximum(deviations, SMALLEST_DEVIATION)
    d = deviations / 2 - np.abs(moneyness) / deviations
    return np.exp(np.minimum(moneyness, 0.0)) * ndtr(d) - np.exp(np.maximum(moneyness, 0.0)) * ndtr(d - deviations)


def time_value_slopes(moneyness: Floats, deviations: Floats) -> Floats:
    """In the deviation."""
    return np.exp(-0.5 * np.square(deviations / 2 - moneyness / deviations)) / math.sqrt(2 * math.pi)


def deviations_of(moneyness: Floats, values: Floats) -> Floats:
    """The inverse of `time_values`; NaN where there is none."""
    signs = np.where(moneyness < 0, -1.0, 1.0)
    return implied_deviations(signs, np.ones(values.size), np.exp(moneyness), np.ascontiguousarray(values))
