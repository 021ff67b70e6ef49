"""Simulated paths: the fallback for any option with European exercise, under any model that can be simulated."""

from typing import ClassVar

import numpy as np

from schemas.examples import VOLATILITY_TABLE, Json, example
from workers.pricers.contracts.paths import PathCashFlows
from workers.pricers.greeks import bumps
from workers.pricers.interface import Caveat, Objection, SpotGreeks, Task
from workers.pricers.methods.sampling.cost import path_cost
from workers.pricers.methods.sampling.multilevel import MultilevelSampler, MultilevelScheme
from workers.pricers.methods.sampling.pricer import NO_BOUND, Pseudorandom
from workers.pricers.methods.sampling.problem import PathProblem
from workers.pricers.methods.sampling.stepping import TimeStepping
from workers.pricers.methods.sampling.sticks import StickBreaking, sticks_serve
from workers.pricers.methods.sampling.sums import is_lognormal_sum
from workers.pricers.models.base import Simulated

WIDE_BUMP = 0.05  # of the spot's deviation by maturity: across a kink, a narrow bump is all noise
EXAMPLE_VOLATILITIES = ("max(0.3 - 0.001 * s, 0.2) if t < 0.5 else 0.2", VOLATILITY_TABLE)


class SobolPaths(MultilevelSampler):
    """Any contract with cash flows on a path, on low-discrepancy points."""

    options = (PathCashFlows,)
    models = (Simulated,)
    takes_curves = True
    takes_dividends = True
    examples: ClassVar[tuple[Json, ...]] = (
        example("discrete barrier", "heston", tolerance=100),
        example("continuous lookback", "merton", tolerance=100),
        *(
            example("arithmetic Asian", "local_volatility", tolerance=100)
            | {"model": {"type": "local_volatility", "spot": 100, "volatility": volatility}}
            for volatility in EXAMPLE_VOLATILITIES
        ),
    )

    @classmethod
    def cost(cls, task: Task[PathCashFlows]) -> float | Objection:
        if task.is_rainbow and PathProblem(task).step.has_independent_returns:  # the rankings' integrals do better
            return Objection("option.aggregate", f"does not price a {task.aggregate} basket")
        if is_lognormal_sum(task):
            return Objection("model.type", "needs no paths for a sum of lognormals")
        return path_cost(task, cls.method)

    def new_scheme(self) -> MultilevelScheme:
        problem = PathProblem(self.task)
        if sticks_serve(problem):
            return StickBreaking(self.task)
        return TimeStepping(problem, self.settings, self.control.checkpoint)

    def spot_greeks(self, level: int) -> SpotGreeks:
        widths = np.array([self._bump(asset) for asset in range(self.task.market.assets)])
        differences = bumps.SpotDifferences(lambda task: self.value_at(task, level), self.task, widths)
        return differences.delta(), differences.gamma(self.value_at(self.task, level))

    def _bump(self, asset: int) -> float:
        """The step in a spot for delta and gamma: wide, but short of a level where the value itself has a kink."""
        task, spot = self.task, self.task.market.spots[asset]
        width = WIDE_BUMP * spot * min(max(task.market.deviation(task.maturity, asset), bumps.SMALLEST_SCALE), 1.0)
        return min([width, *(abs(kink - spot) for kink in PathProblem(task).between.kinks if kink != spot)])

    def caveat_on_greeks(self) -> Caveat:
        return NO_BOUND


class RandomPaths(Pseudorandom[PathCashFlows], SobolPaths):
    """The same paths, on pseudo-random points."""
