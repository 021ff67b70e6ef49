"""Expectations over several normal variables, by a lattice rule with a random shift for each state.

The result is unbiased whatever kinks the integrand has. So a residual measured against it is, on average, at least
the residual against the true expectation (Jensen), and counts the quadrature's error by itself.
"""

import math
from functools import cache

import numpy as np

from kernels.arrays import Floats
from kernels.compiling import kernel
from kernels.dynamic_programming.problem import Branch, Integrand
from kernels.elementary.exponential import exp
from kernels.elementary.normal import normal_quantile
from kernels.sampling.points import EDGE

# By the number of noises. Nodes come from a wider normal, whose weights fade at the cube's faces and so make the
# integrand periodic; in more dimensions uneven weights cost more than that gains.
WIDENING = (1.8, 1.5, 1.25, 1.1, 1.05)
FULL_WIDENING_FROM = 64  # nodes
SEARCH_WORK = 2**22  # numbers looked at in choosing one lattice
MOST_CANDIDATES = 256


@cache
def korobov_lattice(size: int, dimensions: int) -> Floats:
    """(dimensions, size): of the lattices k (1, a, a^2, ...) / size tried, that with the least worst-case error P2."""

    def lattice(multiplier: int) -> Floats:
        return np.outer([pow(multiplier, j, size) for j in range(dimensions)], np.arange(size)) % size / size

    def worst_case(multiplier: int) -> float:
        nodes = lattice(multiplier)
        return float((1 + 2 * math.pi**2 / dimensions * (nodes * nodes - nodes + 1 / 6)).prod(axis=0).sum())

    odd = np.arange(1, max(size // 2, 2), 2)
    tried = min(odd.size, MOST_CANDIDATES, max(SEARCH_WORK // (size * dimensions), 8))
    return lattice(min(np.random.default_rng(size).choice(odd, tried, replace=False).tolist(), key=worst_case))


@kernel
def _shifted_nodes(lattice: Floats, shifts: Floats, widening: float, normals: Floats, weights: Floats) -> None:
    """Fills normals (noises, n, 2 size + 1) with the nodes, their mirror images and 0, and weights (n, size)."""
    noises, size = lattice.shape
    scale, decay = widening**noises / (2 * size), 0.5 * (1 / widening**2 - 1)
    for p in range(shifts.shape[1]):
        squares = weights[p]
        for m in range(size):
            squares[m] = 0.0
        for k in range(noises):
            nodes, shift, out, mirrored = lattice[k], shifts[k, p], normals[k, p], normals[k, p, size:]
            for m in range(size):
                u = nodes[m] + shift
                out[m] = widening * normal_quantile(max(u - 1.0 if u >= 1.0 else u, EDGE))
            for m in range(size):
                mirrored[m] = -out[m]
                squares[m] += out[m] * out[m]
            mirrored[size] = 0.0
        for m in range(size):
            squares[m] = scale * exp(decay * squares[m])


def on_lattice(
    branch: Branch, integrand: Integrand, states: Floats, first_row: int, shifts: Floats, size: int
) -> Floats:
    """The expectation from each state (variables, points), on `size` nodes and their mirror images."""
    points = states.shape[1]
    widening = 1 + (WIDENING[branch.noises - 1] - 1) * min(size / FULL_WIDENING_FROM, 1.0)
    normals, weights = np.empty((branch.noises, points, 2 * size + 1)), np.empty((points, size))
    _shifted_nodes(korobov_lattice(size, branch.noises), shifts, widening, normals, weights)
    values = integrand(branch.move(states[..., None], first_row + np.arange(points), normals, None), None)
    # The weights add up to 1 only on average, so they are applied to the differences from the central value.
    centre = values[:, -1]
    return centre + np.einsum("pm,pm->p", weights, values[:, :size] + values[:, size:-1] - 2 * centre[:, None])
