"""What all sampling pricers share: replicates as parts, doubled until their spread is small enough."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from kernels.arrays import Floats
from kernels.estimate import EPSILON, Estimate
from kernels.sampling.confidence import half_width, unseen
from kernels.sampling.points import Sequence, uniforms
from schemas.methods import MonteCarlo, QuasiMonteCarlo
from workers.pricers.control import PartKey
from workers.pricers.interface import LevelUnavailableError, Priced, Pricer, Task

REPLICATES = 16
FIRST_POINTS = 2**8  # of each replicate
LEVELS = 23  # which reach the end of the Sobol sequence
BATCH_COST = 2**17  # numbers in flight at once, so memory does not grow with the number of paths
FASTEST_FALL = 2.0  # of the error from one level to the next; a faster fall is taken for luck
SECONDS_PER_COST = 1e-8
ROUNDING_ULPS = 100.0


class Integrand(NamedTuple):
    function: Callable[[Floats], Floats]  # uniforms (dimensions, points) -> (outputs, points), the price's row first
    dimensions: int
    cost: int  # numbers worked on at each point
    payment: float  # the size of a payment that might be too rare to be seen


class Sampler(Pricer[Priced]):
    method = "quasi_monte_carlo"
    is_coarse = True

    @abstractmethod
    def integrand(self, task: Task[Any]) -> Integrand:
        """For this task, or for a bumped one, which must use the points in the same way."""

    @cached_property
    def _own(self) -> Integrand:
        return self.integrand(self.task)

    @cached_property
    def _source(self) -> tuple[Sequence, int]:
        if self.method == "monte_carlo":
            return "random", self.task.settings(MonteCarlo, self.method).seed
        settings = self.task.settings(QuasiMonteCarlo, self.method)
        return settings.sequence, settings.seed

    def sums(self, integrand: Integrand, replicate: int, level: int, stream: int = 0) -> Floats:
        """Over the points that a level adds: how many values were not the first one, then each output's sum."""
        sequence, seed = self._source
        span = range(FIRST_POINTS << level >> 1 if level else 0, FIRST_POINTS << level)
        batch = 1 << max(BATCH_COST // integrand.cost, 16).bit_length() - 1
        total: Any = 0.0
        for points in uniforms(sequence, (seed, replicate, stream), integrand.dimensions, span, batch):
            self.control.checkpoint()
            values = np.atleast_2d(integrand.function(points))
            hits = np.count_nonzero(values[0] != np.median(values[0, :3]))
            total = total + np.append(hits, values.sum(axis=1))
        return total

    def part(self, key: PartKey) -> list[float]:
        return self.sums(self._own, *key).tolist()

    def estimates(self) -> Iterator[Estimate]:
        self.means: list[Floats] = []  # by level: every output's mean
        totals, error = np.zeros((REPLICATES, 1)), 0.0
        for level in range(LEVELS):
            each = FIRST_POINTS << level
            seconds = SECONDS_PER_COST * self._own.cost * each * REPLICATES / 2
            totals = totals + self.control.parts(self.part, [(k, level) for k in range(REPLICATES)], seconds)
            self.means.append(totals[:, 1:].mean(axis=0) / each)
            self.level, points = level, each * REPLICATES
            value, error = float(self.means[-1][0]), max(half_width(totals[:, 1] / each), error / FASTEST_FALL)
            rare = unseen(totals[:, 0].sum(), points, self._own.payment)
            self.details.update(points=points, replicates=REPLICATES, sequence=self._source[0])
            yield Estimate(value, error + rare + ROUNDING_ULPS * EPSILON * abs(value), points)
        self.limit = "the sequence has no more points"

    def value_at(self, task: Task[Any], level: int) -> float:
        level += REPLICATES.bit_length() - 1  # one long replicate, with as many points as they all had
        if level >= LEVELS:
            raise LevelUnavailableError
        integrand = self.integrand(task)
        # Each level has its own scrambling, so that two levels agree only if both are right.
        sums = (self.sums(integrand, 0, earlier, stream=1 + level)[1] for earlier in range(level + 1))
        return float(sum(sums)) / (FIRST_POINTS << level)
