"""One period's fit (the patent's figure 7): regress on polynomials, and split the worst cells until within budget.

The points are those of the error weight, so only states that can be reached are ever looked at. Every third is kept
out of all fits, and measures them.
"""

import math
from collections.abc import Callable, Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from kernels.arrays import Flags, Floats, Integers
from kernels.dynamic_programming.cells import MARGIN, Cells, charted, monomials
from kernels.dynamic_programming.expectation import Expected
from kernels.dynamic_programming.forward import Cloud
from kernels.dynamic_programming.problem import Checkpoint

HELD_OUT_EVERY = 3
FEWEST_PER_TERM = 2.5  # fitted points in a cell
SAFETY = 2.0  # on a mean residual: few points measure it, and splitting stops where it happens to look small
RIDGE = 1e-13  # keeps the normal equations solvable where the points lie on a curve
THINNEST = 1e-9  # a cell's half-width, as a share of its coordinates' size
LIGHTEST = 1e-3  # a point's say in the regression, as a share of the heaviest one's
WORST_SHARE = 0.2  # cells with this share of the largest error are split in the same round
STUCK_SHARE = 0.7  # of the error in cells too small to split, at which splitting the others is not worth it
TRIAL_DEGREE = 3  # of the fits that compare directions


class Design(NamedTuple):
    """What one cell was fitted on, so that other values at the same states can be fitted alike."""

    states: Floats  # (variables, points)
    weights: Floats


class Fit(NamedTuple):
    cells: Cells
    designs: list[Design]
    masses: Floats  # psi in each cell
    errors: Floats  # the integral of psi |residual| over each cell, the quadrature's error included
    largest: Floats  # residual seen in each cell


def least_squares(basis: Floats, weights: Floats, values: Floats) -> Floats:
    """Coefficients, from a basis (terms, points). A second pass wins back what the normal equations round away."""
    weighted = basis * weights
    gram = weighted @ basis.T
    gram.flat[:: len(gram) + 1] += RIDGE * gram[0, 0]
    coefficients = np.linalg.solve(gram, weighted @ values)
    return coefficients + np.linalg.solve(gram, weighted @ (values - coefficients @ basis))


def basis_at(points: Floats, frame: Floats, degree: int) -> Floats:
    return monomials(len(points), degree).at(np.clip(frame[:, :-1] @ points + frame[:, -1:], -MARGIN, MARGIN))


