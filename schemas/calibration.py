"""What a calibration takes as JSON, and what it returns."""

from contextlib import suppress
from datetime import date, datetime, time
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, model_validator

from schemas.base import Amount, AnyCase, FieldError, Price, Schema
from schemas.business_days import WEEKDAYS, Holidays
from schemas.curves import Dividend, RateOrCurve, Volatility
from schemas.limits import MAX_BATCH_ROWS, MAX_DIVIDENDS
from schemas.request import Dated, DayCount, Label
from schemas.result import Reply
from schemas.times import DATE_LENGTH, Calendar, Time

Exercise = AnyCase[Literal["european", "american"]]
FittedModel = Literal["local_volatility", "heston", "bates", "merton", "kou", "variance_gamma", "nig", "cgmy"]
FITTED_MODELS: tuple[FittedModel, ...] = get_args(FittedModel)


def _at_midnight(paid: Any, now: datetime) -> Any:
    """A dividend that is not dated, or is wrong, is left as it is."""
    with suppress(LookupError, TypeError, ValueError):
        if (day := date.fromisoformat(paid["time"])) > now.date() and len(paid["time"]) == DATE_LENGTH:
            return paid | {"time": datetime.combine(day, time(), now.tzinfo).isoformat()}
    return paid


class ChainFields(Dated):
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
    day_count: DayCount = "act/365"
    calendar: Holidays = WEEKDAYS

    @classmethod
    def _in_order(cls, data: dict[str, Any], calendar: Calendar) -> dict[str, Any]:
        """A fitted model's times are years, and a dated dividend must still come before every hour of its day."""
        if not isinstance(dividends := data.get("dividends"), list) or not isinstance(calendar.today, datetime):
            return data
        return data | {"dividends": [_at_midnight(paid, calendar.today) for paid in dividends]}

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
    calendar: str | list[str] | None = Field(default=None, exclude_if=lambda calendar: calendar is None)
    """The chain's, if it gave one."""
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
