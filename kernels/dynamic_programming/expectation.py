"""The integral in (1), from many states at once, by whichever rule suits the noise."""

import math
from typing import NamedTuple

import numpy as np

from kernels.arrays import Floats
from kernels.dynamic_programming.lattices import on_lattice
from kernels.dynamic_programming.lines import along_line
from kernels.dynamic_programming.problem import Branch, Checkpoint, Integrand, Switches, noises_of
from kernels.sampling.confidence import half_width

LINE_BATCH = 256  # states
LATTICE_BATCH = 2**13  # nodes: few enough to stay in the cache
REPLICATES = 16


class Expected(NamedTuple):
    values: Floats
    errors: Floats


class Quadrature:
    """Integrates to `tolerance` over one noise, and on lattices of about 2 `size` nodes over more."""

    def __init__(self, tolerance: float, size: int, seed: tuple[int, ...], checkpoint: Checkpoint) -> None:
        self.tolerance, self.size, self.checkpoint = tolerance, size, checkpoint
        self.generator = np.random.default_rng(seed)
        self.evaluations = 0

    def __call__(self, branches: list[Branch], integrand: Integrand, states: Floats) -> Expected:
        """From states (variables, points). Over several noises the error is random, and is left at 0."""
        if noises_of(branches) > 1:
            return Expected(self.unbiased(branches, integrand, states), np.zeros(states.shape[1]))
        counted, total = self._counting(integrand), np.zeros((2, states.shape[1]))
        for branch in branches:
            tolerance = self.tolerance / (len(branches) * float(branch.probability.max()))
            parts = [
                along_line(branch, counted, states[:, first : first + LINE_BATCH], first, tolerance)
                for first in range(0, states.shape[1], LINE_BATCH)
            ]
            total += branch.probability * np.hstack(parts)
        return Expected(total[0], total[1])

    def unbiased(self, branches: list[Branch], integrand: Integrand, states: Floats) -> Floats:
        counted, total = self._counting(integrand), np.zeros(states.shape[1])
        for branch in branches:
            size = max(self.size >> int(-math.log2(branch.probability.max()) * 2 / 3), 1)  # fewer for a rare branch
            batch, parts = max(LATTICE_BATCH // size, 1), []
            for first in range(0, states.shape[1], batch):
                some = states[:, first : first + batch]
                shifts = self.generator.random((branch.noises, some.shape[1]))
                parts.append(on_lattice(branch, counted, some, first, shifts, size))
            total += branch.probability * np.concatenate(parts)
        return total

    def bounded(self, branches: list[Branch], integrand: Integrand, states: Floats) -> Expected:
        """With an error over several noises too: the spread of independent shifts, at 99.9 % confidence."""
        if noises_of(branches) == 1:
            return self(branches, integrand, states)
        replicates = np.array([self.unbiased(branches, integrand, states) for _ in range(REPLICATES)])
        per_deviation = half_width(np.arange(REPLICATES) / np.arange(REPLICATES).std(ddof=1))
        return Expected(replicates.mean(axis=0), per_deviation * replicates.std(axis=0, ddof=1))

    def _counting(self, integrand: Integrand) -> Integrand:
        def counted(states: Floats, switches: Switches) -> Floats:
            self.checkpoint()
            self.evaluations += states[0].size
            return integrand(states, switches)

        return counted
