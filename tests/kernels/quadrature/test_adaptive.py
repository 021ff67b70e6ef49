import math

import numpy as np
import pytest

from kernels.quadrature.adaptive import SMOOTH, AdaptiveGrid


class Exponential:
    """exp(a . z), whose mean is exp(|a|^2 / 2)."""

    cost, offset, noise = 1, 0.0, 1e-15

    def __init__(self, slopes):
        self.slopes, self.dimensions = slopes, len(slopes)

    def __call__(self, points):
        return np.exp(points @ self.slopes)


def converged_grid(slopes, tolerance):
    grid = AdaptiveGrid(Exponential(slopes), SMOOTH)
    next(estimate for estimate in grid.estimates() if estimate.error < tolerance)
    return grid


@pytest.mark.parametrize("dimensions", [1, 3, 200])
def test_the_error_covers_a_known_mean(dimensions):
    slopes = 0.6 / np.arange(1, dimensions + 1) ** 2.5
    value, error, _ = converged_grid(slopes, 1e-8).estimate
    assert abs(value - math.exp(slopes @ slopes / 2)) <= error


def test_a_frozen_grid_is_the_same_quadrature():
    slopes = np.array([0.5, 0.2, 0.1, 0.05])
    grid = converged_grid(slopes, 1e-10)
    total = sum(np.exp(points @ slopes) @ weights for points, weights in grid.frozen(grid.points, lambda: None))
    assert total == pytest.approx(grid.estimate.value, abs=1e-12)
