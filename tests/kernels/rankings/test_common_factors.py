import numpy as np
import pytest

from kernels.rankings.common_factors import common_factors


def covariance_on(factors, assets):
    rng = np.random.default_rng(0)
    common, own = rng.normal(0, 0.1, (assets, factors)), rng.uniform(0.1, 0.3, assets)
    return common @ common.T + np.diag(own**2), own


@pytest.mark.parametrize(("factors", "assets"), [(0, 3), (1, 3), (1, 501), (2, 6), (4, 40)])
def test_a_few_factors_are_found(factors, assets):
    covariance, own = covariance_on(factors, assets)
    found = common_factors(covariance)
    assert found.common.shape == (assets, factors)
    assert found.own == pytest.approx(own, abs=1e-10)
    assert found.common @ found.common.T + np.diag(found.own**2) == pytest.approx(covariance, abs=1e-12)


def test_many_factors_or_one_stray_entry_are_not_taken_for_few():
    assert common_factors(covariance_on(5, 40)[0]) is None
    stray = covariance_on(1, 40)[0]
    for k in range(0, 12, 2):
        stray[k, k + 1] = stray[k + 1, k] = stray[k, k + 1] + 1e-6
    assert common_factors(stray) is None
