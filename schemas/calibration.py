"""What a calibration takes as JSON, and what it returns."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, model_validator

from schemas.base import Amount, AnyCase, FieldError, Price, Schema
from schemas.curves import Dividend, RateOrCurve, Volatility
from schemas.limits import MAX_BATCH_ROWS, MAX_DIVIDENDS
from schemas.request import Label
from schemas.result import Reply
from schemas.times import Time, calendar_of, counting_by, read_valuation_date

Exercise = AnyCase[Literal["european", "american"]]
FittedModel = Literal["local_volatility", "heston", "bates", "merton", "kou", "variance_gamma", "nig", "cgmy"]
FITTED_MODELS: tuple[FittedModel, ...] = get_args(FittedModel)


class ChainFields(Schema):
    """What holds for a whole chain. What is left out is implied from put-call parity."""

    spot: Price | None = None
    rate: RateOrCurve | None = None
    """Continuously compounded."""
    dividend_yield: RateOrCurve | None = None
    dividends: Annotated[list[Dividend], Field(max_length=MAX_DIVIDENDS)] | None = None
    """Cash dividends."""
    underlying: AnyCase[Literal["spot", "future"]] = "spot"
    """A futures price has no carry at any rate."""
    valuation_date: str | None = None
    """What dates count from: a date, a timestamp or "now"."""
    day_count: AnyCase[Literal["act/365", "act/360"]] = "act/365"

    @model_validator(mode="wrap")
    @classmethod
    def _with_calendar(cls, data: Any, read: Callable[[Any], Self]) -> Self:
        if not isinstance(data, dict) or not isinstance(data.get("valuation_date"), str):
            return read(data)
        try:
            today = read_valuation_date(data["valuation_date"])
        except ValueError as unreadable:
            raise FieldError("valuation_date", str(unreadable)) from None
        with counting_by(calendar_of(today, str(data.get("day_count")))):
            return read(data | {"valuation_date": today.isoformat()})

    @model_validator(mode="after")
    def _check_carry(self) -> Self:
        for field in ("dividends", "dividend_yield"):
            if self.underlying == "future" and getattr(self, field):
                raise FieldError(field, "a futures price has no carry; leave it out")
        return self


class ChainQuote(Schema):
    """One vanilla's bid and ask, or else its price, or else its implied volatility."""

    maturity: Time
    strike: Price
    right: AnyCase[Literal["call", "put"]] | None = None
    """A volatility needs none."""
    bid: Amount | None = None
    """0 where no one bids."""
    ask: Amount | None = None
    price: Amount | None = None
    volatility: Volatility | None = None
    exercise: Exercise | None = None
    """Left out: the chain's."""
    label: Label | None = None
    """The client's own text, echoed back."""

    @model_validator(mode="after")
    def _check_right(self) -> Self:
        if self.right is None and (self.bid, self.ask, self.price) != (None, None, None):
            raise FieldError("right", "is required with a bid, an ask or a price")
        return self


class ChainRequest(ChainFields):
    """One underlying's quotes."""

    exercise: Exercise | None = None
    """Left out: European, with a warning."""
    quotes: Annotated[list[ChainQuote], Field(min_length=1, max_length=MAX_BATCH_ROWS, fail_fast=True)]


class Forward(Reply):
    """One expiry's forward and discount factor."""

    maturity: float
    """In years from the valuation date."""
    expiry: str | None
    """Its date or timestamp, if the chain gave one."""
    forward: float
    discount: float


class Calibration(Reply):
    """A model that was fitted to a chain, and how well it fits."""

    model: dict[str, Any]
    """Ready for a request. Its times are years from the valuation date."""
    valuation_date: str | None
    day_count: str | None = Field(default=None, exclude_if=lambda day_count: day_count is None)
    """By which those years were counted, if it was not act/365."""
    forwards: list[Forward]
    quotes: int
    used: int
    """The quotes that were fitted."""
    inside: int
    """The used quotes that the model prices within bid and ask."""
    rms_volatility: float
    """The root mean square of the model's implied volatility less the quote's, over the used quotes."""
    seconds: float
    warnings: list[str]
