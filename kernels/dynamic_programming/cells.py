"""A function as polynomials on the cells of a recursively split region, and its evaluation."""

from functools import cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from kernels.arrays import Flags, Floats, Integers
from kernels.compiling import kernel

MARGIN = 1.2  # of a cell's half-widths: a polynomial is followed this far, and held constant beyond
BLOCK = 64  # points of one cell that are evaluated side by side
SMALLEST_LEVEL = 1e-300


class Monomials(NamedTuple):
    """All of some total degree, lowest first. Each but the constant is an earlier one times a variable."""

    parents: Integers
    variables: Integers

    def at(self, points: Floats) -> Floats:
        """(variables, n) -> (terms, n)"""
        out = np.empty((self.parents.size, points.shape[1]))
        _fill_monomials(np.ascontiguousarray(points), self.parents, self.variables, out, points.shape[1])
        return out


@cache
def monomials(variables: int, degree: int) -> Monomials:
    terms = [term for k in range(degree + 1) for term in combinations_with_replacement(range(variables), k)]
    parents = [terms.index(term[:-1]) for term in terms]
    return Monomials(np.array(parents), np.array([term[-1] if term else 0 for term in terms]))


def charted(states: Floats, logs: Flags) -> Floats:
    """States (variables, n) in the coordinates of the fit: the logarithm of those marked in `logs`."""
    points = np.array(states, order="C")
    for row in np.flatnonzero(logs):
        np.log(np.maximum(points[row], SMALLEST_LEVEL, out=points[row]), out=points[row])
    return points


class Reading(NamedTuple):
    values: Floats
    cells: Integers
    is_inside: Flags


class Cells(NamedTuple):
    """A node sends x to its first child, or to the next if normal . x > offset. A leaf is its own child."""

    logs: Flags  # (variables,)
    degree: int
    depth: int
    floor: float  # 0 if nothing that was fitted is negative, else minus infinity
    planes: Floats  # (nodes, variables + 1): the normal, then the offset
    children: Integers  # (nodes,)
    cell_of: Integers  # (nodes,), at the leaves
    frames: Floats  # (cells, variables, variables + 1): the affine map of each cell on to [-1, 1]^variables
    coefficients: Floats  # (cells, terms)

    def read(self, states: Floats) -> Reading:
        """At states (variables, ...)."""
        variables, shape = states.shape[0], states.shape[1:]
        points, basis = charted(states.reshape(variables, -1), self.logs), monomials(variables, self.degree)
        count = points.shape[1]
        cells, order = np.zeros((2, count), dtype=np.int64)
        ends, (values, extents) = np.zeros(len(self.frames) + 1, dtype=np.int64), np.empty((2, count))
        _locate(points, self.planes, self.children, self.depth, cells)
        _sort_by_cell(cells, self.cell_of, ends, order)
        work = np.empty((2 * variables + 2 + basis.parents.size, BLOCK))
        _evaluate(points, order, ends, self.frames, self.coefficients, *basis, work, values, extents)
        np.maximum(values, self.floor, out=values)
        return Reading(values.reshape(shape), cells.reshape(shape), (extents <= MARGIN).reshape(shape))


@kernel
def _fill_monomials(points: Floats, parents: Integers, variables: Integers, out: Floats, count: int) -> None:
    for p in range(count):
        out[0, p] = 1.0
    for term in range(1, parents.size):
        parent, variable, product = out[parents[term]], points[variables[term]], out[term]
        for p in range(count):
            product[p] = parent[p] * variable[p]


@kernel
def _locate(points: Floats, planes: Floats, children: Integers, depth: int, nodes: Integers) -> None:
    """All points go down one level at a time, so that none waits on the last one's comparison."""
    variables = points.shape[0]
    for _ in range(depth):
        for p in range(nodes.size):
            node, height = np.uint64(nodes[p]), 0.0
            for k in range(variables):
                height += planes[node, k] * points[k, p]
            nodes[p] = children[node] + (height > planes[node, variables])


@kernel
def _sort_by_cell(cells: Integers, cell_of: Integers, ends: Integers, order: Integers) -> None:
    """Turns leaves into cells, and lists the points cell by cell; cell c's end at ends[c]."""
    for p in range(cells.size):
        cells[p] = cell_of[cells[p]]
        ends[cells[p] + 1] += 1
    for cell in range(1, ends.size):
        ends[cell] += ends[cell - 1]
    for p in range(cells.size):
        order[ends[cells[p]]] = p
        ends[cells[p]] += 1


@kernel
def _to_frame(points: Floats, frame: Floats, local: Floats, extents: Floats, count: int) -> None:
    size = frame.shape[0]
    for p in range(count):
        extents[p] = 0.0
    for axis in range(size):
        out = local[axis]
        for p in range(count):
            out[p] = frame[axis, size]
        for k in range(size):
            factor, row = frame[axis, k], points[k]
            for p in range(count):
                out[p] += factor * row[p]
        for p in range(count):
            extents[p] = max(extents[p], abs(out[p]))
            out[p] = min(max(out[p], -MARGIN), MARGIN)


@kernel
def _evaluate(
    points: Floats,
    order: Integers,
    ends: Integers,
    frames: Floats,
    coefficients: Floats,
    parents: Integers,
    variables: Integers,
    work: Floats,
    values: Floats,
    extents: Floats,
) -> None:
    size, first = points.shape[0], np.int64(0)
    total, extent, gathered, local = work[0], work[1], work[2 : 2 + size], work[2 + size : 2 + 2 * size]
    terms = work[2 + 2 * size :]
    for cell in range(frames.shape[0]):
        while first < ends[cell]:
            count, members = min(ends[cell] - first, BLOCK), order[first:]
            for k in range(size):
                for p in range(count):
                    gathered[k, p] = points[k, members[p]]
            _to_frame(gathered, frames[cell], local, extent, count)
            _fill_monomials(local, parents, variables, terms, count)
            for p in range(count):
                total[p] = 0.0
            for term in range(parents.size):
                coefficient, row = coefficients[cell, term], terms[term]
                for p in range(count):
                    total[p] += coefficient * row[p]
            for p in range(count):
                values[members[p]], extents[members[p]] = total[p], extent[p]
            first += count
