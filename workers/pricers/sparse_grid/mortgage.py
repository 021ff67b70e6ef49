"""The mortgage pool, with one axis a month (Gerstner, section 9.3)."""

from typing import Any

from kernels.quadrature.adaptive import MOST_AXES_PAIRED, ROUGH, SMOOTH
from schemas.methods import SparseGrid
from schemas.mortgage import Cmo
from workers.pricers.integrands.mortgage import SHORT_POOL, pool_of, pool_value, rate_greeks
from workers.pricers.interface import SpotGreeks, Task
from workers.pricers.sparse_grid.integrals import BumpedIntegral, Integral
from workers.pricers.sparse_grid.pricer import OnGrid

SMOOTH_BELOW = 0.5  # the integrand's roughness
SECONDS_PER_MONTH = 1e-8  # at one point


class PoolOnGrid(OnGrid[Cmo]):
    options = ("cmo",)
    models = ("mortgage_rate",)
    examples = (SHORT_POOL,)

    @classmethod
    def cost(cls, task: Task[Any]) -> float:
        months = task.option.months
        return 1e-3 + SECONDS_PER_MONTH * months * 4 * min(months, MOST_AXES_PAIRED) ** 2

    def spot_greeks(self, level: int) -> SpotGreeks:
        return rate_greeks(self.task, level, self.value_at)

    def integral(self, settings: SparseGrid) -> Integral:
        caution = SMOOTH if pool_of(self.task).roughness() < SMOOTH_BELOW else ROUGH
        return BumpedIntegral(lambda task: pool_value(task, settings.path), self.task, caution, settings, self.control)
