"""Awards on large groups with a few common factors, on the dimension-adaptive grid."""

from collections.abc import Iterator
from functools import cached_property
from typing import cast

from kernels.estimate import Estimate
from kernels.quadrature.adaptive import ROUGH, AdaptiveGrid
from kernels.rankings.award_on_factors import AwardOnFactors
from kernels.rankings.common_factors import MOST_FACTORS
from kernels.rankings.normals import Sensitivities
from workers.pricers.interface import LevelUnavailableError, Objection
from workers.pricers.rankings.pricer import RankingPricer, sample
from workers.pricers.rankings.problem import Problem

SECONDS_PER_POINT = 3e-7
SECONDS_PER_PEER = 2e-8  # at one point
SECONDS_PER_PAIR = 1e-10  # of peers, at one point
POINTS_PER_DIGIT = 1.25  # the factor, for each dimension
FIRST_GREEK_POINTS = 4000


class FactorGrid(RankingPricer):
    method = "sparse_grid"
    options = ("performance",)
    examples = (sample(12, greeks=["delta"]),)

    @classmethod
    def seconds_for(cls, problem: Problem, accuracy: float) -> float | Objection:
        if problem.on_factors is None:
            return Objection(
                "model.correlation",
                f"needs few peers, or a bonus by count and at most {MOST_FACTORS} common factors with each peer's noise",
            )
        integrand, misfit = problem.on_factors
        if misfit > 0.5 * max(accuracy, 1e-9) * problem.size:
            return Objection("model.correlation", "needs correlations closer to those of a few common factors")
        peers = problem.claim.variables.means.size
        points = max(ROUGH.first_points, 100 * max(accuracy, 1e-15) ** (-0.1 * integrand.dimensions))
        return points * (SECONDS_PER_POINT + peers * (SECONDS_PER_PEER + SECONDS_PER_PAIR * peers))

    @property
    def _on_factors(self) -> tuple[AwardOnFactors, float]:
        return cast("tuple[AwardOnFactors, float]", self.problem.on_factors)

    @cached_property
    def _grid(self) -> AdaptiveGrid:
        return AdaptiveGrid(self._on_factors[0], ROUGH)

    def expectations(self) -> Iterator[Estimate]:
        integrand, misfit = self._on_factors
        from_inputs = misfit / self.problem.discount + sum(leg.input_error() for leg in self.claim.legs)
        self.details.update(integrals=1, dimensions=integrand.dimensions, factors=integrand.dimensions - 1)
        for estimate in self._grid.estimates():
            yield estimate._replace(error=estimate.error + from_inputs)
            if estimate.error < 0.1 * from_inputs:
                self.limit = "the correlations fit a few common factors no better"
                return
        if self._grid.is_full:
            self.limit = "the sparse grid has reached its largest size"

    def sensitivities(self, level: int) -> Sensitivities:
        points = FIRST_GREEK_POINTS << level
        known = self._on_factors[0].sensitivities(self._grid.frozen(points, self.control.checkpoint))
        if level > 1 and self._grid.is_full and self._grid.points < points // 2:
            raise LevelUnavailableError
        return known
