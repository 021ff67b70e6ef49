"""exp and log to an ulp or two, over every double. Call them from kernels."""

import math

from kernels.compiling import inlined
from kernels.elementary.coefficients import ATANH_REMAINDER, EXP_REMAINDER
from kernels.elementary.machine import bits_of, float_of, fma, polynomial

LOG2_E = 1 / math.log(2)
LN2_HIGH = math.log(2)
LN2_LOW = 2.3190468138462996e-17  # log(2) - LN2_HIGH
EXP_RANGE = 750.0  # beyond this, exp is 0 or infinite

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
def exp(x: float) -> float:
    """exp(x) = 2^k exp(r), with |r| <= log(2) / 2."""
    x = EXP_RANGE if x > EXP_RANGE else x  # written out, since min and max would drop a NaN
    x = -EXP_RANGE if x < -EXP_RANGE else x
    rounded = fma(x, LOG2_E, ROUNDER)
    k = rounded - ROUNDER
    r = fma(k, -LN2_LOW, fma(k, -LN2_HIGH, x))
    exponent = bits_of(rounded) - bits_of(ROUNDER)
    half = exponent >> 1  # two factors, so that overflow and subnormals come out right
    return (1.0 + (r + r * r * polynomial(r, EXP_REMAINDER))) * _power_of_two(half) * _power_of_two(exponent - half)


@inlined
def log(x: float) -> float:
    """log(2^k m) = k log(2) + 2 atanh(s), with s = (m - 1) / (m + 1) and m within a factor sqrt(2) of 1."""
    subnormal = x < SMALLEST_NORMAL
    bits = bits_of(x * SUBNORMAL_SCALE if subnormal else x)
    exponent = (bits - bits_of(SQRT_HALF)) >> MANTISSA_BITS
    f = float_of(bits - (exponent << MANTISSA_BITS)) - 1.0
    k = float_of(bits_of(ROUNDER) + exponent) - ROUNDER - (SUBNORMAL_SHIFT if subnormal else 0.0)
    s = f / (2.0 + f)
    # 2s = f - sf, which keeps the rounding of s out of the leading term.
    value = fma(k, LN2_HIGH, f + (k * LN2_LOW - s * (f - s * s * polynomial(s * s, ATANH_REMAINDER))))
    value = value if x < math.inf else x
    value = -math.inf if x == 0.0 else value
    return math.nan if x < 0.0 else value
