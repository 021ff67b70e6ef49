"""Sampling a ranking pricer's integrand in replicates."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from kernels.arrays import Floats
from kernels.estimate import Estimate
from kernels.sampling.confidence import unseen
from kernels.sampling.points import Sequence, uniforms
from schemas.methods import MonteCarlo, QuasiMonteCarlo
from workers.pricers.interface import LevelUnavailableError, Task
from workers.pricers.rankings.pricer import RankingPricer
from workers.pricers.sampling.replicates import BATCH_COST, FIRST_POINTS, REPLICATES, Integrand, Sampler

FEWEST_POINTS = FIRST_POINTS * REPLICATES
GREEK_GROWTH = 2  # doublings of the points from one level of the Greeks to the next
MOST_GREEK_POINTS = 2**32
SMALLEST_BATCH = 16


class Replicated(RankingPricer, Sampler[Any]):
    is_coarse = True
    points = FEWEST_POINTS  # behind the latest estimate
    sampling_error = 0.0  # the part of its error that is a confidence interval

    @abstractmethod
    def sampled(self) -> Integrand:
        """With one output, and no payment if it is constant."""

    @cached_property
    def _sampled(self) -> Integrand:
        return self.sampled()

    def integrand(self, task: Task[Any]) -> Integrand:
        """Adds two moments of the values about the one at the centre, in units of the payment."""
        function, dimensions, cost, payment = self._sampled
        centre = function(np.full((dimensions, 1), 0.5))

        def with_moments(points: Floats) -> Floats:
            values = function(points)
            squares = np.square((values - centre) / (payment or 1.0))
            return np.array([values, squares, np.square(squares)])

        return Integrand(with_moments, dimensions, cost, 0.0)

    def replicated(self) -> Iterator[Estimate]:
        """Smoothing makes all values differ, so the points that carry the variance are counted by its kurtosis."""
        for value, error, points in Sampler.estimates(self):
            self.points, self.sampling_error = points, self.problem.discount * error
            _, second, fourth = self.means[-1].tolist()
            hits = self.points * second**2 / fourth if fourth else 0.0
            yield Estimate(value, error + unseen(hits, self.points, self._sampled.payment), self.points)

    def greek_points(self, level: int) -> Callable[[int, int], Iterator[Floats]]:
        """(dimensions, cost) -> uniforms. Each level has its own scrambling, so two agree only if both are right."""
        sequence: Sequence = "random"
        if self.method == "monte_carlo":
            seed = self.task.settings(MonteCarlo, self.method).seed
        else:
            settings = self.task.settings(QuasiMonteCarlo, self.method)
            sequence, seed = settings.sequence, settings.seed
        count = max(self.points >> 2 * GREEK_GROWTH, FEWEST_POINTS) << GREEK_GROWTH * level
        if count > MOST_GREEK_POINTS:
            raise LevelUnavailableError

        def batches(dimensions: int, cost: int) -> Iterator[Floats]:
            batch = 1 << max(BATCH_COST // cost, SMALLEST_BATCH).bit_length() - 1
            for points in uniforms(sequence, (seed, 0, 1 + level), max(dimensions, 1), range(count), batch):
                self.control.checkpoint()
                yield points[:dimensions]

        return batches