class _Cell:
    """Some of the cloud's points, the box along their principal axes, and those among them that will be valued."""

    def __init__(self, node: int, depth: int, members: Integers, points: Floats, most: int) -> None:
        self.node, self.depth, self.members = node, depth, members
        is_held = members % HELD_OUT_EVERY == 0
        fitted = members[~is_held]
        own = points[:, fitted]
        centred = own - own.mean(axis=1, keepdims=True)
        units = np.maximum(np.abs(centred).max(axis=1), THINNEST * np.abs(own[:, 0]) + THINNEST**2)
        scaled = centred / units[:, None]
        axes = np.linalg.eigh(scaled @ scaled.T)[1].T / units
        along = axes @ own
        low, high = along.min(axis=1), along.max(axis=1)
        halves = np.maximum((high - low) / 2, THINNEST * (np.abs(axes) @ np.abs(own[:, 0]) + 1))
        self.frame = np.column_stack([axes, -(low + high) / 2]) / halves[:, None]
        outermost = fitted[np.concatenate([along.argmin(axis=1), along.argmax(axis=1)])]
        self.fitted, self.held = np.union1d(fitted[:most], outermost), members[is_held][: most // 2]
        self.sample = np.concatenate([self.fitted, self.held])
        self.room = fitted.size

    def regress(self, points: Floats, weights: Floats, known: Floats, degree: int) -> None:
        """`known` (2, points) holds each value and its quadrature error."""
        basis, count = basis_at(points[:, self.sample], self.frame, degree), self.fitted.size
        (values, doubts), own = known[:, self.sample], weights[self.sample]
        self.say = np.maximum(np.sqrt(own / own.max()), LIGHTEST)
        self.coefficients = least_squares(basis[:, :count], self.say[:count], values[:count])
        self.residuals = values - self.coefficients @ basis
        sizes = np.abs(self.residuals)
        sizes[:count] *= count / max(count - len(basis), 1)  # a fit flatters its own points
        means = (
            own[part] @ sizes[part] / own[part].sum() for part in (slice(count), slice(count, None)) if own[part].size
        )
        self.mass, self.largest = float(weights[self.members].sum()), float((sizes + doubts).max())
        self.error = self.mass * float(SAFETY * max(means) + own @ doubts / own.sum())


def _directions(cell: _Cell, points: Floats, logs: Flags) -> Iterator[Floats]:
    """The axes; their differences, across which a max or a min bends; and the fit's gradient."""
    size = len(points)
    axes = np.eye(size)
    yield from axes
    if size > 1:
        units = np.where(logs, 1.0, np.ptp(points[:, cell.sample], axis=1) + THINNEST)
        yield from (axes[i] / units[i] - axes[j] / units[j] for i, j in combinations(range(size), 2))
        yield cell.coefficients[1 : size + 1] @ cell.frame[:, :-1]


def _halving(heights: Floats) -> float | None:
    """A level between two of the heights, as near their middle as ties allow."""
    ordered = np.sort(heights)
    gaps = np.flatnonzero(np.diff(ordered) > THINNEST * np.abs(ordered[1:]))
    if not gaps.size:
        return None
    below = gaps[np.abs(gaps - (ordered.size / 2 - 1)).argmin()]
    return float(ordered[below] + ordered[below + 1]) / 2


def _best_plane(cell: _Cell, points: Floats, logs: Flags, degree: int) -> Floats | None:
    """The cut whose two sides, fitted apart, explain most of the cell's residual: its normal, then its offset."""
    own, best, most = points[:, cell.sample], None, -1.0
    basis = basis_at(own, cell.frame, min(degree, TRIAL_DEGREE))
    weighted = basis * cell.say
    for normal in _directions(cell, points, logs):
        heights = normal @ own
        if (offset := _halving(heights)) is None:
            continue
        sides, explained = (heights > offset, heights <= offset), 0.0
        if min(np.count_nonzero(side[: cell.fitted.size]) for side in sides) <= len(points):
            continue
        for side in sides if len(points) > 1 else ():
            gram, moments = weighted[:, side] @ basis[:, side].T, weighted[:, side] @ cell.residuals[side]
            gram.flat[:: len(gram) + 1] += math.sqrt(RIDGE) * gram[0, 0]
            explained += moments @ np.linalg.solve(gram, moments)
        if explained > most:
            best, most = np.append(normal, offset), explained
    return best


def fit(
    cloud: Cloud,
    target: Callable[[Floats], Expected],
    budget: float,
    degree: int,
    per_term: int,
    checkpoint: Checkpoint,
) -> Fit:
    """Fit `target` until the weighted error is within the budget, or the cloud has too few points for more cells."""
    points = charted(cloud.states, cloud.logs)
    variables, count = points.shape
    terms = monomials(variables, degree).parents.size
    known, leaf = np.full((2, count), np.nan), np.append(np.zeros(variables), np.inf)
    planes, children = [leaf], [0]
    cells: list[_Cell] = []
    fresh = [_Cell(0, 0, np.arange(count), points, per_term * terms)]
    while fresh:
        wanted = np.concatenate([cell.sample for cell in fresh])
        if (wanted := wanted[np.isnan(known[0, wanted])]).size:
            known[:, wanted] = target(cloud.states[:, wanted])
        for cell in fresh:
            checkpoint()
            cell.regress(points, cloud.weights, known, degree)
        cells, fresh = cells + fresh, []
        for cell in _worst(cells, budget, 2 * FEWEST_PER_TERM * terms):
            checkpoint()
            if (plane := _best_plane(cell, points, cloud.logs, degree)) is None:
                cell.room = 0
                continue
            is_above = plane[:-1] @ points[:, cell.members] > plane[-1]
            planes[cell.node], children[cell.node] = plane, len(planes)
            cells.remove(cell)
            for members in (cell.members[~is_above], cell.members[is_above]):
                fresh.append(_Cell(len(planes), cell.depth + 1, members, points, per_term * terms))
                children.append(len(planes))
                planes.append(leaf)

    cell_of = np.zeros(len(planes), dtype=np.int64)
    cell_of[[cell.node for cell in cells]] = np.arange(len(cells))
    floor = 0.0 if np.nanmin(known[0]) >= 0 else -math.inf
    tree = (max(cell.depth for cell in cells), floor, np.array(planes), np.array(children), cell_of)
    polynomials = np.array([cell.frame for cell in cells]), np.array([cell.coefficients for cell in cells])
    designs = [Design(cloud.states[:, cell.fitted], cell.say[: cell.fitted.size]) for cell in cells]
    masses, errors, largest = np.array([(cell.mass, cell.error, cell.largest) for cell in cells]).T
    return Fit(Cells(cloud.logs, degree, *tree, *polynomials), designs, masses, errors, largest)


def _worst(cells: list[_Cell], budget: float, room: float) -> list[_Cell]:
    """The cells to split next."""
    total, roomy = sum(cell.error for cell in cells), [cell for cell in cells if cell.room >= room]
    if total <= budget or sum(cell.error for cell in roomy) <= (1 - STUCK_SHARE) * (total - budget):
        return []
    least = WORST_SHARE * max(cell.error for cell in roomy)
    return [cell for cell in roomy if cell.error >= least]


def refit(fitted: Fit, target: Callable[[Floats], Expected]) -> Cells:
    """Another target on the same cells and points: the result is linear in it, as a finite difference needs."""
    cells, designs = fitted.cells, fitted.designs
    values = target(np.hstack([design.states for design in designs])).values
    parts = np.split(values, np.cumsum([design.weights.size for design in designs[:-1]], dtype=int))
    coefficients = [
        least_squares(basis_at(charted(design.states, cells.logs), frame, cells.degree), design.weights, part)
        for design, frame, part in zip(designs, cells.frames, parts, strict=True)
    ]
    return cells._replace(coefficients=np.array(coefficients))
