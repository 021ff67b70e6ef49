import numpy as np
import pytest

from kernels.paths.construction import Construction

LENGTHS = np.array([0.1, 0.0, 0.3, 0.05, 0.2, 0.15, 0.2])


def loadings(kind):
    return np.cumsum(np.sqrt(LENGTHS)[:, None] * Construction(kind, LENGTHS).matrix(), axis=0)


@pytest.mark.parametrize("kind", ["random_walk", "brownian_bridge", "principal_components"])
def test_paths_have_the_covariance_of_brownian_motion(kind):
    times = np.cumsum(LENGTHS)
    assert loadings(kind) @ loadings(kind).T == pytest.approx(np.minimum.outer(times, times), abs=1e-14)


def test_the_first_variable_of_a_bridge_sets_the_end():
    assert loadings("brownian_bridge")[-1] == pytest.approx(np.eye(7)[0], abs=2e-6)


def test_principal_components_come_largest_first():
    times = np.cumsum(LENGTHS)
    variances = np.linalg.eigvalsh(np.minimum.outer(times, times))[::-1]
    assert np.square(loadings("principal_components")).sum(axis=0) == pytest.approx(variances, abs=1e-11)
