"""What finite differences need to know of a model."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from kernels.arrays import Floats
from kernels.finite_difference.mesh import Mesh
from kernels.finite_difference.scheme import Scheme
from workers.pricers.contracts.struck import KnockablePayoff
from workers.pricers.interface import Task
from workers.pricers.market import Market
from workers.pricers.models.volatility_function import Breakpoints

BULK_DEVIATIONS = 3.0


class Resolution(NamedTuple):
    """How the grid of level 0 is laid out. Widths are in deviations, and the rest are the weights of foci."""

    steps: float  # over the option's life
    width: float  # of the foci at the spot and the strike
    at_spot: float
    at_strike: float
    at_barrier: float
    barrier_width: float  # of a continuous one
    is_always_graded: bool  # whether the steps after every kink are short, and not only an American's


class PricingEquation(ABC):
    """One task's equation: where its price can go, and the scheme that solves it. Bumped tasks share it."""

    resolution: ClassVar[Resolution]
    rarest: ClassVar[float] = 1e-17  # the least probability that `reach` can vouch for

    def __init__(self, task: Task[KnockablePayoff]) -> None:
        self.task = task

    @abstractmethod
    def reach(self, probability: float) -> tuple[float, float]:
        """Two prices, each reached with at most this probability, or at which the price is absorbed.

        Where the option has an upper barrier, that holds under the share measure too.
        """

    @abstractmethod
    def scheme(self, market: Market, mesh: Mesh, level: int) -> Scheme:
        """For the task's market, or a bumped one."""

    @abstractmethod
    def seconds(self, precision: float, dates: int) -> float:
        """Roughly, for a tolerance of a millionth of the option's size over `precision`."""

    def deviation(self, time: float) -> float:
        """Of the mesh's coordinate by this time, near the spot."""
        return self.task.market.deviation(time)

    def drift(self) -> float:
        """How far the carry moves the price, in deviations of the diffusion. Central differences need it small."""
        return self.largest_carry() / self.deviation(self.task.maturity)

    def carries(self) -> list[float]:
        """log(forward / spot) today, at each pillar and at maturity."""
        return [self.task.market.carry(time) for time in self.task.market.knots(0.0, self.task.maturity)]

    def largest_carry(self) -> float:
        carries = self.carries()
        return max(carries) - min(carries)

    def scale(self) -> float:
        """The price below which the mesh is even, and no longer logarithmic: the lower edge of the law's bulk."""
        deviation = self.deviation(self.task.maturity)
        return self.task.market.spot * math.exp(min(self.carries()) - deviation * (BULK_DEVIATIONS + deviation / 2))

    def breakpoints(self, low: float, high: float) -> Breakpoints:
        """Where the coefficients are not smooth between these prices, besides the pillars."""
        return Breakpoints([], [])

    def narrowest(self) -> float:
        """The width, in the mesh's coordinate, over which today's coefficients change near the spot."""
        return math.inf

    def lines(self, level: int) -> int:
        """The variances at this level."""
        return 1

    def fewest_steps(self) -> float:
        """That the model needs over the option's life at level 0."""
        return 0.0

    def distrust(self, level: int) -> float:
        """How far the scheme may be from its order on the grids up to this level: 1 for each full cause."""
        return 0.0

    def fits(self, nodes: int, level: int, memory: int) -> bool:
        """Whether the scheme can have this level, on so many nodes and bytes."""
        return True

    def unresolved(self, mesh: Mesh, step_ends: list[Floats]) -> float:
        """The share of the variance that lies in features which this grid may have missed."""
        return 0.0

    def lines_today(self, market: Market, level: int) -> Floats | None:
        """The weights of the task's own lines that give the value in a bumped market, if it has the same equation."""
        return None
