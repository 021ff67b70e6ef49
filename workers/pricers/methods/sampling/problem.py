"""From a task to the inputs of its paths: what moves the price, what the contract watches, and how many steps."""

import math

import numpy as np

from kernels.arrays import Floats, Integers
from kernels.paths.survival import SMALLEST, Moves
from workers.pricers.contracts.paths import BetweenSteps, PathCashFlows
from workers.pricers.interface import Task
from workers.pricers.models.base import Simulated
from workers.pricers.models.volatility_function import Region

FEWEST_STEPS, MOST_FIRST_STEPS = 4, 64
STEPS_PER_TURNOVER = 2.0  # for each time that the volatility, or a price between two barriers, changes throughout
STEPS_PER_DOUBLING = 8.0  # of the time, under a table
SOONEST = 1e-4  # of the option's life: steps are no shorter for an earlier slice
SHARES_OF_LIFE = np.array([[0.0], [0.5], [1.0]])
ONLY_DATES = BetweenSteps()


class PathProblem:
    """A task as the path schemes read it."""

    def __init__(self, task: Task[PathCashFlows]) -> None:
        self.task, self.is_continuous = task, task.option.is_continuous
        self.step = task.market.model_as(Simulated).path_step()
        self.between = task.option.between_steps() if self.is_continuous else ONLY_DATES

    @property
    def needs_every_price(self) -> bool:
        """Whether the price is drawn at every step's end. If not, the steps from one date to the next are summed."""
        return self.is_continuous or bool(self.step.local_volatilities)

    @property
    def needs_one_extreme(self) -> bool:
        """Whether the highest price alone, or the lowest, tells the contract all it needs between two knots."""
        between, interest = self.between, self.task.market.interest
        is_timed = between.pays_on_hit and bool(interest.pillars or interest(1.0))
        return len(between.sides) == 1 and not (between.integrates or is_timed)

    @property
    def is_exact(self) -> bool:
        """Whether one step from each knot to the next has no bias."""
        if not self.step.has_independent_returns:
            return False
        return not self.is_continuous or (self.needs_one_extreme and not self.step.has_jumps)

    def fewest_steps(self) -> float:
        """Enough for the bias to be falling steadily."""
        market, maturity, step, between = self.task.market, self.task.maturity, self.step, self.between
        variance = max(market.deviation(maturity, asset) for asset in range(market.assets)) ** 2
        turnovers = [variance]
        if step.volatility is not None:
            turnovers.append(step.volatility.turnover(maturity, variance))
        turnovers += [self._local_turnover(asset) for asset in range(len(step.local_volatilities))]
        if between.lower and between.upper:
            turnovers.append(2 * variance / math.log(between.upper / between.lower) ** 2)
        return min(max(STEPS_PER_TURNOVER * max(turnovers), FEWEST_STEPS), MOST_FIRST_STEPS)

    def fewest_splits(self, knots: Floats) -> Integers:
        """Of the period up to each knot. A table's early slices are narrow, and steep beyond a few deviations."""
        if not (self.task.maturity and any(function.table for function in self.step.local_volatilities)):
            return np.ones(knots.size, np.int64)
        doublings = np.diff(np.log2(1 + knots / max(knots[0], SOONEST * knots[-1])), prepend=0.0)
        return np.maximum(np.rint(STEPS_PER_DOUBLING * doublings), 1).astype(np.int64)

    def _local_turnover(self, asset: int) -> float:
        """The squared range of the log variance, over the option's life and a deviation each way from the spot."""
        market, maturity = self.task.market, self.task.maturity
        prices = market.spots[asset] * np.exp(min(market.deviation(maturity, asset), 1.0) * np.array([-1.0, 0.0, 1.0]))
        volatilities = self.step.local_volatilities[asset](market.age + maturity * SHARES_OF_LIFE, prices)
        return float(2 * np.ptp(np.log(np.clip(np.nan_to_num(volatilities), SMALLEST, 1 / SMALLEST)))) ** 2

    def breakpoints(self) -> list[float]:
        """The times from today at which a local volatility jumps or has a kink."""
        market, times = self.task.market, set[float]()
        for function, spot in zip(self.step.local_volatilities, market.spots, strict=False):
            times.update(function.breakpoints(Region(market.age, market.age + self.task.maturity, spot, spot)).times)
        return [time - market.age for time in sorted(times)]

    def diffusion(self, times: Floats) -> Moves:
        """Each step's log return from the carry and the deterministic volatility, (assets, steps)."""
        market = self.task.market
        variances = np.maximum(np.diff(market.total_variances(times)), 0.0)
        return Moves(np.diff(market.carries(times)) - 0.5 * variances, variances)
