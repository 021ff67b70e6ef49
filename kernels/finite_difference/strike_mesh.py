"""Nodes in the strike for Dupire's equation, and how options are read between its nodes and its steps.

The nodes are even in z = asinh(k / width), where k = log x and x = strike / forward. That is how a fitted table places
its knots, and it gives every maturity about as many nodes across its own deviation.
"""

import math
from typing import NamedTuple

import numpy as np

from kernels.arrays import Flags, Floats, Integers
from kernels.compiling import inlined, kernel
from kernels.finite_difference.interpolation import derivative_weights

FARTHEST = 27.0  # the mesh reaches at least this far in k each way, which leaves under 2e-12 of the forward beyond it
IN_STRIKE, IN_TIME = 6, 4  # the points of Lagrange's polynomials


class StrikeMesh(NamedTuple):
    """One level's nodes. The middle one is the forward."""

    width: float
    spacing: float  # in z
    z: Floats  # (nodes,)
    logs: Floats  # k
    strikes: Floats  # x
    down: Floats  # the cell below each node, over its x
    up: Floats


def strike_mesh(width: float, density: float, level: int) -> StrikeMesh:
    """With `density` cells for each unit of z at level 0. Each level halves them."""
    half, spacing = math.ceil(density * math.asinh(FARTHEST / width)) << level, 1 / (density * 2**level)
    z = spacing * np.arange(-half - 1, half + 2)
    logs = width * np.sinh(z)
    cells = np.diff(logs)
    return StrikeMesh(
        width, spacing, z[1:-1], logs[1:-1], np.exp(logs[1:-1]), -np.expm1(-cells[:-1]), np.expm1(cells[1:])
    )


@inlined
def stencil_in_strike(mesh: StrikeMesh, k: float, weights: Floats) -> int:
    """The first of the nodes around k. Fills weights (3, `IN_STRIKE`), for a function and its derivatives in z."""
    z = min(max(math.asinh(k / mesh.width), mesh.z[0]), mesh.z[-1])
    first = min(max(int((z - mesh.z[0]) / mesh.spacing) + 1 - IN_STRIKE // 2, 0), mesh.z.size - IN_STRIKE)
    derivative_weights(mesh.z[first : first + IN_STRIKE], z, weights)
    return first


class Readings(NamedTuple):
    """Each option as a sum over a few nodes at a few moments, by ascending maturity."""

    is_put: Flags  # (options,): whether puts are read, as they are out of the money there
    nodes: Integers  # the first
    in_strike: Floats  # (options, `IN_STRIKE`)
    moments: Integers  # the first
    in_time: Floats  # (options, `IN_TIME`)


def readings_of(
    mesh: StrikeMesh, logs: Floats, amounts: Floats, roots: Floats, places: Floats, spans: Integers
) -> Readings:
    """Of amounts[0] f + amounts[1] df/dx at each option's log strike.

    Prices are interpolated in a coordinate of time that rises with it: `roots` (moments,) at the ends of the steps, and
    `places` at the maturities. It keeps within `spans` (2, options), a first and a last moment around each.
    """
    count, nearest = logs.size, np.searchsorted(roots, places) - IN_TIME // 2
    moments = np.maximum(np.minimum(nearest, spans[1] + 1 - IN_TIME), spans[0])
    in_strike, in_time = np.empty((count, IN_STRIKE)), np.zeros((count, IN_TIME))
    found = Readings(logs < 0, np.empty(count, np.int64), in_strike, moments, in_time)
    _weigh_in_strike(mesh, logs, amounts, found, np.empty((3, IN_STRIKE)))
    _weigh_in_time(roots, places, spans[1], found, np.empty((3, IN_TIME)))
    return found


@kernel
def _weigh_in_strike(mesh: StrikeMesh, logs: Floats, amounts: Floats, found: Readings, weights: Floats) -> None:
    for n in range(logs.size):
        found.nodes[n] = stencil_in_strike(mesh, logs[n], weights)
        per_z = amounts[1, n] * math.exp(-logs[n]) / math.hypot(mesh.width, logs[n])
        for j in range(IN_STRIKE):
            found.in_strike[n, j] = amounts[0, n] * weights[0, j] + per_z * weights[1, j]


@kernel
def _weigh_in_time(roots: Floats, places: Floats, lasts: Integers, found: Readings, weights: Floats) -> None:
    for n in range(places.size):
        first = found.moments[n]
        size = min(lasts[n] + 1 - first, IN_TIME)
        derivative_weights(roots[first : first + size], places[n], weights)
        for j in range(size):
            found.in_time[n, j] = weights[0, j]
