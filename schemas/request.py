"""A request for one price."""

from collections.abc import Callable
from datetime import date
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter, model_validator
from pydantic.json_schema import SkipJsonSchema

from schemas.base import AnyCase, FieldError, Schema, by_type, type_name
from schemas.business_days import WEEKDAYS, Holidays
from schemas.calendar_order import in_calendar_order
from schemas.limits import LARGEST_AMOUNT, MAX_DATES, MAX_LABEL_LENGTH, MAX_SECONDS
from schemas.methods import Auto, Method
from schemas.problem import validate
from schemas.registry import SIGNED_MODELS, AnyModel, AnyOption
from schemas.signs import signed_prices
from schemas.times import Calendar, calendar_of, counting_by, read_valuation_date

Greek = Literal["delta", "gamma", "vega", "theta", "rho"]
GREEKS: tuple[Greek, ...] = ("delta", "gamma", "vega", "theta", "rho")
DEFAULT_SECONDS = 30.0
DayCount = AnyCase[Literal["act/365", "act/360", "business/252"]]
Label = Annotated[str, Field(max_length=MAX_LABEL_LENGTH)]


def _method_object(value: Any) -> Any:
    return {"type": value} if isinstance(value, str) else value


def _in_order(greeks: list[Greek]) -> list[Greek]:
    return [name for name in GREEKS if name in greeks]


if TYPE_CHECKING:
    OptionField = AnyOption
    ModelField = AnyModel
    MethodField = Method
else:
    OptionField, ModelField = by_type(AnyOption), by_type(AnyModel)
    _METHOD_NAMES = Literal[tuple(map(type_name, Method.__args__))]
    MethodField = Annotated[
        by_type(Method), BeforeValidator(_method_object, json_schema_input_type=_METHOD_NAMES | by_type(Method))
    ]


class Dated(Schema):
    """Anything with a `valuation_date`, a `day_count` and a `calendar`, by which its dates are read."""

    @classmethod
    def _in_order(cls, data: dict[str, Any], calendar: Calendar) -> dict[str, Any]:
        """With years in place of any dates that whole days would put out of order."""
        return in_calendar_order(data, calendar)

    @model_validator(mode="wrap")
    @classmethod
    def _with_calendar(cls, data: Any, read: Callable[[Any], Self]) -> Self:
        given = data.get("valuation_date") if isinstance(data, dict) else None
        if not isinstance(given, str | date):
            return read(data)
        try:
            today = read_valuation_date(given if isinstance(given, str) else given.isoformat())
        except ValueError as unreadable:
            raise FieldError("valuation_date", str(unreadable)) from None
        with counting_by(calendar := calendar_of(today, data)):
            return read(cls._in_order(data, calendar) | {"valuation_date": today.isoformat()})


class DatedModel(Dated):
    """Anything with a `model` too, which decides whether prices may be negative."""

    @model_validator(mode="wrap")
    @classmethod
    def _with_signs(cls, data: Any, read: Callable[[Any], Self]) -> Self:
        model = data.get("model") if isinstance(data, dict) else None
        kind = model.get("type") if isinstance(model, dict) else None
        if not isinstance(kind, str) or kind.lower() not in SIGNED_MODELS:
            return read(data)
        with signed_prices():
            return read(data)


class PriceRequest(DatedModel):
    """An option, a model, and how well the price must be known."""

    option: OptionField
    model: ModelField
    tolerance: Annotated[float, Field(gt=0, le=LARGEST_AMOUNT)] | None = None
    """The largest absolute error wanted. Left out: 1e-6 of the underlying's size, or 1e-4 for the slowest kinds."""
    method: MethodField = Auto(type="auto")
    greeks: Annotated[list[AnyCase[Greek]], Field(max_length=2 * len(GREEKS)), AfterValidator(_in_order)] = Field(
        default_factory=list
    )
    max_seconds: Annotated[float, Field(gt=0, le=MAX_SECONDS)] = DEFAULT_SECONDS
    """The computing budget."""
    label: Label | None = None
    """The client's own text, echoed back."""
    valuation_date: str | None = None
    """What dates count from: a date, a timestamp or "now"."""
    day_count: DayCount = "act/365"
    calendar: Holidays = Field(default=WEEKDAYS, exclude_if=lambda given: given == WEEKDAYS)
    """The business days: weekdays, an exchange's code such as XNYS, TARGET, or weekdays less a list of holidays."""
    rule_dates: SkipJsonSchema[Annotated[list[Label], Field(max_length=2 * MAX_DATES)] | None] = Field(
        default=None, exclude_if=lambda given: given is None
    )
    """Set by the service: the dates that its schedules' rules gave."""
    rolled_from: SkipJsonSchema[Label | None] = Field(default=None, exclude_if=lambda given: given is None)
    """Set by the service: the valuation date of a market that was rolled to this request's."""

    @property
    def clock(self) -> Calendar | None:
        return calendar_of(read_valuation_date(self.valuation_date), dict(self)) if self.valuation_date else None

    @model_validator(mode="after")
    def _check_pair(self) -> Self:
        self.option.check_model(self.model)
        for name in self.greeks:
            if name not in self.model.greeks:
                raise FieldError("greeks", f"{self.model.type} has no {name}; it has {', '.join(self.model.greeks)}")
        self.model.check_growth(self.option.maturity)
        return self


_ADAPTER = TypeAdapter(PriceRequest)


def read_request(data: Any) -> PriceRequest:
    """Validate parsed JSON, or raise `RefusedError`."""
    return validate(_ADAPTER, data)
