"""Lognormal variables of mean 1 at a grid's points.

A factor that the grid has not refined is left at its mean, 1, rather than at z = 0. Every increment
then has the right forwards, and those that couple many factors all but vanish: without this, a
basket of 50 assets is still far off after millions of points.
"""

import numpy as np

from kernels.arrays import Floats
from kernels.compiling import kernel
from kernels.elementary.exponential import exp

MANY_FACTORS = 30  # from here on, it pays to skip those that no point of a batch refines


@kernel
def _exponentiate(values: Floats, less: Floats) -> None:
    for p in range(values.size):
        values[p] = exp(values[p] - less[p])


class Levels:
    """exp(C z - |C|^2 / 2), for loadings C (terms, factors)."""

    def __init__(self, loadings: Floats) -> None:
        is_large = loadings.shape[1] >= MANY_FACTORS
        self.loadings = np.asfortranarray(loadings) if is_large else loadings
        self.half_squares = 0.5 * np.square(self.loadings)

    def __call__(self, points: Floats) -> Floats:
        """(points, factors) -> (terms, points)"""
        loadings, half_squares, refined = self.loadings, self.half_squares, points != 0
        if loadings.shape[1] >= MANY_FACTORS:
            if refined.all():
                exponents = loadings @ points.T - half_squares.sum(axis=1, keepdims=True)
                return np.exp(exponents, out=exponents)
            used = np.flatnonzero(refined.any(axis=0))
            loadings, half_squares = loadings[:, used], half_squares[:, used]
            points, refined = points[:, used], refined[:, used]
        levels = loadings @ points.T
        _exponentiate(levels.reshape(-1), (half_squares @ refined.astype(np.float64).T).reshape(-1))
        return levels
