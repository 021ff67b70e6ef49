"""The number of successes among independent trials with unequal chances (Poisson's binomial distribution)."""

import numpy as np

from kernels.arrays import Floats
from kernels.compiling import kernel

FLOOR = 1e-200  # stands for a chance of 0, so that no product is subnormal and slow
SAME_CHANCE = 1e-7  # below this gap, a divided difference is taken as a derivative


@kernel
def _add_trials(chances: Floats, masses: Floats) -> None:
    for trial in range(len(chances)):
        chance = chances[trial]
        for count in range(trial + 2, 0, -1):
            here, below = masses[count], masses[count - 1]
            for p in range(chance.size):
                here[p] = (1.0 - chance[p]) * here[p] + chance[p] * below[p]


def distribution(chances: Floats) -> Floats:
    """(trials, points) -> (trials + 1, points), by adding one trial at a time."""
    masses = np.full((len(chances) + 2, chances.shape[1]), FLOOR)
    masses[1] = 1.0
    _add_trials(np.ascontiguousarray(chances), masses)
    return masses[1:]


@kernel
def _take_out(chances: Floats, masses: Floats, steps: Floats, bends: Floats, scratch: Floats) -> None:
    """The mean step with each trial taken out once (scratch[0]), and the mean bend with it taken out twice (scratch[1]).

    The recursion is undone upwards for a chance below a half and downwards above, which keeps it stable.
    """
    trials = chances.size
    first, second, once, twice, scales = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    for i in range(trials):
        first[i] = second[i] = once[i] = twice[i] = 0.0
        scales[i] = 1.0 / max(chances[i], 1.0 - chances[i])
    for k in range(trials):
        low_mass, low_step, low_bend = masses[k], steps[k], bends[k + 1]
        high_mass, high_step, high_bend = masses[trials - k], steps[trials - 1 - k], bends[trials - 1 - k]
        for i in range(trials):
            is_low, odds = chances[i] < 0.5, scales[i] - 1.0
            once[i] = scales[i] * (low_mass if is_low else high_mass) - odds * once[i]
            twice[i] = scales[i] * once[i] - odds * twice[i]
            first[i] += once[i] * (low_step if is_low else high_step)
            second[i] += twice[i] * (low_bend if is_low else high_bend)


@kernel
def _add_pairs(chances: Floats, first: Floats, second: Floats, rates: Floats, weight: float, pairs: Floats) -> None:
    """The derivative in two chances is a divided difference of those in each."""
    for i in range(chances.size):
        row, chance, slope, limit, scale = pairs[i], chances[i], first[i], second[i], weight * rates[i]
        for j in range(i):
            gap = chances[j] - chance
            row[j] += scale * rates[j] * ((slope - first[j]) / gap if abs(gap) > SAME_CHANCE else limit)


def derivatives(
    chances: Floats, masses: Floats, factors: Floats, rates: Floats, weights: Floats, pairs: Floats
) -> Floats:
    """The derivatives (trials, points) of the mean factor in each chance, given the `distribution`.

    It also adds the weighted sum over the points of the mixed derivatives, times both chances' `rates`, to the lower
    triangle of `pairs` (trials, trials).
    """
    steps, bends = np.diff(factors), np.pad(np.diff(factors, 2), 1)
    chances, masses, rates = (np.ascontiguousarray(array.T) for array in (chances, masses, rates))
    first, scratch = np.empty(chances.shape), np.empty((5, chances.shape[1]))
    for p, weight in enumerate(weights.tolist()):
        _take_out(chances[p], masses[p], steps, bends, scratch)
        _add_pairs(chances[p], scratch[0], scratch[1], rates[p], weight, pairs)
        first[p] = scratch[0]
    return first.T
