"""Dupire's forward equation (1994) under a table of splines, by TR-BDF2.

With x = strike / forward and c = call / (discount x forward),

    c_t = L c = sigma^2 x^2 c_xx / 2,    c(0, x) = max(1 - x, 0).

The `PRICE` row holds c - max(1 - x, 0), which keeps small puts accurate. L does not depend on the spot, so `DELTA` and
`GAMMA` solve the same equation from a step and from a point mass. `VEGA` and `RHO` solve it from 0, with the sources
sigma x^2 c_xx and -x c_x. All share one factorisation. At the mesh's two ends L is 0.
"""

import math
from typing import NamedTuple

import numpy as np

from kernels.arrays import Floats, Integers
from kernels.compiling import kernel
from kernels.finite_difference.scheme import WORK_BETWEEN_PAUSES, Pacer
from kernels.finite_difference.strike_mesh import IN_STRIKE, IN_TIME, Readings, StrikeMesh, stencil_in_strike
from kernels.finite_difference.tr_bdf2 import IMPLICIT, OF_STAGE, SAME_STEP
from kernels.models.spline_volatility import SplineSlices, slice_volatilities

PRICE, DELTA, GAMMA, VEGA, RHO = range(5)  # the kinds of row; the first row is always the price's
SAME_OFFSET = (
    1e-11  # of a slice's knot spacing at its centre: steps that the table moves less between share a volatility
)
NORMAL = 1e-150  # added in each solve, so that tails stay clear of subnormal numbers, which are slow


class ForwardSteps(NamedTuple):
    """From each moment to the next. A cash dividend is a step of no length."""

    times: Floats  # (steps + 1,)
    slices: Integers  # (steps,): of the table
    offsets: Floats  # log(forward / the table's forward), in the middle
    drops: Floats  # a dividend over the forward before it, or 0


class _Work(NamedTuple):
    """The first four are (nodes,), and hold the factors of I - weight L."""

    volatilities: Floats
    pivots: Floats  # their inverses
    below: Floats  # over the pivot
    above: Floats
    stages: Floats  # (rows, nodes)
    weights: Floats  # (3, `IN_STRIKE`)


class ForwardValues(NamedTuple):
    """What a solve gives for each kind of row."""

    read: Floats  # (rows, options): of the options that are out of the money
    parities: Floats  # (rows, moments): call - put, as x falls to 0


