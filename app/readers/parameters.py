"""A batch's parameters, other than those that say how its file is written."""

import re
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass
from datetime import time
from typing import Annotated, Literal

import polars as pl
from pydantic import BaseModel, BeforeValidator, ConfigDict, TypeAdapter
from pydantic_core import from_json

from app.readers.fields import MARKET_PATH, MULTIPLIER, fields, key_of, names, path_of
from app.readers.sources import UNDERLYING_OF_ROOT
from app.readers.values import DATED, Column
from app.tables.dates import date_order
from app.tables.numbers import LIST_SEPARATOR, decimal_marks
from app.tables.reading import Reading
from app.tables.table import Dialect, Table
from schemas.base import AnyCase, nearest, shortened
from schemas.problem import RefusedError, validate
from schemas.times import read_valuation_date
from workers.batches.frames import FAULT

Columns = dict[str, pl.Series]
CLOCK_TIME = re.compile(r"\d\d?:\d\d.*")


def _clock_time(text: str) -> str:
    if not CLOCK_TIME.fullmatch(text := text.strip()):
        raise ValueError(f"should be a time of day such as 16:00, not {shortened(repr(text))}")
    return text if text[2] == ":" else f"0{text}"


class Asking(BaseModel):
    """What is asked of a table of options."""

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)

    solve: AnyCase[Literal["volatility"]] | None = None
    """Find each row's implied volatility from its quotes, and price at that."""
    expiry_time: Annotated[time, BeforeValidator(_clock_time)] | None = None
    """The hour, in `timezone`, of expiries that are given as dates or in symbols."""


_ADAPTER = TypeAdapter(Asking)


@dataclass
class Given:
    """The texts of the parameters, which fill the cells that a table lacks."""

    asking: Asking
    texts: dict[str, str]  # by field
    by_underlying: dict[str, dict[str, str]]  # by field, and then by symbol
    is_calibrating: bool = False  # whether the rows are quotes to be fitted, not options to be priced


def _is_market(name: str) -> bool:
    return key_of(name)[0] == "market"


def field_named(name: str, parameter: str, more: Sequence[str] = ()) -> str:
    """Raises `RefusedError` unless the name stands for one field. `more` are the other names that would do."""
    paths = [MARKET_PATH] if _is_market(name) else names().get(key_of(name)[0], ([], 0))[0]
    if not paths:
        guess = nearest(name, [*(field.name for field in fields().values()), "model", *more])
        raise RefusedError(shortened(parameter), f"unknown parameter; did you mean '{guess}'?")
    if len(paths) > 1:
        raise RefusedError(shortened(parameter), f"is a field of both; write {' or '.join(paths)}")
    return paths[0]


def symbol_of(text: str) -> str:
    """As a table's rows have their underlying."""
    return UNDERLYING_OF_ROOT.get(symbol := text.strip().upper(), symbol)


def _field_and_symbol(name: str) -> tuple[str, str]:
    """`spot.BRK.B` is the spot of BRK.B, but `model.spot` is just the spot."""
    part, _, rest = name.partition(".")
    head, _, symbol = rest.partition(".") if part.lower() in ("model", "option") else ("", "", rest)
    field = f"{part}.{head}" if head else part
    inner, _, after = symbol.partition(".")
    if f"{path_of(field)}.{inner.lower()}" in fields():  # `quanto.rate` is one field
        field, symbol = f"{field}.{inner}", after
    path = MARKET_PATH if _is_market(field) else path_of(field) or ""
    if symbol.strip() and (path.startswith("model.") or path in (MULTIPLIER, "option.exercise")):
        return field, symbol_of(symbol)
    return name, ""


def given_of(parameters: Mapping[str, str]) -> Given:
    asked = {name: text for name, text in parameters.items() if name in Asking.model_fields}
    given = Given(validate(_ADAPTER, asked), {}, {})
    for name, text in parameters.items():
        if name not in asked:
            field, symbol = _field_and_symbol(name)
            path = field_named(field, name, [*Reading.model_fields, *Asking.model_fields])
            if symbol:
                given.by_underlying.setdefault(path, {})[symbol] = text.strip()
            else:
                given.texts[path] = text.strip()
    if given.asking.solve and "model.volatility" in {*given.texts, *given.by_underlying}:
        raise RefusedError("model.volatility", "should be left out, since the volatility is what is solved for")
    return given


def values_of(path: str, texts: Sequence[str], reading: Reading, kinds: Set[str]) -> Columns:
    """One field's parameters, as the columns of a block with a row for each. `kinds` are the table's types."""
    if path == "valuation_date":  # "now" is one moment for every row
        texts = [read_valuation_date(text).isoformat() if text.lower() == "now" else text for text in texts]
    column = Column(fields()[path], path, reading, reading.decimal or ".", kinds=kinds)
    if column.is_numeric and any("," in text for text in texts):
        alone = Table([path], Dialect())
        alone.add(pl.DataFrame({"0": texts}))
        column.decimal = decimal_marks(alone, [0], reading)[0][0]
    if path in DATED:
        column.date_order = date_order(LIST_SEPARATOR.join(texts).split(LIST_SEPARATOR), path, reading.date_order)
    values = column.read(pl.Series(texts))
    if FAULT in values:
        raise RefusedError(path, from_json(values[FAULT].drop_nulls()[0])["message"])
    return values


def given_values(texts: Mapping[str, str], reading: Reading, kinds: Set[str]) -> dict[str, Columns]:
    """Each parameter as the columns of a block of one row."""
    return {path: values_of(path, [text], reading, kinds) for path, text in texts.items()}
