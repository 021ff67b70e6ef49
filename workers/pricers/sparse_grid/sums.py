"""Arithmetic baskets, spreads and their digitals: one sum of lognormals, on the dimension-adaptive grid."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from kernels.estimate import EPSILON, Estimate
from kernels.lognormal_sum.claim import Claim, input_error, struck_sum
from kernels.lognormal_sum.factors import bayer_direction, gradient_direction, rotate
from kernels.lognormal_sum.sensitivities import Sensitivities, sensitivities
from kernels.lognormal_sum.smoothing import Smoothed
from kernels.quadrature.adaptive import ROUGH, SMOOTH, AdaptiveGrid
from schemas.examples import example
from schemas.methods import SparseGrid
from schemas.options import CallOrPut, Weighted
from workers.pricers.interface import LevelUnavailableError, Objection, Pricer, SpotGreeks, Task
from workers.pricers.payoffs import gearing_and_cash

SMOOTH_BELOW = 0.4  # an integrand's roughness
LARGEST_DEVIATION = 20.0  # of one term; beyond it the integrand overflows
MOST_TERMS = 1000
FORWARD_ULPS = 2.0
SECONDS = 4e-4
SECONDS_PER_TERM = 4e-8  # at one point


def claim_of(task: Task[Any]) -> Claim:
    option, market = task.option, task.market
    weights = option.weights_for(market.assets) if isinstance(option, Weighted) else [1.0]
    means = np.array(weights) * market.forwards(task.maturity)
    return struck_sum(means, market.loadings(0.0, task.maturity), option.strike, option.sign, *gearing_and_cash(option))


class LognormalSum(Pricer[CallOrPut]):
    method = "sparse_grid"
    options = ("vanilla", "basket", "digital")
    takes_curves = True
    examples = (example("arithmetic basket", greeks=["delta"], tolerance=1e-12),)

    @classmethod
    def cost(cls, task: Task[Any]) -> float | Objection:
        assets = task.market.assets
        if assets > 1 and task.option.aggregate != "arithmetic":
            return Objection("option.aggregate", f"does not price a {task.option.aggregate} basket")
        return SECONDS + SECONDS_PER_TERM * assets * min(30 * assets**2, 2e5)

    def estimates(self) -> Iterator[Estimate]:
        task, market = self.task, self.task.market
        self.claim = claim = claim_of(task)
        self._by_level: dict[int, Sensitivities] = {}
        self.grid: AdaptiveGrid | None = None
        discount, (low, high) = market.discount(task.maturity), claim.bounds()
        rounding = FORWARD_ULPS * EPSILON * (1 + market.gross_carry(task.maturity))
        from_inputs = input_error(claim, rounding, market.correlation.error)
        for estimate in self._quadrature():
            value, error, points = estimate._replace(error=estimate.error + from_inputs).within(low, high)
            self.level = max(points.bit_length() - 1, 0)
            yield Estimate(discount * value, discount * (error + rounding * abs(value)), points)

    def _quadrature(self) -> Iterator[Estimate]:
        claim = self.claim
        if np.square(claim.loadings).sum(axis=1).max() > LARGEST_DEVIATION**2:
            self.limit = "the volatility is too high for the grid"
            yield Estimate(math.nan, math.inf, 0)
            return
        smoothing = self.task.settings(SparseGrid, self.method).smoothing
        direction = gradient_direction(claim) if smoothing == "zero_finding" else bayer_direction(claim)
        self.integrand = integrand = Smoothed(claim, rotate(claim, direction))
        self.details.update(dimensions=integrand.dimensions, smoothing=smoothing)
        if integrand.dimensions == 0:
            yield Estimate(integrand.offset, integrand.noise * math.sqrt(integrand.cost))
            return
        self.grid = grid = AdaptiveGrid(integrand, SMOOTH if integrand.roughness() < SMOOTH_BELOW else ROUGH)
        beyond_reach = integrand.beyond_reach()
        for estimate in grid.estimates():
            self.details["indices"] = grid.count
            yield estimate._replace(error=estimate.error + beyond_reach)
        if grid.is_full:
            self.limit = "the sparse grid has reached its largest size"

    def _sensitivities(self, level: int) -> Sensitivities:
        if "dimensions" not in self.details:
            raise LevelUnavailableError
        if level not in self._by_level:
            single_point = [(np.zeros((1, 0)), np.ones(1))]
            batches = self.grid.frozen(2**level, self.control.checkpoint) if self.grid else single_point
            self._by_level[level] = sensitivities(self.integrand, batches)
            if self.grid and self.grid.is_full and self.grid.points < 2**level:
                raise LevelUnavailableError
        return self._by_level[level]

    def value_at(self, task: Task[Any], level: int) -> float:
        """From the value's derivatives in the terms' means and covariances, so a bump costs no quadrature."""
        base, moved, known = self.claim, claim_of(task), self._sensitivities(level)
        growth = (moved.trigger - base.trigger) / np.where(base.trigger == 0, 1.0, base.trigger)
        covariance = moved.loadings @ moved.loadings.T - base.loadings @ base.loadings.T
        change = float(known.first @ growth + 0.5 * (known.second * covariance).sum())
        discount = task.market.discount(task.maturity)
        return (discount - self.task.market.discount(self.task.maturity)) * known.value + discount * change

    def spot_greeks(self, level: int) -> SpotGreeks:
        known, market = self._sensitivities(level), self.task.market
        per_spot = np.eye(market.assets, len(known.first)) / np.array(market.spots)[:, None]
        discount = market.discount(self.task.maturity)
        return discount * per_spot @ known.first, discount * per_spot @ known.second @ per_spot.T
