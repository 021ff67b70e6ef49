"""What a sequence of refinements says about the error of its last term."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from kernels.arrays import Floats

SAFETY = 2.0
REMEMBERED = 3  # differences


def error_from_differences(values: Sequence[float], slowest: float, fastest: float) -> float:
    """For errors that shrink at each step by a ratio of `slowest` or less; infinite before there are three values.

    A difference can be small by accident, so none is believed to have shrunk by a ratio below `fastest`.
    """
    changes = [abs(later - earlier) for earlier, later in pairwise(values[-1 - REMEMBERED :])]
    return error_from_changes(changes, slowest, fastest)


def error_from_changes(changes: Sequence[float], slowest: float, fastest: float) -> float:
    """`error_from_differences`, given the size of each refinement's change."""
    if len(changes) < 2:
        return math.inf
    envelope = max(change * fastest**age for age, change in enumerate(reversed(changes[-REMEMBERED:])))
    return SAFETY * envelope * max(slowest / (1 - slowest), 1.0)


def richardson_weights(steps: Sequence[float], orders: Sequence[float]) -> Floats:
    """The combination of values at these step sizes that has no error terms of these orders."""
    relative = np.array(steps) / steps[-1]
    system = np.array([relative**order for order in (0, *orders)])
    return np.linalg.solve(system, np.eye(len(steps))[0])


def shows_order(values: Sequence[float], ratio: float, order: float, leeway: float) -> bool:
    """Whether the last three values, at steps `ratio` apart, converge at this order give or take the leeway."""
    earlier, later = values[-2] - values[-3], values[-1] - values[-2]
    return later != 0 and ratio ** (order - leeway) <= earlier / later <= ratio ** (order + leeway)
