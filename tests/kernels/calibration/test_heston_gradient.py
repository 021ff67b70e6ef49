import numpy as np
import pytest

from kernels.calibration.heston_gradient import DEAD, heston_cumulants
from kernels.models.laws import HestonLaw

YEARS, NODES = np.array([0.002, 0.5, 20.0]), 0.5 + 1j * np.geomspace(0.01, 1e4, 60)


def by_the_law(parameters):
    return np.array([HestonLaw(*parameters, years).cumulant(NODES) for years in YEARS])


@pytest.mark.parametrize("seed", range(20))
def test_it_is_the_pricers_law_and_its_differences(seed):
    rng = np.random.default_rng(seed)
    parameters = np.append(np.exp(rng.uniform([-6, -4, -6, -3], [1, 5, 1, 3])), rng.uniform(-0.99, 0.99))
    rows, truth = heston_cumulants(parameters, YEARS, NODES), by_the_law(parameters)
    assert np.exp(rows[:, 0]) == pytest.approx(np.exp(truth), abs=1e-10)
    is_alive = truth.real > DEAD
    for index, bump in enumerate(np.diag(1e-5 * parameters)):
        change = (by_the_law(parameters + bump) - by_the_law(parameters - bump)) / 2
        assert (rows[:, 1 + index] * bump[index])[is_alive] == pytest.approx(change[is_alive], rel=1e-5, abs=1e-12)
