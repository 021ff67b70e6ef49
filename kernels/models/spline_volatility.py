"""A local volatility in slices of time: sigma = exp(theta(z)), z = asinh(log(S / F(t)) / scale).

Each slice's theta is a uniform cubic B-spline, flat outside its range. A B-spline lies between the least and the
greatest of its nearby coefficients, and its second derivative between their second differences (de Boor 1978).
"""

import math
from typing import NamedTuple

import numpy as np

from kernels.arrays import Floats, Integers
from kernels.compiling import inlined, kernel
from kernels.elementary.exponential import exp, log
from kernels.timeline import TIE

DEGREE = 3
RESOLVED_KNOTS = 1.0  # a cell that spans no more knot intervals than this holds no feature of its own


class SplineSlices(NamedTuple):
    """Slice j holds on (ends[j - 1], ends[j]], and its coefficients are those from offsets[j] to offsets[j + 1]."""

    ends: Floats  # (slices,); the last is infinite
    scales: Floats
    starts: Floats
    spacings: Floats
    offsets: Integers  # (slices + 1,)
    coefficients: Floats


@inlined
def _position(table: SplineSlices, j: int, moneyness: float) -> float:
    """In knot intervals from the spline's start, before clipping."""
    x = moneyness / table.scales[j]
    return (math.copysign(log(abs(x) + math.sqrt(1.0 + x * x)), x) - table.starts[j]) / table.spacings[j]


@inlined
def _clipped(position: float, intervals: int) -> float:
    return min(position, intervals) if position > 0 else 0.0


@kernel
def slice_volatilities(table: SplineSlices, j: int, row: Floats) -> None:
    """Turns log(S / F) into slice j's volatility, in place."""
    c = table.coefficients[table.offsets[j] : table.offsets[j + 1]]
    for p in range(row.size):
        row[p] = _position(table, j, row[p])
    for p in range(row.size):
        u = _clipped(row[p], c.size - DEGREE)
        i = min(int(u), c.size - DEGREE - 1)
        x = u - i
        y = 1.0 - x
        early = c[i] * y * y * y + c[i + 1] * (4.0 + x * x * (3.0 * x - 6.0))
        row[p] = (early + c[i + 2] * (4.0 + y * y * (3.0 * y - 6.0)) + c[i + 3] * x * x * x) / 6.0
    for p in range(row.size):
        row[p] = exp(row[p])


@kernel
def spline_volatilities(table: SplineSlices, slices: Integers, values: Floats) -> None:
    """`slice_volatilities` on (rows, points), each row in one of the `slices`."""
    for k in range(slices.size):
        slice_volatilities(table, slices[k], values[k])


@inlined
def _log_range(table: SplineSlices, j: int, low: float, high: float) -> tuple[float, float, float]:
    """Between two log moneynesses: the least and the greatest theta, and its distance from a resolved function."""
    c = table.coefficients[table.offsets[j] : table.offsets[j + 1]]
    intervals, near, far = c.size - DEGREE, _position(table, j, low), _position(table, j, high)
    first, last = _clipped(near, intervals), _clipped(far, intervals)
    begin, end = min(int(first), intervals - 1), min(int(last), intervals - 1) + DEGREE
    least, greatest, curvature = min(c[begin], c[end]), max(c[begin], c[end]), 0.0
    for i in range(begin + 1, end):
        least, greatest = min(least, c[i]), max(greatest, c[i])
        curvature = max(curvature, abs(c[i - 1] - 2.0 * c[i] + c[i + 1]))
    if first == last or far - near <= RESOLVED_KNOTS * min(1.0, 1.0 / table.spacings[j]):
        return least, greatest, 0.0
    # It is nearly a line in z, and z one in the log price, only over a short stretch with neither end of the spline.
    is_inside = first == near and last == far and (far - near) * table.spacings[j] <= 1.0
    return least, greatest, min(greatest - least, curvature * (far - near) ** 2 / 8 if is_inside else math.inf)


@kernel
def rough_spline_cells(table: SplineSlices, times: Floats, forwards: Floats, logs: Floats, found: Floats) -> None:
    """Fills (times - 1, prices - 1), from the log prices and the least and greatest log F in each step (2, steps)."""
    for i in range(times.size - 1):
        margin = min(TIE, 0.25 * (times[i + 1] - times[i]))
        first, last = np.searchsorted(table.ends, times[i] + margin), np.searchsorted(table.ends, times[i + 1] - margin)
        scale, resolved = table.scales[first], RESOLVED_KNOTS * min(table.spacings[first], 1.0)
        for k in range(logs.size - 1):
            low, high = logs[k] - forwards[1, i], logs[k + 1] - forwards[0, i]
            nearest = max(low, -high, 0.0)
            if first == last and (high - low) ** 2 <= resolved**2 * (scale * scale + nearest * nearest):
                continue
            least, greatest, distance = math.inf, -math.inf, 0.0
            for j in range(first, last + 1):
                lower, upper, distance = _log_range(table, j, low, high)
                least, greatest = min(least, lower), max(greatest, upper)
            found[i, k] = -math.exp(greatest) * math.expm1(-distance if first == last else least - greatest)


@kernel
def rough_spline_spans(table: SplineSlices, slices: Integers, lows: Floats, highs: Floats, found: Floats) -> None:
    """Fills (2, rows, points): the least volatility between two log moneynesses, and how far it is from resolved."""
    for k in range(slices.size):
        for p in range(lows.shape[1]):
            least, greatest, distance = _log_range(table, slices[k], lows[k, p], highs[k, p])
            found[0, k, p], found[1, k, p] = math.exp(least), -math.exp(greatest) * math.expm1(-distance)
