"""A market: a model under a name, with the date that its times count from."""

from datetime import datetime
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, TypeAdapter, model_validator
from pydantic_core import to_json

from schemas.base import NumberOrMatrix, PerAsset, shortened
from schemas.business_days import Holidays
from schemas.calibration import Calibration
from schemas.limits import MAX_MARKET_BYTES, MAX_NAME_LENGTH
from schemas.models import Correlation
from schemas.problem import RefusedError, validate
from schemas.request import DatedModel, DayCount, ModelField
from schemas.result import Reply


def _checked(name: str) -> str:
    if not 0 < len(name) <= MAX_NAME_LENGTH or not name.isprintable() or name != name.strip():
        rule = f"1 to {MAX_NAME_LENGTH} printable characters, with no space at either end"
        raise ValueError(f"should be a name of {rule}, not {shortened(repr(name))}")
    return name


MarketName = Annotated[str, Field(max_length=MAX_NAME_LENGTH), AfterValidator(_checked)]


def check_market_name(name: str, field: str = "market") -> str:
    """The name, or a `RefusedError` that blames this field."""
    try:
        return _checked(name)
    except ValueError as unfit:
        raise RefusedError(field, str(unfit)) from None


class MarketReference(BaseModel):
    """A stored market in place of a model. Any other field of a model overrides the market's."""

    model_config = ConfigDict(extra="allow", use_attribute_docstrings=True)

    market: PerAsset[MarketName]
    """Its valuation date is the request's default. A list makes several assets, each keeping its forward."""
    correlation: NumberOrMatrix[Correlation] | None = None
    """Between several markets: one number or a positive semi-definite matrix."""


class MarketSummary(Reply):
    """A market without its model."""

    name: str
    type: str
    """Its model's."""
    valuation_date: str | None
    updated_at: datetime


class StoredMarket(MarketSummary):
    """A market as it was put. It can be put again as it is."""

    model: dict[str, Any]
    day_count: str | None = None
    calendar: str | list[str] | None = None


class MarketTerms(DatedModel):
    """A model, and the date that its times count from. A calibration's result will do as it is."""

    model: ModelField
    valuation_date: str | None = None
    """A date, a timestamp, or "now" for the moment when it is put. Left out: that of each request."""
    day_count: DayCount | None = None
    """By which its times in years were counted."""
    calendar: Holidays | None = None
    """The default of the requests that name it."""

    @model_validator(mode="before")
    @classmethod
    def _without_reports(cls, data: Any) -> Any:
        return {name: one for name, one in data.items() if name not in _REPORTED} if isinstance(data, dict) else data


_REPORTED = {*Calibration.model_fields, *StoredMarket.model_fields} - MarketTerms.names
_ADAPTER = TypeAdapter(MarketTerms)


def read_market(data: Any) -> MarketTerms:
    """Validate parsed JSON, or raise `RefusedError`."""
    return validate(_ADAPTER, data)


def market_document(data: Any) -> bytes:
    """What is kept of a market, of a calibration's result, or of the job that holds one. The model stays as given."""
    if isinstance(data, dict) and "model" not in data and isinstance(data.get("result"), dict):
        data = data["result"]
    terms = read_market(data)
    document = to_json({"model": data["model"]} | terms.model_dump(exclude={"model"}))
    if len(document) > MAX_MARKET_BYTES:
        raise RefusedError("model", f"is larger than {MAX_MARKET_BYTES / 2**20:g} MB, the most that a market holds")
    return document
