"""The models: how the underlying moves. Drifts are risk-neutral, with jumps compensated."""

import math
from abc import abstractmethod
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from schemas.base import AnyCase, AssetList, FieldError, NumberOrMatrix, PerAsset, Price, Schema
from schemas.correlation import ROUNDING, check_correlation
from schemas.curves import Curve, Dividend, RateOrCurve, VolatilityOrCurve, largest_size
from schemas.limits import MAX_DIVIDENDS, MAX_GROWTH, MAX_VOLATILITY
from schemas.quanto import Quanto
from schemas.quoted import QuotedRange

Correlation = Annotated[float, Field(ge=-1 - ROUNDING, le=1 + ROUNDING)]
Loading = Annotated[float, Field(ge=-MAX_VOLATILITY, le=MAX_VOLATILITY)]
Intensity = Annotated[float, Field(ge=0, le=1e5)]
MAX_LOG_JUMP = 10.0
MAX_JUMP_VOLATILITY = 3.0
JumpMean = Annotated[float, Field(ge=-MAX_LOG_JUMP, le=MAX_LOG_JUMP)]
JumpVolatility = Annotated[float, Field(ge=0, le=MAX_JUMP_VOLATILITY)]


class Dynamics(Schema):
    """The parameters of any model. `workers/pricers/models/` says what they do."""

    greeks: ClassVar[tuple[str, ...]] = ("delta", "gamma", "vega", "theta", "rho")  # those that have a meaning
    has_signed_prices: ClassVar[bool] = False  # whether its prices, and so an option's levels, may be negative

    type: str

    @property
    def assets(self) -> int:
        return len(self.levels())

    @property
    def lists_greeks(self) -> bool:
        return self.assets > 1

    @abstractmethod
    def levels(self) -> list[float]:
        """Today's spots or state: what delta is the derivative in."""

    def each(self, field: str) -> list[Any]:
        """A per-asset field, with one entry for each asset."""
        value = getattr(self, field)
        return value if isinstance(value, list) else [value] * self.assets

    def rates(self) -> dict[str, list[float | Curve]]:
        """The fields that compound over an option's life."""
        return {field: self.each(field) for field in ("rate", "dividend_yield") if field in self.names}

    def fitted_until(self) -> float:
        """The last maturity that quotes vouch for, on every asset."""
        return math.inf

    def quoted_strikes(self) -> QuotedRange | None:
        """Those that a model of one asset was fitted to."""
        return None

    def check_growth(self, maturity: float) -> None:
        """Raises `FieldError`, with the field named from the top of the request, if a forward might overflow."""
        for field, rates in self.rates().items():
            if max(map(largest_size, rates)) * maturity > MAX_GROWTH:
                raise FieldError(f"model.{field}", f"times the maturity should be at most {MAX_GROWTH:g} in size")


class AssetModel(Dynamics):
    """The fields of every model of traded prices."""

    per_asset: ClassVar[tuple[str, ...]] = ("dividend_yield",)
    takes_several: ClassVar[bool] = False

    spot: PerAsset[Price]
    """Today's price; a list makes it a model of several assets."""
    rate: RateOrCurve = 0.0
    """Continuously compounded."""
    dividend_yield: PerAsset[RateOrCurve] = 0.0
    """Continuously compounded; the foreign rate for FX."""
    underlying: AnyCase[Literal["spot", "future"]] = "spot"
    """A futures price has no carry at any rate."""
    dividends: Annotated[list[Dividend], Field(max_length=MAX_DIVIDENDS)] | None = None
    """Cash dividends, on one asset."""
    quoted: PerAsset[QuotedRange | None] = Field(default=None, exclude_if=lambda given: given is None)
    """From a calibration: the maturities and strikes beyond which a price gets a warning."""

    @property
    def assets(self) -> int:
        return len(self.spot) if isinstance(self.spot, list) else 1

    @property
    def lists_greeks(self) -> bool:
        return isinstance(self.spot, list)

    def levels(self) -> list[float]:
        return self.each("spot")

    def fitted_until(self) -> float:
        if self.quoted is None:
            return math.inf
        return min((one.times[-1] for one in self.each("quoted") if one), default=math.inf)

    def quoted_strikes(self) -> QuotedRange | None:
        return self.each("quoted")[0] if self.quoted and self.assets == 1 else None

    @model_validator(mode="after")
    def _check_assets(self) -> Self:
        assets = self.assets
        if assets > 1 and not self.takes_several:
            raise FieldError(
                "spot", f"{self.type} is a model of one asset; black_scholes, merton and local_volatility take several"
            )
        for field in (*self.per_asset, "quoted"):
            if isinstance(value := getattr(self, field), list) and len(value) != assets:
                raise FieldError(field, f"has {len(value)} entries, but spot has {assets}; one number serves for all")
        if self.dividends and assets > 1:
            raise FieldError("dividends", "cash dividends need a model of one asset; use dividend_yield")
        if self.underlying == "future":
            if self.dividends:
                raise FieldError("dividends", "a futures price pays no dividends")
            if any(value != 0 for value in self.each("dividend_yield")):
                raise FieldError("dividend_yield", "a futures price has no carry; leave it out")
        return self


