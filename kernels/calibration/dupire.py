"""Dupire's (1994) forward equation, with its derivatives in the local volatility's coefficients.

With x = K / F and c = C / (D F), it is c_xx = W c_t, where W = 2 / (sigma x)^2, from c = (1 - x)+. What is carried is
the time value c - (1 - x)+, which keeps small puts accurate. Numerov's weights on the right make three-point
differences of fourth order, and the steps are TR-BDF2's. So a few hundred nodes are close enough to the continuous
model that a fit on them is a fit of that model.
"""

import math
from typing import NamedTuple

import numpy as np

from kernels.arrays import Floats, Integers
from kernels.calibration.cubics import POINTS, cubic_weights
from kernels.compiling import inlined, kernel
from kernels.finite_difference.lines import ABOVE, BELOW, CENTRE
from kernels.finite_difference.tr_bdf2 import IMPLICIT, OF_STAGE, OF_START

SPACING = 0.04  # of the nodes, in asinh(k / the first expiry's deviation)
WIDEST_CELL = 0.1  # in k. Numerov's weights need neighbouring cells in x to be alike
# Added to every right side. Far tails would otherwise decay into subnormal numbers, which are a hundred times slower.
FLOOR = 1e-200


def _one_side(scale: float, reach: float) -> Floats:
    widest = math.acosh(max(WIDEST_CELL / (SPACING * scale), 1.0))
    graded = scale * np.sinh(np.arange(1, min(widest, math.asinh(reach / scale)) / SPACING + POINTS) * SPACING)
    cell = graded[-1] - graded[-2]
    return np.append(graded, np.arange(graded[-1] + cell, reach + cell, cell))


class StrikeReading(NamedTuple):
    """Time values at some strikes, as Lagrange's cubics through the nodes around each."""

    nodes: Integers  # (strikes, POINTS)
    weights: Floats
    across: Floats  # (strikes,): the payoff on any nodes beyond the forward, without which the kink would show

    def of(self, values: Floats) -> Floats:
        """(strikes, columns), from (nodes, columns); `across` is yet to be added to a price."""
        return (self.weights[:, None] @ values[self.nodes])[:, 0]


