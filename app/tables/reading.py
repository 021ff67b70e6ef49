"""The parameters that settle what a file leaves open."""

import codecs
from collections.abc import Mapping
from datetime import tzinfo
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, TypeAdapter
from pydantic.json_schema import SkipJsonSchema

from schemas.base import AnyCase, shortened
from schemas.problem import validate

NAMED_MARKS = {"comma": ",", "point": ".", "dot": ".", "semicolon": ";", "tab": "\t", "\\t": "\t", "pipe": "|"}
COLUMN = "column."
NAMED_ORDERS = {"day_first": "dmy", "month_first": "mdy"}


def _encoding(name: str) -> str:
    try:
        b"a".decode(name, "ignore")
        return codecs.lookup(name).name
    except (LookupError, ValueError):
        raise ValueError(f"{shortened(repr(name))} is no known encoding; try utf-8, cp1252 or cp1250") from None


def _zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{shortened(repr(name))} is no known time zone; try UTC or America/New_York") from None
    return name


def _spelt_out(names: Mapping[str, str]) -> BeforeValidator:
    return BeforeValidator(lambda value: names.get(str(value).lower(), value))


class Reading(BaseModel):
    """How to read what a file leaves open."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)

    decimal: Annotated[Literal[".", ","], _spelt_out(NAMED_MARKS)] | None = None
    """The decimal mark, `point` or `comma`, for numbers such as 1,234."""
    date_order: Annotated[AnyCase[Literal["dmy", "mdy"]], _spelt_out(NAMED_ORDERS)] | None = None
    """For dates such as 03/04/2027."""
    timezone: Annotated[str, AfterValidator(_zone)] | None = None
    """Of times of day that have no offset, such as America/New_York."""
    encoding: Annotated[str, AfterValidator(_encoding)] | None = None
    """Of a file that is not Unicode, such as cp1250."""
    delimiter: Annotated[Literal[",", ";", "\t", "|"], _spelt_out(NAMED_MARKS)] | None = None
    """`comma`, `semicolon`, `tab` or `pipe`."""
    sheet: str | None = None
    """The worksheet's name. Left out: the first that holds a table."""
    member: str | None = None
    """The file's name, in a zip that holds several."""
    ignore: str = ""
    """Columns to pass through whatever their names, separated by commas."""
    percent: str = ""
    """Columns whose bare numbers are percentages, separated by commas."""
    strike_scale: Annotated[float, Field(gt=0)] | None = None
    """What to multiply strikes by: 0.001 for OptionMetrics."""
    columns: SkipJsonSchema[dict[str, str]] = {}  # from `column.FIELD=Header`

    @property
    def zone(self) -> tzinfo | None:
        return ZoneInfo(self.timezone) if self.timezone else None


_ADAPTER = TypeAdapter(Reading)


def split_parameters(parameters: Mapping[str, Any]) -> tuple[Reading, dict[str, Any]]:
    """Those that say how to read the file, and the others."""
    own = {name: value for name, value in parameters.items() if name in Reading.model_fields and name != "columns"}
    named = {name: value for name, value in parameters.items() if name.lower().startswith(COLUMN)}
    columns = {name[len(COLUMN) :]: value for name, value in named.items()}
    others = {name: value for name, value in parameters.items() if name not in own and name not in named}
    return validate(_ADAPTER, own | {"columns": columns}), others
