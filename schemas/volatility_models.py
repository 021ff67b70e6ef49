"""Stochastic volatility models."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field

from schemas.base import AnyCase
from schemas.curves import Volatility
from schemas.limits import MAX_VOLATILITY
from schemas.models import AssetModel

Variance = Annotated[float, Field(ge=0, le=MAX_VOLATILITY**2)]
LARGEST_GROWTH = 20.0  # of the log variance, in a figure that only sets scales


def mean_of_decay(rate: float) -> float:
    """The average of exp(-rate t) over t from 0 to 1."""
    return -math.expm1(-rate) / rate if rate else 1.0


class Heston(AssetModel):
    """dv = kappa (theta - v) dt + sigma sqrt(v) dW, with W correlated to the price by rho."""

    type: AnyCase[Literal["heston"]]
    v0: Variance
    kappa: Annotated[float, Field(ge=0, le=1000)]
    theta: Variance
    sigma: Annotated[float, Field(ge=0, le=100)]
    rho: Annotated[float, Field(ge=-1, le=1)]

    def variance_beyond_diffusion(self, time: float, asset: int) -> float:
        share = mean_of_decay(self.kappa * time)
        return time * (self.v0 * share + self.theta * max(1 - share, self.kappa * time * share / 2))

    def vega_level(self, asset: int) -> float:
        return math.sqrt(self.v0)

    def with_volatility(self, asset: int, shift: float) -> Self:
        return self.model_copy(update={"v0": (math.sqrt(self.v0) + shift) ** 2})


class LognormalVolatility(AssetModel):
    """d sigma = a sigma dt + b sigma dW, with W correlated to the price by rho."""

    type: AnyCase[Literal["lognormal_volatility"]]
    volatility: Volatility
    """Today's."""
    volatility_drift: Annotated[float, Field(ge=-10, le=10)] = 0.0
    """a"""
    vol_of_vol: Volatility
    """b"""
    rho: Annotated[float, Field(ge=-1, le=0)]
    """At most 0, or the spot is no martingale."""

    def variance_beyond_diffusion(self, time: float, asset: int) -> float:
        return time * self.volatility**2 * mean_of_decay(-min(2 * self.volatility_drift * time, LARGEST_GROWTH))

    def vega_level(self, asset: int) -> float:
        return self.volatility

    def with_volatility(self, asset: int, shift: float) -> Self:
        return self.model_copy(update={"volatility": self.volatility + shift})
