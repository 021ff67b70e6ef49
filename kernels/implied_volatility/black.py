"""Black's formula and its inverse, in the present values of the asset and the strike, and the total deviation."""

import math

from numba.extending import register_jitable

from kernels.estimate import EPSILON, SMALLEST_ERROR, ErrorTerms, Estimate

SQRT_HALF = math.sqrt(0.5)
DENSITY_AT_ZERO = 1 / math.sqrt(2 * math.pi)
ROUNDING_ULPS = 4.0
LARGEST_DEVIATION = 200.0
MOST_STEPS = 100
LAST_STEP = 1e-9  # relative; the one after it would be below rounding


@register_jitable
def _out_of_the_money(low: float, high: float, deviation: float) -> tuple[float, float, float, float]:
    """The right to swap `high` for the smaller `low`: its two terms, vega, and the size of d."""
    d = math.log(low / high) / deviation + deviation / 2
    received, given = low * 0.5 * math.erfc(-d * SQRT_HALF), high * 0.5 * math.erfc((deviation - d) * SQRT_HALF)
    return received, given, low * DENSITY_AT_ZERO * math.exp(-0.5 * d * d), abs(d) + deviation


def black(sign: float, asset: float, cash: float, deviation: float, input_ulps: float) -> tuple[Estimate, float]:
    """The price with its rounding, where the two present values are off by `input_ulps`; and its vega."""
    gain, ulps = sign * (asset - cash), ROUNDING_ULPS + input_ulps
    error = SMALLEST_ERROR + (ulps * EPSILON * (asset + cash) if gain > -ulps * EPSILON * cash else 0.0)
    if not deviation or not cash:
        return Estimate(max(gain, 0.0), ErrorTerms(rounding=error)), 0.0
    received, given, vega, size = _out_of_the_money(min(asset, cash), max(asset, cash), deviation)
    error += EPSILON * (ulps * (received + given) + ROUNDING_ULPS * vega * size)
    return Estimate(max(gain, 0.0) + (received - given), ErrorTerms(rounding=error)), vega


@register_jitable
def implied_deviation(sign: float, asset: float, cash: float, price: float) -> float | None:
    """Newton's method on the log of the time value, which is concave in the deviation. None if there is no root."""
    low, high = min(asset, cash), max(asset, cash)
    wanted = price - max(sign * (asset - cash), 0.0)
    if not 0 < wanted < low:
        return None
    # Each of the two is about the root where it is the larger: near the money, and far from it.
    distance, share = math.log(high / low), wanted / low
    deviation = max(share / DENSITY_AT_ZERO, distance / math.sqrt(distance - 2 * math.log(max(share, 1e-300))))
    below, above = 0.0, LARGEST_DEVIATION
    for _ in range(MOST_STEPS):
        received, given, vega, _ = _out_of_the_money(low, high, deviation or SMALLEST_ERROR)
        value = received - given
        below, above = (deviation, above) if value < wanted else (below, deviation)
        step = math.log(wanted / value) * value / vega if value > 0 and vega > 0 else math.inf
        if abs(step) <= LAST_STEP * deviation:
            return deviation + step
        deviation = deviation + step if below < deviation + step < above else min((below + above) / 2, 2 * deviation)
    return deviation
