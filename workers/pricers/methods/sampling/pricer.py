"""What all sampling pricers share: replicates as parts, doubled until their spread is small enough."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from kernels.arrays import Floats
from kernels.estimate import EPSILON, ErrorTerms, Estimate, LevelUnavailableError
from kernels.sampling.interpolant import SmolyakInterpolant
from kernels.sampling.points import Sequence, uniforms
from kernels.sampling.tally import ReplicateTally, batch_sums
from schemas.methods import Auto, MonteCarlo, QuasiMonteCarlo, Sampling
from workers.pricers.control import PartKey
from workers.pricers.interface import Caveat, Priced, Pricer, Task
from workers.pricers.methods.sampling.errors import FEW_DIMENSIONS, ROUNDING_ULPS, sampling_error

REPLICATES = 16
FIRST_POINTS = 2**8  # of each replicate
LEVELS = 23  # which reach the end of the Sobol sequence
BATCH_COST = 2**17  # numbers in flight at once, so memory does not grow with the number of paths
SMALLEST_BATCH = 16
SECONDS_PER_COST = 1e-8
GREEK_COST = 2**23  # of one bumped price, unless the price itself took more
ENDED = "the sequence has no more points"
NO_BOUND = Caveat("sampled Greeks have no error bound, and may be off by more than 0.0001 of their size")


class SampledIntegrand(NamedTuple):
    """A function on the unit cube whose mean is the price."""

    function: Callable[[Floats], Floats]  # uniforms (dimensions, points) -> (outputs, points), the price's row first
    dimensions: int
    cost: int  # numbers worked on at each point
    payment: float  # the size of a payment that might be too rare to be seen
    least_batch: int = SMALLEST_BATCH  # of points, where each call has a large cost of its own


def _controlled(integrand: SampledIntegrand) -> SampledIntegrand:
    """The integrand with its sparse-grid interpolant as a control variate."""
    function, dimensions, cost, *_ = integrand
    interpolant = SmolyakInterpolant(lambda points: np.atleast_2d(function(points))[0], dimensions)

    def less_interpolant(points: Floats) -> Floats:
        values = np.atleast_2d(function(points))
        values[0] -= interpolant.less_its_mean(points)
        return values

    return integrand._replace(function=less_interpolant, cost=2 * cost)


class Sampler(Pricer[Priced]):
    """Averages an integrand over independently scrambled replicates of a low-discrepancy sequence."""

    method = "quasi_monte_carlo"
    is_coarse = True
    has_martingale_check: ClassVar[bool] = (
        False  # the second output's mean is 0, and its sample mean counts in the error
    )

    @abstractmethod
    def integrand(self, task: Task[Priced]) -> SampledIntegrand:
        """For this task, or for a bumped one, which must use the points in the same way."""

    @cached_property
    def settings(self) -> Sampling:
        return self.task.settings(MonteCarlo if self.method == "monte_carlo" else QuasiMonteCarlo, self.method)

    @property
    def sequence(self) -> Sequence:
        return self.settings.sequence if isinstance(self.settings, QuasiMonteCarlo) else "random"

    @cached_property
    def _own(self) -> SampledIntegrand:
        integrand = self.integrand(self.task)
        return _controlled(integrand) if self.settings.control_variate and integrand.dimensions else integrand

    def first_points(self, integrand: SampledIntegrand) -> int:
        return FIRST_POINTS

    def batches(self, integrand: SampledIntegrand, span: range, *stream: int) -> Iterator[Floats]:
        batch = 1 << max(BATCH_COST // integrand.cost, integrand.least_batch).bit_length() - 1
        for points in uniforms(self.sequence, (self.settings.seed, *stream), max(integrand.dimensions, 1), span, batch):
            self.control.checkpoint()
            yield points[: integrand.dimensions]

    def _added(self, integrand: SampledIntegrand, level: int) -> range:
        each = self.first_points(integrand) << level
        return range(each >> 1 if level else 0, each)

    def _sums_together(self, integrand: SampledIntegrand, level: int, stream: int = 0) -> list[float]:
        """Every replicate's `sums` end to end, with several replicates in each call of the integrand."""
        span, rows = self._added(integrand, level), list[float]()
        for first in range(0, REPLICATES, at_once := integrand.least_batch // len(span)):
            group = range(first, min(first + at_once, REPLICATES))
            points = np.hstack([points for k in group for points in self.batches(integrand, span, k, stream)])
            rows += np.ravel([batch_sums(own) for own in np.hsplit(integrand.function(points), len(group))]).tolist()
        return rows

    def sums(self, integrand: SampledIntegrand, replicate: int, level: int, stream: int = 0) -> Floats:
        """`batch_sums` over the points that a level adds."""
        total: Any = 0.0
        for points in self.batches(integrand, self._added(integrand, level), replicate, stream):
            total = total + batch_sums(np.atleast_2d(integrand.function(points)))
        return total

    def part(self, key: PartKey) -> list[float]:
        return self.sums(self._own, *key).tolist()

    def double(self, tally: ReplicateTally, integrand: SampledIntegrand, *stream: int) -> None:
        """Take every replicate one level further."""
        level = tally.level + 1
        each = self.first_points(integrand) << level
        if integrand.least_batch > SMALLEST_BATCH and integrand.least_batch >= 2 * len(self._added(integrand, level)):
            # As one part, so that a job which is split later keeps it, and does not draw it again at each replay.
            key = (REPLICATES, level, *stream)
            (sums,) = self.control.parts(lambda _: self._sums_together(integrand, level, *stream), [key], 0.0)
            tally.add(np.reshape(sums, (REPLICATES, -1)).tolist(), each)
            return
        if level == 0:  # compile the kernels in this thread, whose clock stands still meanwhile
            integrand.function(np.full((integrand.dimensions, 2), 0.25))
        seconds = SECONDS_PER_COST * integrand.cost * each * REPLICATES / 2
        tally.add(self.control.parts(self.part, [(k, level, *stream) for k in range(REPLICATES)], seconds), each)

    def roughness(self) -> float | None:
        """How steep the integrand can be, where that is known: infinite if it has a jump."""
        return None

    def error_of(self, tally: ReplicateTally) -> float:
        is_stratified = self.sequence != "random" and self._own.dimensions <= FEW_DIMENSIONS
        return sampling_error(tally, self._own.payment, self.roughness(), is_stratified=is_stratified)

    def estimate_of(self, means: Floats, error: float, points: int) -> Estimate:
        """From the outputs' means and the sampling error, to which it adds the martingale check and rounding."""
        value, missed = float(means[0]), abs(float(means[1])) if self.has_martingale_check else 0.0
        self.details.update(points=points, replicates=REPLICATES, sequence=self.sequence)
        rounding = ROUNDING_ULPS * EPSILON * (abs(value) + self._own.payment)
        return Estimate(value, ErrorTerms(sampling=error + missed, rounding=rounding), points)

    def estimates(self) -> Iterator[Estimate]:
        self.means: list[Floats] = []  # by level: every output's mean
        tally = ReplicateTally()
        for level in range(LEVELS):
            self.double(tally, self._own)
            self.means.append(tally.means)
            self.level = level
            yield self.estimate_of(tally.means, self.error_of(tally), tally.points)
        self.limit = ENDED

    def greek_span(self, integrand: SampledIntegrand, level: int) -> range:
        """The points behind a Greek: one long replicate, with as many as all replicates had at this level."""
        points = REPLICATES * self.first_points(integrand) << level
        if points > FIRST_POINTS << LEVELS or (level > self.level + 1 and points * integrand.cost > GREEK_COST):
            raise LevelUnavailableError
        return range(points)

    def mean_of(self, integrand: SampledIntegrand, span: range, *stream: int) -> float:
        batches = self.batches(integrand, span, REPLICATES, *stream)
        return sum(float(np.atleast_2d(integrand.function(points))[0].sum()) for points in batches) / len(span)

    def value_at(self, task: Task[Priced], level: int) -> float:
        """The price on common random numbers. Each level has its own scrambling, so that two share no error."""
        integrand = self.integrand(task)
        return self.mean_of(integrand, self.greek_span(integrand, level), level)


class Pseudorandom(Sampler[Priced]):
    """The `monte_carlo` twin of a sampler on low-discrepancy points."""

    method = "monte_carlo"
    examples: ClassVar[tuple[dict[str, Any], ...]] = ()

    def estimates(self) -> Iterator[Estimate]:
        if isinstance(self.task.method, Auto):  # its twin does better, and a trial of both would only lose time
            self.limit = "it is left to quasi_monte_carlo"
            return iter(())
        return super().estimates()
