"""What the smoothed samplers share: exact integration along parallel lines, and Greeks from the same lines."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

import numpy as np

from kernels.arrays import Floats
from kernels.rankings.normals import Sensitivities

GRAZING = 1e-3  # the cosine below which a line all but misses a plane
TURN = 0.03  # radians, roughly, that turn the lines off such a plane
NULL = 1e-7  # of the largest singular value


class Slopes(NamedTuple):
    """Integrals along each line, whose own coordinate is t."""

    values: Floats  # (lines,)
    first: Floats  # (lines, variables): of the payoff's gradient in Y
    moments: Floats  # (lines, variables): of t times that gradient
    across: Floats  # (lines, factors - 1): the line's other coordinates
    bends: Floats | None = None  # (lines,): of the second derivative in Y_0, where that is known


class Lines(Protocol):
    loadings: Floats  # (variables, factors), turned so that the first factor runs along the lines
    dimensions: int
    payment: float  # about the most that one line pays

    def values(self, points: Floats) -> Floats:
        """Standard normal (dimensions, lines) -> (lines,)"""

    def slopes(self, points: Floats) -> Slopes: ...


def principal_axes(rows: Floats) -> Floats:
    """(factors, factors), orthogonal: the rows' principal components, the first of which crosses every row's plane."""
    axes = np.linalg.eigh(rows.T @ rows)[1][:, ::-1].copy()
    if (np.abs(rows @ axes[:, 0]) < GRAZING * np.linalg.norm(rows, axis=1)).any():
        axes[:, 0] += TURN * np.random.default_rng(0).normal(size=len(axes))
        axes = np.linalg.qr(axes)[0]
    return axes


def null_projection(loadings: Floats) -> tuple[Floats, Floats]:
    """A left inverse of the loadings on their range, and the projection on the moves of Y that no factor makes."""
    lengths = np.linalg.norm(loadings, axis=1)
    scales = 1 / np.where(lengths > 0, lengths, 1.0)
    inverse = np.linalg.pinv(loadings * scales[:, None], NULL) * scales
    return inverse, np.eye(len(loadings)) - loadings @ inverse


def sensitivities(lines: Lines, batches: Iterable[Floats], inverse: Floats, null: Floats) -> Sensitivities:
    """The gradient is pathwise. By Stein's lemma E[gradient x'] = Hessian loadings, which gives the Hessian.

    Where the covariance is singular that leaves out the Hessian between two moves that no factor makes.
    """
    variables, factors = lines.loadings.shape
    count, value, bend, first, moments = 0, 0.0, 0.0, np.zeros(variables), np.zeros((variables, factors))
    for points in batches:
        slopes = lines.slopes(points)
        count, value = count + slopes.values.size, value + float(slopes.values.sum())
        bend += np.nan if slopes.bends is None else float(slopes.bends.sum())
        first += slopes.first.sum(axis=0)
        moments[:, 0] += slopes.moments.sum(axis=0)
        moments[:, 1:] += slopes.first.T @ slopes.across
    on_range = moments @ inverse / count
    half = on_range - 0.5 * (on_range - null.T @ on_range)
    second = half + half.T
    if not np.isnan(bend):
        # Mend the one entry without changing what the moments say, unless they fix it.
        move = null[0] / null[0, 0] if abs(null[0, 0]) > NULL else np.eye(variables)[0]
        second += (bend / count - second[0, 0]) * np.outer(move, move)
    return Sensitivities(value / count, first / count, second)
