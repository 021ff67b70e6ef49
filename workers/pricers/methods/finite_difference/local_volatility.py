"""The pricing equation under a local volatility (Dupire 1994)."""

import math

import numpy as np

from kernels.arrays import Floats, Integers
from kernels.finite_difference.mesh import Mesh
from kernels.finite_difference.scheme import Scheme
from kernels.finite_difference.tr_bdf2 import TrBdf2
from workers.pricers.market import Market
from workers.pricers.methods.finite_difference.errors import rough_share
from workers.pricers.methods.finite_difference.one_factor import OneFactorEquation
from workers.pricers.methods.finite_difference.pricer import FiniteDifferencePricer
from workers.pricers.models.base import LocalDiffusion
from workers.pricers.models.volatility_function import Breakpoints, Region, VolatilityFunction

BESIDE = 1e-9  # relative: where the volatility is read on either side of a node at which it may jump
MOST_JUDGED_CELLS = 2**22  # steps times cells; a finer grid is judged on every second or fourth of its lines


def _function(market: Market) -> VolatilityFunction:
    return market.model_as(LocalDiffusion).volatility_function(0)


class LocalEquation(OneFactorEquation):
    """The mesh has a node wherever the volatility jumps with the price, and the steps end where it jumps in time."""

    rarest = 1e-11

    def reach(self, probability: float) -> tuple[float, float]:
        market = self.task.market
        region = market.model_as(LocalDiffusion).reach(0, market.age + self.task.maturity)
        return region.low, region.high

    def breakpoints(self, low: float, high: float) -> Breakpoints:
        market = self.task.market
        found = _function(market).breakpoints(Region(market.age, market.age + self.task.maturity, low, high))
        return found._replace(times=[time - market.age for time in found.times])

    def narrowest(self) -> float:
        """A table's first slice may be hours long, and today's gamma has its shape."""
        market = self.task.market
        if (table := _function(market).table) is None:
            return math.inf
        return float(table.slices.scales[np.searchsorted(table.slices.ends, market.age, "right")])

    def scheme(self, market: Market, mesh: Mesh, level: int) -> Scheme:
        function, prices, inner = _function(market), mesh.prices, mesh.anchors[1:-1]
        # The ends do not diffuse, and the volatility may be infinite at 0.
        read_at = np.concatenate([prices[1:2], prices[1:-1], prices[-2:-1]])

        def variance(times: Floats) -> Floats:
            middles = market.age + 0.5 * (times[1:] + times[:-1])[:, None]
            variances = function(middles, read_at) * read_at
            variances *= variances
            if inner:
                variances[:, inner] = _across_jumps(function, middles, prices, np.array(inner))
            return variances

        return TrBdf2(prices, variance)

    def unresolved(self, mesh: Mesh, step_ends: list[Floats]) -> float:
        market, function = self.task.market, _function(self.task.market)
        stride = 1
        while sum(ends.size for ends in step_ends) * mesh.prices.size > MOST_JUDGED_CELLS * stride**2:
            stride *= 2
        prices = mesh.prices[::stride]
        times = np.concatenate([[0.0], *(ends[:-1:stride][::-1] for ends in step_ends)])
        if (roughness := function.unresolved(market.age + times, prices)) is None:
            return 0.0
        volatilities = function(market.age + 0.5 * (times[1:] + times[:-1])[:, None], 0.5 * (prices[1:] + prices[:-1]))
        return rough_share(times, prices, volatilities, roughness, self._bulk())

    def _bulk(self) -> tuple[float, float]:
        """The lowest and the highest price on the forward's path."""
        market, carries = self.task.market, self.carries()
        paid = sum(amount for _, amount in market.dividends(self.task.maturity))
        return market.spot * np.exp(min(carries)) - paid, market.spot * np.exp(max(carries))


def _across_jumps(function: VolatilityFunction, times: Floats, prices: Floats, nodes: Integers) -> Floats:
    """The variance of dS on these nodes, (steps, nodes). The time spent near a price goes as 1 / variance."""
    at = prices[nodes]
    down, up = at - prices[nodes - 1], prices[nodes + 1] - at
    below, above = (np.square(function(times, at * (1 + side * BESIDE)) * at) for side in (-1, 1))
    with np.errstate(divide="ignore"):
        return (down + up) / (down / below + up / above)


class LocalDifferences(FiniteDifferencePricer):
    """Under a local volatility."""

    models = (LocalDiffusion,)
    equation_type = LocalEquation
