import numpy as np

from kernels.calibration.filon import geometric_rule


def test_a_damped_wave_is_integrated_at_any_frequency():
    frequencies = np.concatenate([[0.0, 1e-300], np.geomspace(1e-6, 1e4, 200), -np.geomspace(1e-3, 50, 50)])
    rule = geometric_rule(end=4000.0, panels_per_octave=2)
    found = rule.weights(frequencies) @ np.exp(-0.01 * rule.nodes)
    assert np.abs(found - 1 / (0.01 + 1j * frequencies)).max() < 1e-9
