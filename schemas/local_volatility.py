"""Local volatility: a number, a formula in the price and the time, or a fitted table."""

from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Discriminator, Field, model_validator

from schemas.base import AnyCase, FieldError, NumberOrMatrix, PerAsset, Price, Schema, branch
from schemas.correlation import check_correlation
from schemas.curves import Volatility
from schemas.expressions import check_expression
from schemas.limits import MAX_PILLARS, MAX_SPLINE_COEFFICIENTS
from schemas.models import AssetModel, Correlation
from schemas.times import Time

PRICE, TIME = "s", "t"  # the names in a formula
SPLINE_ORDER = 4
LogVolatility = Annotated[float, Field(ge=-20, le=5)]


class VolatilitySlice(Schema):
    """The local volatility from the slice before until `time`: exp of a cubic B-spline in asinh(log(S / F) / scale)."""

    time: Time
    forward: Price
    """F at this time."""
    scale: Annotated[float, Field(ge=1e-6, le=100)]
    start: Annotated[float, Field(ge=-100, le=100)]
    """Where the spline begins. It is flat outside its range."""
    spacing: Annotated[float, Field(ge=1e-3, le=100)]
    """Of its knots."""
    coefficients: Annotated[list[LogVolatility], Field(min_length=SPLINE_ORDER, max_length=MAX_SPLINE_COEFFICIENTS)]


class VolatilityTable(Schema):
    """A fitted local volatility. It carries its own forwards, so it stays where it is when the spot moves."""

    spot: Price
    """F today. log F is linear from each slice's time to the next."""
    slices: Annotated[list[VolatilitySlice], Field(min_length=1, max_length=MAX_PILLARS)]

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        if any(later <= earlier for earlier, later in pairwise([0.0, *(each.time for each in self.slices)])):
            raise FieldError("slices", "should have times that lie after today and rise strictly")
        return self


def _form(value: Any) -> str:
    if isinstance(value, dict | VolatilityTable):
        return "<table>"
    return "<formula>" if isinstance(value, str) else "<number>"


AnyLocalVolatility = Annotated[
    Annotated[Volatility, branch("number")]
    | Annotated[str, branch("formula")]
    | Annotated[VolatilityTable, branch("table")],
    Discriminator(_form),
]


class LocalVolatility(AssetModel):
    """dS = (r - q) S dt + sigma(S, t) S dW, absorbed at 0."""

    per_asset: ClassVar[tuple[str, ...]] = ("dividend_yield", "volatility")
    takes_several: ClassVar[bool] = True

    type: AnyCase[Literal["local_volatility"]]
    volatility: PerAsset[AnyLocalVolatility]
    """A formula in s and t, or a fitted table."""
    correlation: NumberOrMatrix[Correlation] | None = None
    """On several assets: one number or a positive semi-definite matrix."""

    def fitted_until(self) -> float:
        """A table that does not say what was quoted was fitted as far as its last slice."""
        assets = zip(self.each("volatility"), self.each("quoted"), strict=True)
        ends = [given.slices[-1].time for given, quoted in assets if isinstance(given, VolatilityTable) and not quoted]
        return min([super().fitted_until(), *ends])

    @model_validator(mode="after")
    def _check_volatilities(self) -> Self:
        for given in self.each("volatility"):
            if isinstance(given, str):
                check_expression("volatility", given, (PRICE, TIME))
        if self.correlation is not None:
            check_correlation("correlation", self.correlation, self.assets)
        elif self.assets > 1:
            raise FieldError("correlation", "is required on several assets: one number or a matrix")
        return self
