"""Values between a mesh's nodes, by Lagrange's polynomial through the nearest ones."""

from typing import NamedTuple

import numpy as np

from kernels.arrays import Floats
from kernels.compiling import inlined, kernel

AT_THE_SPOT = 6  # nodes: gamma then has an error of fourth order
AFTER_A_DIVIDEND = 4


class Stencil(NamedTuple):
    """The weights that give a function and its first two derivatives at one point."""

    nodes: slice
    weights: Floats  # (3, nodes)


def stencil_at(prices: Floats, within: slice, price: float) -> Stencil:
    size = min(AT_THE_SPOT, within.stop - within.start)
    first = min(max(int(prices.searchsorted(price)) - size // 2, within.start), within.stop - size)
    weights = np.empty((3, size))
    derivative_weights(prices[first : first + size], price, weights)
    return Stencil(slice(first, first + size), weights)


@kernel
def derivative_weights(nodes: Floats, point: float, weights: Floats) -> None:
    """Fills a `Stencil`'s weights on these nodes."""
    for j in range(nodes.size):
        value, first, second = 1.0, 0.0, 0.0
        for m in range(nodes.size):
            if m != j:
                scale, offset = 1.0 / (nodes[j] - nodes[m]), point - nodes[m]
                second = (second * offset + 2.0 * first) * scale
                first = (first * offset + value) * scale
                value *= offset * scale
        weights[0, j], weights[1, j], weights[2, j] = value, first, second


@inlined
def _lagrange_weight(prices: Floats, first: int, size: int, j: int, point: float) -> float:
    above = below = 1.0
    for m in range(first, first + size):
        if m != j:
            above *= point - prices[m]
            below *= prices[j] - prices[m]
    return above / below


@kernel
def resample(prices: Floats, values: Floats, first: int, last: int, targets: Floats, out: Floats) -> None:
    """Fills out (lines, targets) from the values (lines, nodes) on nodes first to last; linear beyond those.

    The targets must be ascending.
    """
    out[:] = 0.0
    above = first
    for i in range(targets.size):
        while above < last and prices[above] < targets[i]:
            above += 1
        size = min(AFTER_A_DIVIDEND, last + 1 - first) if prices[first] <= targets[i] <= prices[last] else 2
        start = min(max(above - size // 2, first), last + 1 - size)
        for j in range(start, start + size):
            weight = _lagrange_weight(prices, start, size, j, targets[i])
            for line in range(values.shape[0]):
                out[line, i] += weight * values[line, j]
