"""Payoffs on a grid, with every kink smoothed so that the error falls regularly.

max(a, b) becomes b + e G((a - b) / e), with e about the change of a - b over one cell, and
G(t) = t N(t) + n(t) (3 + t^2) / 8: a ramp smoothed by a kernel whose moments vanish to sixth order.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kernels.arrays import Floats
from kernels.compiling import inlined, kernel
from kernels.conv.grid.motion import linear_form
from kernels.elementary.normal import normal_cdf, normal_density

SMALLEST_BLUR = 1e-150
FAR = 40.0
LINE_POINTS = 128  # at least this many are worked on together
SUM = 0.0  # as `Payoff.side`; 1 is the highest term and -1 the lowest


class Payoff(NamedTuple):
    """gearing * (sign * (B - strike))+, and cash if that is positive. B combines terms_i exp(exposures_i . z)."""

    terms: Floats  # (terms,)
    exposures: Floats  # (terms, d)
    side: float
    sign: float
    strike: float
    gearing: float
    cash: float


@inlined
def _ramp(t: float) -> float:
    """G(t), for |t| <= FAR."""
    return t * normal_cdf(t) + normal_density(t) * (3.0 + t * t) * 0.125


@inlined
def _positive_part(u: float, blur: float) -> float:
    t = min(abs(u) / blur, FAR)
    return max(u, 0.0) + blur * _ramp(-t)


@inlined
def _add_term(payoff: Payoff, term: Floats, moves: Floats, level: Floats, gradient: Floats, share: Floats) -> None:
    """Fold one term into `level`, and its change per blur along each axis into `gradient` (d, points)."""
    side = payoff.side
    for p in range(level.size):
        share[p] = 0.0
    for j in range(moves.size):
        row, move = gradient[j], moves[j]
        for p in range(level.size):
            share[p] += (term[p] * move - row[p]) ** 2
    for p in range(level.size):
        gain, blur = side * (term[p] - level[p]), math.sqrt(share[p]) + SMALLEST_BLUR
        t = min(abs(gain) / blur, FAR)
        lower = normal_cdf(-t)
        level[p] += side * (max(gain, 0.0) + blur * (normal_density(t) * (3.0 + t * t) * 0.125 - t * lower))
        share[p] = 1.0 - lower if gain > 0 else lower
    for j in range(moves.size):
        row, move = gradient[j], moves[j]
        for p in range(level.size):
            row[p] += share[p] * (term[p] * move - row[p])


@inlined
def _pay(payoff: Payoff, level: Floats, gradient: Floats, blurs: Floats) -> None:
    gearing, cash = payoff.gearing, payoff.cash
    for p in range(level.size):
        blurs[p] = 0.0
    for j in range(gradient.shape[0]):
        row = gradient[j]
        for p in range(level.size):
            blurs[p] += row[p] * row[p]
    for p in range(level.size):
        blur = math.sqrt(blurs[p]) + SMALLEST_BLUR
        t = min(max(level[p] / blur, -FAR), FAR)
        step = normal_cdf(t) + normal_density(t) * t * (7.0 - t * t) * 0.125  # G'(t)
        ramp = level[p] * normal_cdf(t) + blur * normal_density(t) * (3.0 + t * t) * 0.125
        level[p] = gearing * ramp + cash * step


@kernel
def _fill(
    payoff: Payoff, outer: Floats, inner: Floats, moves: Floats, is_final: bool, work: Floats, out: Floats
) -> None:
    """Term i at point (q, p) is outer[i, q] inner[i, p]. work is (d + 2, points in a line)."""
    term, spare, gradient, sign, strike = work[0], work[1], work[2:], payoff.sign, payoff.strike
    for q in range(out.shape[0]):
        level = out[q]
        for i in range(outer.shape[0]):
            factors, scale, kept = inner[i], outer[i, q], 1.0 if i else 0.0
            for p in range(level.size):
                term[p] = scale * factors[p]
            if i and payoff.side != SUM:
                _add_term(payoff, term, moves[i], level, gradient, spare)
                continue
            for p in range(level.size):
                level[p] = level[p] + term[p] if i else term[p]
            for j in range(gradient.shape[0]):
                row, move = gradient[j], moves[i, j]
                for p in range(level.size):
                    row[p] = kept * row[p] + term[p] * move
        for p in range(level.size):
            level[p] = sign * (level[p] - strike)
        if is_final:
            _pay(payoff, level, gradient, spare)


class Tabulated:
    """Payoffs with the same exposures, over the product of some axes, blurred this far along each."""

    def __init__(self, exposures: Floats, axes: Sequence[Floats], blurs: Floats) -> None:
        self.shape = tuple(map(len, axes))
        cut = next((k for k in range(len(axes) - 1, 0, -1) if math.prod(self.shape[k:]) >= LINE_POINTS), 0)
        self._outer = np.exp([linear_form(row[:cut], axes[:cut]).ravel() for row in exposures])
        self._inner = np.exp([linear_form(row[cut:], axes[cut:]).ravel() for row in exposures])
        self._moves = np.ascontiguousarray(exposures * blurs)
        self._work = np.zeros((len(axes) + 2, self._inner.shape[1]))

    def __call__(self, payoff: Payoff, *, is_final: bool = True) -> Floats:
        """The payoff; or, if not final, the gain sign * (B - strike) from exercising."""
        out = np.empty((self._outer.shape[1], self._inner.shape[1]))
        _fill(payoff, self._outer * payoff.terms[:, None], self._inner, self._moves, is_final, self._work, out)
        return out.reshape(self.shape)


@kernel
def _add_squared_differences(values: Floats, stride: int, squares: Floats) -> None:
    ahead, middle = values[2 * stride :], squares[stride:]
    for p in range(ahead.size):
        middle[p] += (ahead[p] - values[p]) ** 2


@kernel
def _add_positive_parts(gains: Floats, squares: Floats, blur: float, values: Floats) -> None:
    for p in range(values.size):
        values[p] += _positive_part(gains[p], 0.5 * blur * math.sqrt(squares[p]) + SMALLEST_BLUR)


def exercise(values: Floats, gains: Floats, blur: float) -> None:
    """values = max(values, gains), blurred over so many cells. Differences wrap round the faces."""
    gains -= values
    squares = np.zeros(values.size)
    for axis in range(values.ndim):
        _add_squared_differences(gains.reshape(-1), math.prod(values.shape[axis + 1 :]), squares)
    _add_positive_parts(gains.reshape(-1), squares, blur, values.reshape(-1))
