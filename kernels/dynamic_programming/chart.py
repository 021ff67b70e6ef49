"""The coordinates in which a value is fitted."""

from typing import NamedTuple

import numpy as np

from kernels.arrays import Flags, Floats
from kernels.compiling import kernel
from kernels.elementary.exponential import exp, log

SMALLEST_LEVEL = 1e-300
BLOCK = 128  # points that are worked on side by side


class Chart(NamedTuple):
    """Each variable or its logarithm x_k, then any blends of them: log(sum exp(b (x_k + a_k))) / b.

    With b = 1 a blend is the logarithm of a basket, and as b grows or falls it tends to that of a max or a min.
    A value that bends along such a level is nearly a polynomial in it, and far from one in the x_k.
    """

    logs: Flags  # (variables,)
    blends: Floats  # (blends, variables + 1): the a_k, then b

    @classmethod
    def of(cls, logs: Flags) -> "Chart":
        return cls(logs, np.empty((0, logs.size + 1)))

    @property
    def size(self) -> int:
        return self.logs.size + len(self.blends)

    def __call__(self, states: Floats) -> Floats:
        """(variables, n) -> (size, n)"""
        points = np.empty((self.size, states.shape[1]))
        _chart(np.require(states, float, ["C", "W"]), self.logs, self.blends, np.empty(BLOCK), points)
        return points


@kernel
def _blend(points: Floats, first: int, blend: Floats, peaks: Floats, out: Floats) -> None:
    variables, sharpness = blend.size - 1, blend[-1]
    for p in range(out.size):
        peaks[p], out[p] = -np.inf, 0.0
    for k in range(variables):
        row, offset = points[k, first:], blend[k]
        for p in range(out.size):
            peaks[p] = max(peaks[p], sharpness * (row[p] + offset))
    for k in range(variables):
        row, offset = points[k, first:], blend[k]
        for p in range(out.size):
            out[p] += exp(sharpness * (row[p] + offset) - peaks[p])
    for p in range(out.size):
        out[p] = (peaks[p] + log(out[p])) / sharpness


@kernel
def _chart(states: Floats, logs: Flags, blends: Floats, peaks: Floats, points: Floats) -> None:
    for k in range(logs.size):
        given, out = states[k], points[k]
        if logs[k]:
            for p in range(out.size):
                out[p] = log(max(given[p], SMALLEST_LEVEL))
        else:
            for p in range(out.size):
                out[p] = given[p]
    for first in range(0, states.shape[1], BLOCK):
        for number in range(blends.shape[0]):
            _blend(points, first, blends[number], peaks, points[logs.size + number, first : first + BLOCK])
