"""dS = (r - q) S dt + sigma(S, t) S dW, absorbed at 0 (Dupire 1994)."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Self, final

import numpy as np

from kernels.timeline import TIE
from schemas.limits import MAX_VOLATILITY
from schemas.local_volatility import LocalVolatility, VolatilityTable
from schemas.problem import RefusedError
from workers.pricers.models.base import LocalDiffusion, Rate, Simulated
from workers.pricers.models.correlation import Correlation
from workers.pricers.models.local_volatility.flat import FlatVolatility, ShiftedVolatility
from workers.pricers.models.local_volatility.formula import FormulaVolatility
from workers.pricers.models.local_volatility.reach import log_reach, variance_at
from workers.pricers.models.local_volatility.table import TableVolatility
from workers.pricers.models.path_step import PathStep
from workers.pricers.models.volatility_function import FIELD, Region, VolatilityFunction
from workers.pricers.term_structures import TermStructure

REMEMBERED_FORMULAS, REMEMBERED_TABLES = 512, 16
# It only sets scales, where the volatility vanishes at the spot but may not along the forward's path.
FALLBACK_VOLATILITY = 0.1
NEIGHBOURHOOD = 1e-9  # relative, around the forward's path: a volatility that vanishes only on it may let a price leave
LARGEST_SPOT_VARIANCE = MAX_VOLATILITY**2 * (1 + 1e-9)  # the limit on a number, with room for rounding


@dataclass(frozen=True, eq=False)
class _SameTable:
    """A table as a key, by its identity: its lists cannot be hashed, and bumped models share it."""

    table: VolatilityTable

    def __hash__(self) -> int:
        return id(self.table)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _SameTable) and other.table is self.table


@lru_cache(REMEMBERED_TABLES)
def _table_function(key: _SameTable) -> TableVolatility:
    return TableVolatility(key.table)


_formula_function = lru_cache(REMEMBERED_FORMULAS)(FormulaVolatility)


@final
class LocalVolatilityModel(LocalVolatility, LocalDiffusion, Simulated):
    """A volatility that depends on the price and the time. Vega is the derivative in a parallel shift of it."""

    def volatility_function(self, asset: int) -> VolatilityFunction:
        """Its time counts from the model's own today, so a caller adds the market's age."""
        given = self.each("volatility")[asset]
        if isinstance(given, str):
            return _formula_function(given)
        if isinstance(given, VolatilityTable):
            return _table_function(_SameTable(given))
        return given if isinstance(given, VolatilityFunction) else FlatVolatility(float(given))

    def _carries(self, asset: int, horizon: float) -> tuple[float, float]:
        """The most that the log forward falls and rises between any two times until then."""
        rate, paid = TermStructure(self.interest_rate()), TermStructure(self.dividend_yields()[asset])
        times = np.array(sorted([0.0, horizon, *(time for time in rate.pillars + paid.pillars if time < horizon)]))
        carries = rate(times) - paid(times)
        falls, rises = np.maximum.accumulate(carries) - carries, carries - np.minimum.accumulate(carries)
        return float(falls.max()), float(rises.max())

    def _cash_until(self, horizon: float) -> float:
        return sum(dividend.amount for dividend in self.cash_dividends() if dividend.time <= horizon + TIE)

    def reach(self, asset: int, horizon: float) -> Region:
        """The prices that can be reached until then, bar a probability near 1e-12. From 0 if it can be absorbed."""
        function, spot = self.volatility_function(asset), self.levels()[asset]
        if horizon <= 0:
            return Region(0.0, 0.0, spot, spot)
        (fall, rise), cash = self._carries(asset, horizon), self._cash_until(horizon)
        low = max(spot * math.exp(-log_reach(function, spot, horizon, -1.0, fall)) - cash, 0.0)
        if cash and low:  # the dividends may come before it diffuses, as well as after
            low = min(low, (spot - cash) * math.exp(-log_reach(function, spot - cash, horizon, -1.0, fall)))
        return Region(0.0, horizon, low, spot * math.exp(log_reach(function, spot, horizon, 1.0, rise)))

    def _check_asset(self, asset: int, horizon: float) -> None:
        function, spot = self.volatility_function(asset), self.levels()[asset]
        function.check(self.reach(asset, horizon))
        if horizon > 0 and (variance := variance_at(function, spot, horizon) / horizon) > LARGEST_SPOT_VARIANCE:
            raise RefusedError(FIELD, f"is too large: {math.sqrt(variance):.3g} at the spot, where 0.2 means 20 %")

    def check_until(self, horizon: float) -> None:
        for asset in range(self.assets):
            try:
                self._check_asset(asset, horizon)
            except RefusedError as refusal:
                if not isinstance(self.volatility, list):
                    raise
                raise RefusedError(FIELD, f"entry [{asset}]: {refusal.problem.errors[0].message}") from None

    def diffusion(self) -> list[Rate]:
        return [0.0] * self.assets

    def brownian_correlation(self) -> Correlation:
        return Correlation(self.correlation, self.assets)

    def variance_beyond_diffusion(self, time: float, asset: int) -> float:
        """That at the spot. It is 0 only if interval arithmetic proves that the price never leaves its forward."""
        function, spot = self.volatility_function(asset), self.levels()[asset]
        if time <= 0:
            return 0.0
        if (variance := variance_at(function, spot, time)) > 0:
            return variance
        fall, rise = self._carries(asset, time)
        low = spot * math.exp(-fall - NEIGHBOURHOOD) - self._cash_until(time)
        around = Region(0.0, time, max(low, 0.0), spot * math.exp(rise + NEIGHBOURHOOD))
        return time * FALLBACK_VOLATILITY**2 if function.largest(around) > 0 else 0.0

    def vega_level(self, asset: int) -> float:
        """Today's at the spot."""
        return float(self.volatility_function(asset)(np.array(0.0), np.array(self.levels()[asset])))

    def with_volatility(self, asset: int, shift: float) -> Self:
        given = list(self.each("volatility"))
        given[asset] = ShiftedVolatility(self.volatility_function(asset), shift)
        return self.model_copy(update={"volatility": given})

    def path_step(self) -> PathStep:
        return PathStep(local_volatilities=tuple(self.volatility_function(asset) for asset in range(self.assets)))
