"""A local volatility that is a fitted table of splines. Its schema keeps it positive and bounded."""

import math

import numpy as np

from kernels.arrays import Floats
from kernels.models.spline_volatility import SplineSlices, rough_spline_cells, spline_volatilities
from schemas.limits import MAX_YEARS
from schemas.local_volatility import VolatilityTable
from workers.pricers.models.volatility_function import (
    LOWEST_PRICE,
    Breakpoints,
    Region,
    SplineTable,
    VolatilityFunction,
)

FOR_EVER = 3 * MAX_YEARS  # beyond any time that is asked for


class TableVolatility(VolatilityFunction):
    """The last slice goes on for ever, and its log forward at the same slope."""

    def __init__(self, table: VolatilityTable) -> None:
        rows = [(each.time, math.log(each.forward), each.scale, each.start, each.spacing) for each in table.slices]
        times, logs, scales, starts, spacings = np.array(rows).T.copy()
        offsets = np.cumsum([0, *(len(each.coefficients) for each in table.slices)])
        coefficients = np.array([value for each in table.slices for value in each.coefficients])
        self._slices = SplineSlices(np.append(times[:-1], np.inf), scales, starts, spacings, offsets, coefficients)
        times, logs = np.append(0.0, times), np.append(math.log(table.spot), logs)
        last = logs[-1] + (FOR_EVER - times[-1]) * (logs[-1] - logs[-2]) / (times[-1] - times[-2])
        self._times, self._log_forwards = np.append(times, FOR_EVER), np.append(logs, last)
        self.table = SplineTable(self._slices, self._times, self._log_forwards)
        self.log_forward = self.table.log_forward

    def __call__(self, times: Floats, prices: Floats) -> Floats:
        values = np.array(np.log(np.maximum(prices, LOWEST_PRICE)) - self.log_forward(times), order="C", copy=None)
        slices = np.searchsorted(self._slices.ends, times)
        # The kernel is quickest on long rows that lie in one slice.
        has_rows = values.ndim and np.shape(times)[-1:] in ((), (1,))
        each = np.full((*values.shape[:-1], 1) if has_rows else values.shape, slices).ravel()
        if values.size:
            spline_volatilities(self._slices, each, values.reshape(each.size, -1))
        return values

    def breakpoints(self, region: Region) -> Breakpoints:
        return Breakpoints([time for time in self._slices.ends.tolist() if region.start < time < region.end], [])

    def unresolved(self, times: Floats, prices: Floats) -> Floats | None:
        times, found = np.array(times, np.float64), np.zeros((times.size - 1, prices.size - 1))
        at_edges = self.log_forward(times)
        forwards = np.array([np.minimum(at_edges[:-1], at_edges[1:]), np.maximum(at_edges[:-1], at_edges[1:])])
        is_inside = (self._times > times[0]) & (self._times < times[-1])
        steps = np.searchsorted(times, self._times[is_inside]) - 1
        np.minimum.at(forwards[0], steps, self._log_forwards[is_inside])
        np.maximum.at(forwards[1], steps, self._log_forwards[is_inside])
        rough_spline_cells(self._slices, times, forwards, np.log(np.maximum(prices, LOWEST_PRICE)), found)
        return found if found.any() else None

    def least(self, region: Region) -> float:
        return math.exp(self._slices.coefficients.min())

    def largest(self, region: Region) -> float:
        return math.exp(self._slices.coefficients.max())

    def check(self, region: Region) -> None:
        return None
