"""The standard normal density, distribution function and quantile, to a few ulps in both tails."""

import math

from kernels.compiling import inlined
from kernels.elementary.coefficients import (
    CENTRAL_QUANTILE,
    CENTRE_END,
    FAR_TAIL_MIDDLE,
    FAR_TAIL_QUANTILE,
    FAR_TAIL_RADIUS,
    NEAR_TAIL_MIDDLE,
    NEAR_TAIL_QUANTILE,
    NEAR_TAIL_RADIUS,
    SCALED_TAIL,
    TAIL_END,
    TAIL_PIVOT,
)
from kernels.elementary.exponential import exp, log
from kernels.elementary.machine import fma, polynomial

DENSITY_AT_ZERO = 1 / math.sqrt(2 * math.pi)


@inlined
def _capped_size(x: float) -> float:
    return TAIL_END if abs(x) > TAIL_END else abs(x)


@inlined
def _bell(u: float) -> float:
    """exp(-u^2 / 2), corrected for the rounding of u^2, which would cost u^2 / 2 ulps."""
    square = u * u
    bell = exp(-0.5 * square)
    return fma(bell, -0.5 * fma(u, u, -square), bell)


@inlined
def normal_density(x: float) -> float:
    return DENSITY_AT_ZERO * _bell(_capped_size(x))


@inlined
def scaled_tail(x: float) -> float:
    """N(-u) exp(u^2 / 2) at u = |x|: P(t) / (u + c), where t = (u - c) / (u + c) and P is a fitted polynomial."""
    u = _capped_size(x)
    reciprocal = 1.0 / (u + TAIL_PIVOT)
    return polynomial(fma(2.0 * u, reciprocal, -1.0), SCALED_TAIL) * reciprocal


@inlined
def normal_cdf(x: float) -> float:
    tail = _bell(_capped_size(x)) * scaled_tail(x)
    return 1.0 - tail if x > 0.0 else tail


@inlined
def normal_quantile(p: float) -> float:
    """The inverse of `normal_cdf`: 2p - 1 times a smooth function of w = -log(4 p (1 - p)).

    The variable w is that of Giles (2011), "Approximating the erfinv function".
    """
    w = -log(4.0 * p * (1.0 - p))
    log_w = log(w)
    central = polynomial(w * (2.0 / CENTRE_END) - 1.0, CENTRAL_QUANTILE)
    near = polynomial((log_w - NEAR_TAIL_MIDDLE) * (1.0 / NEAR_TAIL_RADIUS), NEAR_TAIL_QUANTILE)
    far = polynomial((log_w - FAR_TAIL_MIDDLE) * (1.0 / FAR_TAIL_RADIUS), FAR_TAIL_QUANTILE)
    tail = math.sqrt(w) * (near if log_w < NEAR_TAIL_MIDDLE + NEAR_TAIL_RADIUS else far)
    size = central if w < CENTRE_END else tail
    return (2.0 * p - 1.0) * (math.inf if w == math.inf else size)
