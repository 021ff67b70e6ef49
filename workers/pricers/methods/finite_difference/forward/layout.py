"""Where the grids of Dupire's forward equation have their nodes and their steps, and what is read off them."""

import math
from typing import NamedTuple

import numpy as np

from kernels.arrays import Floats, Integers
from kernels.estimate import EPSILON
from kernels.finite_difference.dupire import PRICE, RHO, ForwardSteps, solve_forward
from kernels.finite_difference.scheme import Pacer
from kernels.finite_difference.strike_mesh import StrikeMesh, readings_of, strike_mesh
from kernels.models.spline_volatility import rough_spline_cells
from workers.pricers.methods.finite_difference.errors import rough_deviations
from workers.pricers.methods.finite_difference.forward.problem import ForwardOptions, TablePath

CELLS_PER_UNIT = 4.0  # of z, at level 0
STEPS_PER_UNIT = 5.0  # of asinh(deviation / the first one that is resolved), at level 0
NARROWEST = 1e-3  # of the mesh's centre, in deviations at the shortest maturity


class _Moments(NamedTuple):
    """The ends of one level's steps."""

    steps: ForwardSteps
    roots: Floats  # (moments,): the number of the period, plus the root of the share of it that has passed
    before: Integers  # (knots,): the moments before and after each one's dividend
    after: Integers


class ForwardLayout:
    """The grids that serve these ascending maturities. Each level has twice the cells and steps.

    Steps are even in the deviation until the first, which keeps the order after the payoff's kink, and later grow with
    the variance so far. A jump in the volatility leaves a layer in time that is thin, and gone by the next knot. So
    only where a maturity lies between two knots do the steps start short again.
    """

    def __init__(self, path: TablePath, maturities: Floats) -> None:
        self.path, variances = path, path.variances
        at_shortest = math.sqrt(np.interp(maturities[0], path.times, variances))
        first = max(min(at_shortest, math.sqrt(variances[1])), NARROWEST * at_shortest)
        self._width = max(min(first, path.table.slices.scales[path.slices].min()), NARROWEST * at_shortest)
        self._clock = np.arcsinh(np.sqrt(variances) / first)
        inside = np.searchsorted(maturities, path.times[1:]) - np.searchsorted(maturities, path.times[:-1], "right")
        self._powers = np.where((inside > 0) & (path.times[:-1] > 0), 2, 1)
        self._counts = self._powers * np.maximum(np.rint(STEPS_PER_UNIT * np.diff(self._clock)), 1).astype(np.int64)

    def mesh(self, level: int) -> StrikeMesh:
        return strike_mesh(self._width, CELLS_PER_UNIT, level)

    def step_count(self, level: int, horizon: float) -> int:
        return int(self._counts[: np.searchsorted(self.path.times, horizon)].sum()) << level

    def cells(self, level: int) -> int:
        return (self.mesh(0).z.size - 1) << level

    def _steps(self, level: int) -> _Moments:
        path, counts, is_paid = self.path, self._counts << level, self.path.dividends[1:] > 0
        after = np.append(0, np.cumsum(counts + is_paid))
        periods = np.repeat(np.arange(counts.size), counts + is_paid)
        taken = np.arange(1, after[-1] + 1) - after[periods]
        even = np.minimum(taken / counts[periods], 1.0) ** self._powers[periods]
        # The variance is sinh^2 of the clock, and sinh^2 (a + b) - sinh^2 a = sinh b sinh (2 a + b).
        start, length = self._clock[periods], np.maximum(np.diff(self._clock)[periods], EPSILON)
        shares = (
            np.sinh(even * length)
            * np.sinh(2 * start + even * length)
            / (np.sinh(length) * np.sinh(2 * start + length))
        )
        times = np.append(0.0, (1 - shares) * path.times[periods] + shares * path.times[periods + 1])
        drops = np.where(taken > counts[periods], 1 - path.stripped[periods + 1] / path.stripped[periods], 0.0)
        offsets = path.offsets(0.5 * (times[1:] + times[:-1]), periods)
        steps = ForwardSteps(times, path.slices[periods], offsets, drops)
        return _Moments(steps, np.append(0.0, periods + np.sqrt(shares)), after - np.append(False, is_paid), after)

    def solve(self, level: int, options: ForwardOptions, kinds: Integers, pacer: Pacer) -> Floats:
        """(kinds, options): the prices, and their derivatives times the spot to the same power."""
        mesh, (steps, roots, before, after) = self.mesh(level), self._steps(level)
        times, (signs, logs, amounts, maturities, _) = self.path.times, options
        knots = np.searchsorted(times, maturities)
        spans = np.where(times[knots] == maturities, after[knots], [after[knots - 1], before[knots]])
        places = knots - 1 + np.sqrt((maturities - times[knots - 1]) / np.diff(times)[knots - 1])
        readings = readings_of(mesh, logs, amounts, roots, places, spans)
        read, parities = solve_forward(self.path.table.slices, mesh, steps, kinds, readings, pacer)
        # A call less a put is linear in the strike.
        slopes = np.outer(kinds == RHO, maturities) - (kinds == PRICE)[:, None]
        intercepts = parities[:, readings.moments]
        forward_contracts = amounts[0] * (intercepts + slopes * np.exp(logs)) + amounts[1] * slopes
        return read + np.where((signs > 0) == readings.is_put, signs, 0.0) * forward_contracts

    def unresolved(self, level: int) -> Floats:
        """(knots,): how far features that this level may miss can have moved a call by then, over the forward."""
        path, mesh, (steps, _, _, after) = self.path, self.mesh(level), self._steps(level)
        periods, found = np.arange(path.slices.size), np.zeros(path.times.size)
        starts, ends = path.offsets(path.times[:-1], periods), path.offsets(path.times[1:], periods)
        # In one step the table moves by up to this much against the mesh. It is judged where it starts and ends.
        moves = np.abs(ends - starts) * np.maximum.reduceat(np.diff(steps.times), after[:-1]) / np.diff(path.times)
        roughness = np.zeros((2, periods.size, mesh.z.size - 1))
        for offsets, rough in zip((starts, ends), roughness, strict=True):
            centres = np.array([-offsets - moves / 2, -offsets + moves / 2])
            rough_spline_cells(path.table.slices, path.market.age + path.times, centres, mesh.logs, rough)
        if roughness.any():
            volatilities = path.volatilities(0.5 * (mesh.logs[1:] + mesh.logs[:-1]))
            found[1:] = rough_deviations(
                path.times, mesh.logs, volatilities, roughness.max(axis=0), (0.0, 0.0)
            ).cumsum()
        return found
