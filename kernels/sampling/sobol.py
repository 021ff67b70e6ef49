"""SciPy's Sobol sequence under Matoušek's random linear scramble and a digital shift.

SciPy's own engine takes milliseconds to scramble, and reaches a later point only through all the
earlier ones. Replicates that are pure functions of their position need both to be quick.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.random import Generator

from kernels.arrays import Floats, Integers
from kernels.compiling import kernel, off_the_clock

BITS = 32  # of a direction number, and of a point's position
DIGITS = 52  # of a scrambled coordinate
FEWEST_DIMENSIONS = 256  # whose direction numbers are made at once


@cache
def scipy_qmc() -> Any:
    with off_the_clock():
        from scipy.stats import qmc
    return qmc


@cache
def direction_numbers(dimensions: int) -> Integers:
    """(dimensions, BITS), those of Joe and Kuo."""
    return np.array(vars(scipy_qmc().Sobol(dimensions, scramble=False, bits=BITS))["_sv"], np.int64)


@kernel
def _scramble(directions: Integers, noise: Integers, scrambled: Integers) -> None:
    """Each digit of a direction number flips itself, and at random those after it."""
    for axis in range(scrambled.shape[0]):
        for digit in range(BITS):
            own = 1 << (DIGITS - 1 - digit)
            column = own | (noise[axis, digit] & (own - 1))
            for k in range(digit, scrambled.shape[1]):  # direction k has no digits past the kth
                scrambled[axis, k] ^= column * ((directions[axis, k] >> (BITS - 1 - digit)) & 1)


@kernel
def _fill(scrambled: Integers, shifts: Integers, first: int, digits: Integers, points: Floats) -> None:
    for axis in range(points.shape[0]):
        digits[0] = shifts[axis]
        for k in range(scrambled.shape[1]):
            digits[0] ^= scrambled[axis, k] * ((first >> k) & 1)
        known, k = 1, 0
        while known < digits.size:
            direction, later = scrambled[axis, k], digits[known : 2 * known]
            for p in range(later.size):
                later[p] = digits[p] ^ direction
            known, k = 2 * known, k + 1
        row = points[axis]
        for p in range(digits.size):
            row[p] = (digits[p] + 0.5) * 2.0**-DIGITS


class ScrambledSobol:
    """The first `count` points of one scrambling."""

    def __init__(self, dimensions: int, count: int, generator: Generator) -> None:
        directions = direction_numbers(max(1 << (dimensions - 1).bit_length(), FEWEST_DIMENSIONS))
        noise = generator.integers(2**DIGITS, size=(dimensions, BITS + 1))
        self._shifts = noise[:, BITS].copy()
        self._scrambled = np.zeros((dimensions, min(count.bit_length(), BITS)), np.int64)
        _scramble(directions, noise, self._scrambled)

    def fill(self, first: int, points: Floats) -> None:
        """(dimensions, size), from a multiple of a power of two that is at least the size."""
        _fill(self._scrambled, self._shifts, first, np.empty(points.shape[1], np.int64), points)