class Diffusion(AssetModel):
    """The fields of a Brownian motion on one asset or several."""

    per_asset: ClassVar[tuple[str, ...]] = ("dividend_yield", "volatility")
    takes_several: ClassVar[bool] = True

    volatility: PerAsset[VolatilityOrCurve] | None = None
    """Annual; 0.2 means 20 %."""
    correlation: NumberOrMatrix[Correlation] | None = None
    """On several assets: one number or a positive semi-definite matrix."""
    loadings: AssetList[AssetList[Loading]] | None = None
    """In place of volatility and correlation: each asset's volatility on each of d <= n factors."""

    def loading_lengths(self) -> list[float]:
        """Each asset's volatility, where loadings give it."""
        return [math.hypot(*row) for row in self.loadings or []]

    def correlation_matrix(self) -> np.ndarray:
        """(assets, assets). An asset whose loadings are all 0 is correlated with none."""
        if self.loadings is not None:
            rows = np.array(self.loadings) / [[length or 1.0] for length in self.loading_lengths()]
            matrix = rows @ rows.T
        else:
            matrix = np.full((self.assets, self.assets), self.correlation or 0.0)
        np.fill_diagonal(matrix, 1.0)
        return matrix

    @model_validator(mode="after")
    def _check_covariance(self) -> Self:
        if self.loadings is not None:
            self._check_loadings(self.loadings)
        elif self.volatility is None:
            raise FieldError("volatility", "is required, unless loadings are given")
        elif self.correlation is not None:
            check_correlation("correlation", self.correlation, self.assets)
        elif self.assets > 1:
            raise FieldError("correlation", "is required on several assets: one number or a matrix")
        return self

    def _check_loadings(self, rows: list[list[float]]) -> None:
        if self.volatility is not None or self.correlation is not None:
            raise FieldError("loadings", "take the place of volatility and correlation; give one or the other")
        if len(rows) != self.assets:
            raise FieldError("loadings", f"has {len(rows)} rows, but spot has {self.assets} entries")
        if any(len(row) != len(rows[0]) for row in rows) or len(rows[0]) > self.assets:
            raise FieldError("loadings", f"rows should all have the same length, at most {self.assets}")
        if max(self.loading_lengths()) > MAX_VOLATILITY:
            raise FieldError("loadings", f"give an asset a volatility above {MAX_VOLATILITY:g}")


class BlackScholes(Diffusion):
    """Lognormal prices."""

    type: AnyCase[Literal["black_scholes"]]
    quanto: Quanto | None = None
    """Pays in another currency, at a fixed rate of 1."""

    @model_validator(mode="after")
    def _check_quanto(self) -> Self:
        if self.quanto:
            self.quanto.check_correlations(self.correlation_matrix())
        return self

    def rates(self) -> dict[str, list[float | Curve]]:
        return super().rates() | ({"quanto.rate": [self.quanto.rate]} if self.quanto else {})

    def check_growth(self, maturity: float) -> None:
        super().check_growth(maturity)
        if self.quanto:
            volatilities = self.loading_lengths() or self.each("volatility")
            if max(map(largest_size, volatilities)) > self.quanto.highest_volatility(maturity):
                product = "times the correlation, the asset's volatility and the maturity"
                raise FieldError("model.quanto.volatility", f"{product} should be at most {MAX_GROWTH:g} in size")


class Merton(Diffusion):
    """Black-Scholes with lognormal jumps. Several assets jump at the same moments."""

    per_asset: ClassVar[tuple[str, ...]] = (*Diffusion.per_asset, "jump_mean", "jump_volatility")

    type: AnyCase[Literal["merton"]]
    jump_intensity: Intensity
    """Jumps a year."""
    jump_mean: PerAsset[JumpMean]
    """Of the log jump."""
    jump_volatility: PerAsset[JumpVolatility]
    """The log jump's standard deviation."""
    jump_correlation: NumberOrMatrix[Correlation] = 0.0

    @model_validator(mode="after")
    def _check_jumps(self) -> Self:
        check_correlation("jump_correlation", self.jump_correlation, self.assets)
        return self
