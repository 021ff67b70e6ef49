"""exp and log to an ulp or two, over every double or, faster, over moderate ones. Call them from kernels."""

import math

from kernels.compiling import inlined
from kernels.elementary.coefficients import ATANH_REMAINDER, EXP_REMAINDER
from kernels.elementary.machine import bits_of, float_of, fma, polynomial

LOG2_E = 1 / math.log(2)
LN2_HIGH = math.log(2)
LN2_LOW = 2.3190468138462996e-17  # log(2) - LN2_HIGH
EXP_RANGE = 750.0  # beyond this, exp is 0 or infinite
MODERATE_RANGE = 700.0  # within this, it is a normal double

MANTISSA_BITS = 52
EXPONENT_BIAS = 1023
ROUNDER = 1.5 * 2.0**MANTISSA_BITS  # adding it rounds to an integer, which lands in the low bits
SMALLEST_NORMAL = 2.0**-1022
SUBNORMAL_SHIFT = 54
SUBNORMAL_SCALE = 2.0**SUBNORMAL_SHIFT
SQRT_HALF = math.sqrt(0.5)


@inlined
def _power_of_two(exponent: int) -> float:
    return float_of((exponent + EXPONENT_BIAS) << MANTISSA_BITS)


@inlined
def _exp_in_two_parts(x: float) -> tuple[float, int]:
    """exp(r) and k, where exp(x) = 2^k exp(r) and |r| <= log(2) / 2."""
    rounded = fma(x, LOG2_E, ROUNDER)
    k = rounded - ROUNDER
    r = fma(k, -LN2_LOW, fma(k, -LN2_HIGH, x))
    return 1.0 + (r + r * r * polynomial(r, EXP_REMAINDER)), bits_of(rounded) - bits_of(ROUNDER)


@inlined
def moderate_exp(x: float) -> float:
    """Only for |x| <= MODERATE_RANGE."""
    mantissa, exponent = _exp_in_two_parts(x)
    return float_of(bits_of(mantissa) + (exponent << MANTISSA_BITS))


@inlined
def exp(x: float) -> float:
    x = EXP_RANGE if x > EXP_RANGE else x  # written out, since min and max would drop a NaN
    x = -EXP_RANGE if x < -EXP_RANGE else x
    mantissa, exponent = _exp_in_two_parts(x)
    half = exponent >> 1  # two factors, so that overflow and subnormals come out right
    return mantissa * _power_of_two(half) * _power_of_two(exponent - half)


@inlined
def _log_of_scaled(x: float, shift: float) -> float:
    """log(x / 2^shift), by log(2^k m) = k log(2) + 2 atanh(s): s = (m - 1) / (m + 1), and m is within sqrt(2) of 1."""
    bits = bits_of(x)
    exponent = (bits - bits_of(SQRT_HALF)) >> MANTISSA_BITS
    f = float_of(bits - (exponent << MANTISSA_BITS)) - 1.0
    k = float_of(bits_of(ROUNDER) + exponent) - ROUNDER - shift
    s = f / (2.0 + f)
    # 2s = f - sf, which keeps the rounding of s out of the leading term.
    return fma(k, LN2_HIGH, f + (k * LN2_LOW - s * (f - s * s * polynomial(s * s, ATANH_REMAINDER))))


@inlined
def moderate_log(x: float) -> float:
    """Only for a normal double above 0."""
    return _log_of_scaled(x, 0.0)


@inlined
def log(x: float) -> float:
    subnormal = x < SMALLEST_NORMAL
    value = _log_of_scaled(x * SUBNORMAL_SCALE if subnormal else x, SUBNORMAL_SHIFT if subnormal else 0.0)
    value = value if x < math.inf else x
    value = -math.inf if x == 0.0 else value
    return math.nan if x < 0.0 else value
