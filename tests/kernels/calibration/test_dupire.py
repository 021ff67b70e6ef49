import numpy as np
import pytest

from kernels.calibration.cubics import interpolated
from kernels.calibration.dupire import StrikeGrid
from kernels.calibration.time_values import deviations_of, time_values

MONEYNESS = np.linspace(-0.6, 0.6, 41)


def marched(coefficients):
    """Under log sigma = the first coefficient + the second x tanh(k): time values, and their derivatives."""
    grid = StrikeGrid(0.2, -3.0, 3.0)
    basis = np.column_stack([np.ones(grid.x.size), np.tanh(grid.moneyness)])
    values, tangents, reading = grid.today(), np.zeros(basis.shape), grid.reading(MONEYNESS)
    grid.march(values, tangents, basis @ coefficients, basis, 1.0, 100)
    return reading.of(values[:, None])[:, 0] + reading.across, reading.of(tangents)


def test_a_flat_volatility_gives_blacks_prices():
    prices, _ = marched(np.array([np.log(0.2), 0.0]))
    assert deviations_of(MONEYNESS, prices) == pytest.approx(0.2, abs=1e-5)
    assert prices == pytest.approx(time_values(MONEYNESS, np.full(41, 0.2)), abs=3e-7)


def test_the_tangents_are_the_prices_derivatives():
    at = np.array([np.log(0.2), -0.5])
    differences = [(marched(at + step)[0] - marched(at - step)[0]) / 2e-5 for step in 1e-5 * np.eye(2)]
    assert marched(at)[1] == pytest.approx(np.transpose(differences), abs=1e-8)


def test_an_interpolation_covers_a_kink_in_the_curvature_wherever_it_lies():
    """Such is the premium for early exercise, at the strike from which it is best to exercise at once."""
    x, asked = np.linspace(0, 1, 101), []
    for boundary in np.linspace(0.3, 0.97, 40):
        truth = np.exp(4 * x) / 10 - 12 * np.maximum(x - boundary, 0) ** 2
        values, errors = interpolated(lambda k, truth=truth: asked.append(k) or (truth[k], 0.0), x, np.full(101, 2e-3))
        assert (np.abs(values - truth) <= errors).all() and errors.max() <= 2e-3
    assert len(asked) < 40 * 50