class StrikeGrid:
    """Nodes in k = log x that are dense near the forward, which is one of them. The two ends keep a time value of 0."""

    def __init__(self, scale: float, lowest: float, highest: float) -> None:
        below = _one_side(scale, -lowest)
        self.moneyness = np.concatenate([-below[::-1], [0.0], _one_side(scale, highest)])
        self.x, self.forward = np.exp(self.moneyness), below.size
        down, up = np.diff(self.x[:-1]), np.diff(self.x[1:])
        left, right = (down + up - up * up / down) / 12, (down + up - down * down / up) / 12
        ends = ((0, 0), (1, 1))
        self._masses = np.pad([left, (down + up) / 2 - left - right, right], ends)
        self._differences = np.pad([1 / down, -1 / down - 1 / up, 1 / up], ends)

    def today(self) -> Floats:
        """(nodes,). The scheme sees a kink to fourth order only if its node starts a twelfth of a cell higher."""
        values = np.zeros(self.x.size)
        values[self.forward] = (self.x[self.forward + 1] - self.x[self.forward - 1]) / 24
        return values

    def reading(self, moneyness: Floats) -> StrikeReading:
        first = np.clip(np.searchsorted(self.moneyness, moneyness) - POINTS // 2, 0, self.x.size - POINTS)
        nodes = first[:, None] + np.arange(POINTS)
        at = self.x[nodes]
        weights = cubic_weights(at, np.exp(moneyness))
        payoffs = np.maximum(np.where(moneyness < 0, -1.0, 1.0)[:, None] * (1 - at), 0.0)
        return StrikeReading(nodes, weights, (weights * payoffs).sum(axis=1))

    def march(self, values: Floats, tangents: Floats, thetas: Floats, basis: Floats, years: float, steps: int) -> None:
        """Moves the time values (nodes,) and their derivatives (nodes, coefficients) on in place, under one volatility.

        `thetas` (nodes,) is its logarithm, and `basis` (nodes, coefficients) holds the derivatives of that.
        """
        slowness = 2 * np.exp(-2 * (thetas + self.moneyness))
        masses, length = self._masses.copy(), IMPLICIT * years / steps
        masses[BELOW, 1:] *= slowness[:-1]
        masses[CENTRE] *= slowness
        masses[ABOVE, :-1] *= slowness[1:]
        step = _ImplicitStep(masses, masses - length * self._differences, basis, self.forward, length)
        _march(step, steps, values[:, None], tangents, np.zeros((2, values.size, 1)), np.zeros((3, *tangents.shape)))


class _ImplicitStep(NamedTuple):
    """(M W - length x differences) after = M W before + length x the payoff's kink. Bands are (3, nodes)."""

    masses: Floats
    matrix: Floats  # once factorised: each row over its pivot, with the pivot's reciprocal in the centre
    basis: Floats
    kink: int
    length: float


@inlined
def _factorise(matrix: Floats) -> None:
    for i in range(1, matrix.shape[1] - 1):
        reciprocal = 1.0 / (matrix[CENTRE, i] - matrix[BELOW, i] * matrix[ABOVE, i - 1])
        matrix[BELOW, i] *= reciprocal
        matrix[ABOVE, i] *= reciprocal
        matrix[CENTRE, i] = reciprocal


@kernel
def _solve(step: _ImplicitStep, kink: float, before: Floats, after: Floats) -> None:
    """Every column of (nodes, columns) at once, by Thomas's algorithm."""
    masses, matrix, last = step.masses, step.matrix, before.shape[0] - 1
    for i in range(1, last):
        scale, behind = matrix[CENTRE, i], matrix[BELOW, i]
        below, centre, above = scale * masses[BELOW, i], scale * masses[CENTRE, i], scale * masses[ABOVE, i]
        source = scale * kink if i == step.kink else FLOOR
        lower, own, upper, done, out = before[i - 1], before[i], before[i + 1], after[i - 1], after[i]
        for j in range(out.size):
            out[j] = source + below * lower[j] + centre * own[j] + above * upper[j] - behind * done[j]
    for i in range(last - 1, 0, -1):
        ahead, done, out = matrix[ABOVE, i], after[i + 1], after[i]
        for j in range(out.size):
            out[j] -= ahead * done[j]


@kernel
def _implicit(
    step: _ImplicitStep, values: Floats, tangents: Floats, new_values: Floats, new_tangents: Floats, spare: Floats
) -> None:
    """A coefficient's derivative takes the same step, with the source 2 x its basis function x the price's change."""
    _solve(step, step.length, values, new_values)
    for i in range(values.shape[0]):
        change, own, basis, out = 2 * (new_values[i, 0] - values[i, 0]), tangents[i], step.basis[i], spare[i]
        for j in range(out.size):
            out[j] = own[j] + change * basis[j]
    _solve(step, 0.0, spare, new_tangents)


@kernel
def _backward_difference(start: Floats, midway: Floats, out: Floats) -> None:
    """The second stage's right side. The trapezoid's stage is 2 x `midway` - `start`."""
    for i in range(out.shape[0]):
        first, second, row = start[i], midway[i], out[i]
        for j in range(row.size):
            row[j] = 2 * OF_STAGE * second[j] - (OF_STAGE + OF_START) * first[j]


@kernel
def _march(step: _ImplicitStep, steps: int, values: Floats, tangents: Floats, stages: Floats, work: Floats) -> None:
    _factorise(step.matrix)
    for _ in range(steps):
        _implicit(step, values, tangents, stages[0], work[0], work[2])
        _backward_difference(values, stages[0], stages[1])
        _backward_difference(tangents, work[0], work[1])
        _implicit(step, stages[1], work[1], values, tangents, work[2])