def solve_forward(
    table: SplineSlices, mesh: StrikeMesh, steps: ForwardSteps, kinds: Integers, readings: Readings, pacer: Pacer
) -> ForwardValues:
    """Goes as far as the last reading."""
    size, centre = mesh.z.size, mesh.z.size // 2
    values, cells = np.zeros((kinds.size, size)), mesh.down[centre] + mesh.up[centre]
    values[kinds == DELTA, :centre], values[kinds == DELTA, centre] = 1.0, mesh.down[centre] / cells
    values[kinds == GAMMA, centre] = 2 / cells
    last = min(int(readings.moments[-1]) + IN_TIME - 1, steps.slices.size)
    found = ForwardValues(np.zeros((kinds.size, readings.nodes.size)), np.zeros((kinds.size, last + 1)))
    work = _Work(*np.empty((4, size)), np.empty_like(values), np.empty((3, IN_STRIKE)))  # type: ignore[call-arg]
    at_once = max(WORK_BETWEEN_PAUSES // values.size, 1)
    for first in range(0, last, at_once):
        _march(table, mesh, steps, first, min(first + at_once, last), kinds, values, work, readings, found)
        pacer.spend(at_once * values.size)
    return found


@kernel
def _factorise(mesh: StrikeMesh, weight: float, work: _Work) -> None:
    """A pivot is its row's coupling above plus an excess that is a sum of positive terms, so nothing cancels."""
    pivots, below, above, last = work.pivots, work.below, work.above, mesh.z.size - 1
    for i in range(last + 1):
        down, up = mesh.down[i], mesh.up[i]
        common = weight * work.volatilities[i] ** 2 / (down * up * (down + up))
        below[i], above[i] = common * up, common * down
    below[0] = above[0] = below[last] = above[last] = 0.0
    share = 1.0
    for i in range(last + 1):
        excess = 1.0 + below[i] * share
        pivot = 1.0 / (excess + above[i])
        pivots[i], below[i], above[i], share = pivot, below[i] * pivot, above[i] * pivot, excess * pivot


@kernel
def _solve(work: _Work, row: Floats) -> None:
    pivots, below, above, value = work.pivots, work.below, work.above, 0.0
    for i in range(row.size):
        value = below[i] * value + (pivots[i] * row[i] + NORMAL)
        row[i] = value
    for k in range(row.size):
        back = np.uint64(row.size - 1 - k)  # unsigned, which spares the index a test
        value = above[back] * value + row[back]
        row[back] = value


@kernel
def _add_source(mesh: StrikeMesh, kind: int, weight: float, volatilities: Floats, price: Floats, row: Floats) -> None:
    """Of `VEGA` or `RHO`, from x c_x in the cell on each side of a node."""
    centre = row.size // 2
    for i in range(1, row.size - 1):
        down, up = mesh.down[i], mesh.up[i]
        left = (price[i] - price[i - 1]) / down - (mesh.strikes[i] if i <= centre else 0.0)
        right = (price[i + 1] - price[i]) / up - (mesh.strikes[i] if i < centre else 0.0)
        source = 2.0 * volatilities[i] * (right - left) if kind == VEGA else -(up * left + down * right)
        row[i] += weight * source / (down + up)


@kernel
def _implicit_euler(mesh: StrikeMesh, kinds: Integers, weight: float, work: _Work, rows: Floats) -> None:
    centre = mesh.z.size // 2
    rows[PRICE, centre] += weight * work.volatilities[centre] ** 2 / (mesh.down[centre] + mesh.up[centre])
    for row in range(kinds.size):
        if kinds[row] >= VEGA:
            _add_source(mesh, kinds[row], weight, work.volatilities, rows[PRICE], rows[row])
        _solve(work, rows[row])


@kernel
def _step(mesh: StrikeMesh, kinds: Integers, weight: float, work: _Work, values: Floats) -> None:
    """An implicit Euler step reaches the middle of the trapezoid stage, and another the end of the backward one."""
    for row in range(kinds.size):
        own, middle = values[row], work.stages[row]
        for i in range(own.size):
            middle[i] = own[i]
    _implicit_euler(mesh, kinds, weight, work, work.stages)
    for row in range(kinds.size):
        own, middle = values[row], work.stages[row]
        for i in range(own.size):
            own[i] += 2.0 * OF_STAGE * (middle[i] - own[i])
    _implicit_euler(mesh, kinds, weight, work, values)


@kernel
def _interpolated(
    mesh: StrikeMesh, kind: int, row: Floats, first: int, weights: Floats, is_put: bool, time: float
) -> float:
    """A weighted sum of a row's values for the put or for the call, each of which is smooth across the forward."""
    total = 0.0
    for i in range(first, first + IN_STRIKE):
        value = row[i]
        if kind == PRICE and (mesh.logs[i] > 0) == is_put:
            value += abs(math.expm1(mesh.logs[i]))
        if is_put:
            value -= row[0] + (time * mesh.strikes[i] if kind == RHO else 0.0)
        total += weights[i - first] * value
    return total


@kernel
def _pay(mesh: StrikeMesh, kinds: Integers, drop: float, time: float, work: _Work, values: Floats) -> None:
    """C(K) after a dividend D is C(K + D) before it. The forward drops too, so the kink at x = 1 stays."""
    for i in range(mesh.z.size):
        k, is_put = math.log(drop + (1.0 - drop) * mesh.strikes[i]), mesh.logs[i] < 0
        first = stencil_in_strike(mesh, k, work.weights)
        for row in range(kinds.size):
            value = _interpolated(mesh, kinds[row], values[row], first, work.weights[0], is_put, time)
            if is_put:
                value += values[row, 0] + (time * math.exp(k) if kinds[row] == RHO else 0.0)
            work.stages[row, i] = value / (1.0 - drop)
    for row in range(kinds.size):
        for i in range(mesh.z.size):
            values[row, i] = work.stages[row, i]


@kernel
def _read(
    mesh: StrikeMesh,
    kinds: Integers,
    values: Floats,
    moment: int,
    time: float,
    readings: Readings,
    found: ForwardValues,
) -> None:
    for row in range(kinds.size):
        found.parities[row, moment] = values[row, 0] + (kinds[row] == PRICE)
    first, last = np.searchsorted(readings.moments, moment + 1 - IN_TIME), np.searchsorted(readings.moments, moment + 1)
    for n in range(first, last):
        node, is_put, in_time = readings.nodes[n], readings.is_put[n], readings.in_time[n, moment - readings.moments[n]]
        for row in range(kinds.size if in_time else 0):
            value = _interpolated(mesh, kinds[row], values[row], node, readings.in_strike[n], is_put, time)
            found.read[row, n] += in_time * value


@kernel
def _march(
    table: SplineSlices,
    mesh: StrikeMesh,
    steps: ForwardSteps,
    first: int,
    last: int,
    kinds: Integers,
    values: Floats,
    work: _Work,
    readings: Readings,
    found: ForwardValues,
) -> None:
    """Where the table moves with the forward, as a fitted one does, a slice's volatility is evaluated once."""
    held, offset, weight = -1, 0.0, 0.0
    if first == 0:
        _read(mesh, kinds, values, first, steps.times[0], readings, found)
    for k in range(first, last):
        j, wanted = steps.slices[k], IMPLICIT * (steps.times[k + 1] - steps.times[k])
        if steps.drops[k] > 0:
            _pay(mesh, kinds, steps.drops[k], steps.times[k], work, values)
        elif wanted > 0:
            if j != held or abs(steps.offsets[k] - offset) > SAME_OFFSET * table.scales[j] * table.spacings[j]:
                held, offset, weight = j, steps.offsets[k], 0.0
                for i in range(mesh.logs.size):
                    work.volatilities[i] = mesh.logs[i] + offset
                slice_volatilities(table, j, work.volatilities)
            if abs(wanted - weight) > SAME_STEP * wanted:
                weight = wanted
                _factorise(mesh, weight, work)
            _step(mesh, kinds, weight, work, values)
        _read(mesh, kinds, values, k + 1, steps.times[k + 1], readings, found)
