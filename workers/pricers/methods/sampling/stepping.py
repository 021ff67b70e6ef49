"""Paths in time steps. Where those are not exact, each path level halves them."""

from collections.abc import Callable

import numpy as np

from kernels.estimate import ErrorTerms
from kernels.paths.construction import Construction
from kernels.paths.survival import Moves
from schemas.methods import Sampling
from workers.pricers.contracts.paths import PathCashFlows
from workers.pricers.interface import Task
from workers.pricers.methods.integrands.conditional import smoothable
from workers.pricers.methods.integrands.timeline import PathTimes
from workers.pricers.methods.sampling.cost import MOST_NUMBERS
from workers.pricers.methods.sampling.errors import (
    FASTEST_WITH_STEPS,
    SLOWEST_FIRST_ORDER,
    SLOWEST_WITH_BRIDGES,
    SLOWEST_WITH_JUMPS,
)
from workers.pricers.methods.sampling.geometric_control import FEWEST_CONTROLLED_STEPS, GeometricControl, controllable
from workers.pricers.methods.sampling.multilevel import FIRST_PATH_LEVELS, MultilevelScheme
from workers.pricers.methods.sampling.narrow_features import VarianceInDoubt, variance_in_doubt
from workers.pricers.methods.sampling.pricer import SMALLEST_BATCH, SampledIntegrand
from workers.pricers.methods.sampling.problem import PathProblem
from workers.pricers.methods.sampling.simulation import PathLevel, PathSimulation

BEST_PATH = "brownian_bridge"
# Steps under a local volatility make many calls each, so they take this many points at once, within this many numbers.
LOCAL_BATCH, LOCAL_BATCH_COST = 4096, 2**21
MOST_SURVEYED_STEPS = 2048  # finer steps keep the doubt about narrow features that these had


def _slowest(problem: PathProblem) -> float:
    has_bridges = bool(problem.between.sides)
    if has_bridges and problem.step.has_jumps:
        return SLOWEST_WITH_JUMPS
    return SLOWEST_WITH_BRIDGES if has_bridges or problem.step.local_volatilities else SLOWEST_FIRST_ORDER


class TimeStepping(MultilevelScheme):
    """Equal steps between each two knots of the task's timeline."""

    fastest = FASTEST_WITH_STEPS

    def __init__(self, problem: PathProblem, settings: Sampling, checkpoint: Callable[[], None]) -> None:
        task, is_exact = problem.task, problem.is_exact
        self._problem, self._kind, self._checkpoint = problem, settings.path or BEST_PATH, checkpoint
        self._timeline = PathTimes(task, problem.breakpoints())
        may_control = settings.smoothing != "none" and controllable(task) is not None
        fewest = 0.0 if is_exact else problem.fewest_steps()
        if may_control and problem.is_continuous:
            fewest = max(fewest, FEWEST_CONTROLLED_STEPS)
        self._splits = np.maximum(self._timeline.splits(fewest), problem.fewest_splits(self._timeline.knots))
        control = self._control_of(task) if may_control else None
        self._control = control if control and control.is_accurate else None
        self._doubts: dict[int, VarianceInDoubt] = {}
        self._known: dict[int, PathLevel] = {}
        self._may_smooth = settings.smoothing != "none" and not problem.needs_every_price
        affordable = int(MOST_NUMBERS // (self._splits.sum() * task.market.assets)).bit_length()
        self.path_levels, self.slowest = 1 if is_exact else max(affordable, FIRST_PATH_LEVELS), _slowest(problem)

    def _at(self, path_level: int) -> PathLevel:
        if path_level not in self._known:
            problem, timeline, splits = self._problem, self._timeline, self._splits << path_level
            is_smoothed = self._may_smooth and smoothable(problem.task) is not None
            lengths = timeline.steps(problem.task, splits).lengths
            drawn = lengths if problem.needs_every_price else timeline.steps(problem.task).lengths
            price = Construction(self._kind, drawn[:-1] if is_smoothed else drawn)
            variance = Construction(self._kind, lengths[:0] if problem.step.volatility is None else lengths)
            self._known[path_level] = PathLevel(timeline, splits, path_level > 0, is_smoothed, price, variance)
        return self._known[path_level]

    def describe(self, path_level: int) -> dict[str, int]:
        return {"time_steps": int(self._splits.sum()) << path_level}

    def _control_of(self, task: Task[PathCashFlows]) -> GeometricControl | None:
        """On the coarsest times at which the price is drawn, so that every path level has the same."""
        steps = self._timeline.steps(task, self._splits if self._problem.needs_every_price else None)
        return GeometricControl(asian, steps, self._checkpoint) if (asian := controllable(task)) else None

    def integrand(self, task: Task[PathCashFlows], path_level: int) -> SampledIntegrand:
        control = self._control if task is self._problem.task or not self._control else self._control_of(task)
        paths = PathSimulation(PathProblem(task), self._at(path_level), control, self._checkpoint)
        payment = control.rare_payment() if control else task.option.gross_payment(task.market)
        batch = min(LOCAL_BATCH, LOCAL_BATCH_COST // paths.cost) if self._problem.step.local_volatilities else 0
        return SampledIntegrand(paths, paths.layout.dimensions, paths.cost, payment, max(batch, SMALLEST_BATCH))

    def known_error(self) -> ErrorTerms:
        return self._control.mean.terms if self._control else ErrorTerms()

    def _doubt_at(self, path_level: int) -> VarianceInDoubt:
        """Summed over the assets."""
        if path_level not in self._doubts:
            problem, market = self._problem, self._problem.task.market
            steps = self._timeline.steps(problem.task, self._splits << path_level)
            (means, variances), aged = problem.diffusion(steps.times), steps._replace(times=steps.times + market.age)
            each = [
                variance_in_doubt(function, market.spots[k], aged, Moves(means[k], variances[k]), self._checkpoint)
                for k, function in enumerate(problem.step.local_volatilities)
            ]
            self._doubts[path_level] = VarianceInDoubt(*map(sum, zip(*each, strict=True)))
        return self._doubts[path_level]

    def hidden_bias(self, path_level: int, deviation: float) -> float:
        """A share of the variance moves a price by at most about that share of its cash flows' deviation.

        Where the share is large, the cash flows that were drawn say little, and the whole payment is in doubt.
        """
        task = self._problem.task
        if not (self._problem.step.local_volatilities and task.maturity):
            return 0.0
        surveyed = max((MOST_SURVEYED_STEPS // int(self._splits.sum())).bit_length() - 1, 0)
        doubt = self._doubt_at(min(path_level, surveyed))
        return doubt.mean * deviation + doubt.square * task.option.gross_payment(task.market)
