"""One column's text as the values of its field."""

import math
import re
from collections.abc import Callable, Iterable, Set
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime
from functools import cached_property
from itertools import starmap
from typing import Any

import polars as pl
from pydantic_core import to_json

from app.readers.fields import MARKET_PATH, Field
from app.tables.dates import date_of, date_of_number
from app.tables.numbers import LIST_SEPARATOR, MISSING, numbers_of, without_missing
from app.tables.reading import Reading
from app.tables.words import FLAGS, kind_of, word_of
from schemas.base import shortened
from schemas.documents import parse_json
from schemas.limits import MAX_RATE, MAX_VOLATILITY, MAX_YEARS
from schemas.problem import RefusedError
from schemas.registry import SCHEDULES, SIGNED_MODELS
from schemas.times import BUSINESS, DAYS_PER_YEAR
from workers.batches.frames import AS_JSON, FAULT, fault_json

DATED = (
    "option.maturity",
    "valuation_date",
    "option.exercise_dates",
    "option.fixings",
    "option.monitoring",
    "option.dates",
    "calendar",
)
LARGEST_FRACTION = {"model.volatility": MAX_VOLATILITY, "model.rate": MAX_RATE, "model.dividend_yield": MAX_RATE}
LARGEST_FRACTION |= {"model.quanto.volatility": MAX_VOLATILITY, "model.quanto.rate": MAX_RATE}
# A column may hold percentages if three quarters of its bare numbers are at least this, as fractions seldom are.
PERCENT_LIKE = {"model.volatility": 2.0, "model.rate": 0.2, "model.dividend_yield": 0.2}
PERCENT_LIKE |= {"model.quanto.volatility": 2.0, "model.quanto.rate": 0.2}
LOWER_QUARTILE = 0.25
NO_VOLATILITY = 1e-4  # vendors write 0, 0.00001, -1 or -999 for an implied volatility that they lack
FORMULA = re.compile(r"\b[st]\b|\*|\w\(")  # the price or the time, a product, or a call
TENOR = re.compile(r"(\d{1,5}) ?(d|w|m|y)(?:ays?|eeks?|onths?|ears?|rs?)?", re.IGNORECASE)
RULE = re.compile(f"every {TENOR.pattern}", re.IGNORECASE)
CODE = re.compile(r"[A-Za-z]+\d?")  # of an exchange


def _entry(path: str, value: Any) -> tuple[str, float | str]:
    """The column that holds a field's value, and the value as it is held there."""
    if isinstance(value, float):
        return path, value
    return path + AS_JSON, to_json(value, inf_nan_mode="constants").decode()


def _is_formula(text: str) -> bool:
    """Whether it is meant for a local volatility. A faulty one counts too, so that its fault is named by position."""
    return bool(FORMULA.search(text))


def markets_in(text: str) -> Any:
    """One name, or a list of them."""
    if text.startswith("["):
        with suppress(RefusedError):
            return parse_json(text)
    return [name.strip() for name in text.split(LIST_SEPARATOR)] if LIST_SEPARATOR in text else text


def by_distinct(cells: pl.Series, read: Callable[[str], dict[str, Any]], field: str) -> dict[str, pl.Series]:
    """Columns of a block, from a function of one cell's text that gives fields or raises `ValueError`."""
    distinct = cells.drop_nulls().unique()
    found: dict[str, list[Any]] = {}
    for position, text in enumerate(distinct):
        try:
            entries = dict(starmap(_entry, read(text.strip()).items()))
        except ValueError as unreadable:
            message = unreadable.problem.errors[0].message if isinstance(unreadable, RefusedError) else str(unreadable)
            entries = {FAULT: fault_json(field, message)}
        for column, entry in entries.items():
            if column not in found:
                found[column] = [None] * len(distinct)
            found[column][position] = entry
    if not found:
        return {}
    if len(distinct) == 1 and not cells.null_count():
        return {column: pl.Series(entries).new_from_index(0, len(cells)) for column, entries in found.items()}
    positions = cells.replace_strict(distinct, pl.int_range(len(distinct), eager=True), default=None)
    return {column: pl.Series(entries).gather(positions) for column, entries in found.items()}


@dataclass
class Column:
    """What is known of a column as a whole, and so of each of its cells."""

    field: Field
    name: str
    reading: Reading
    decimal: str = "."
    date_order: str = ""
    in_percent: bool = False
    in_days: bool = False
    is_implied: bool = False
    days_per_year: int | None = 365  # None where rows differ
    scale: float = 1.0
    all_cells: Callable[[], Iterable[pl.Series]] = tuple
    kinds: Set[str] = frozenset()  # the types of the table's options and models

    @property
    def largest(self) -> float:
        """Of a fraction. Where some row's volatility is in price units, each row's model judges its own."""
        is_in_price_units = self.field.path == "model.volatility" and self.kinds & SIGNED_MODELS
        return math.inf if is_in_price_units else LARGEST_FRACTION.get(self.field.path, math.inf)

    @cached_property
    def seems_percent(self) -> bool:
        """Whether `percent=` would suit the whole column, and not only its largest cells."""
        bare = [numbers_of(cells.filter(~cells.str.contains("[%％]")), self.decimal) for cells in self.all_cells()]
        numbers = pl.concat([pl.Series(dtype=pl.Float64), *bare])
        quartile = numbers.filter(numbers > NO_VOLATILITY).quantile(LOWER_QUARTILE, "lower")
        return not self.in_percent and quartile is not None and quartile >= PERCENT_LIKE[self.field.path]

    @property
    def is_numeric(self) -> bool:
        return bool(self.field.holds & {"number", "integer", "array"}) and self.field.path != "greeks"

    def read(self, cells: pl.Series) -> dict[str, pl.Series]:
        """Cells as columns of a block. Plain numbers go together; other cells, one of each, are parsed singly."""
        path, together = self.field.path, {}
        if "number" in self.field.holds and not self.in_days and self.scale == 1:
            numbers = numbers_of(cells, self.decimal, in_percent=self.in_percent)
            largest = MAX_YEARS if path in DATED else self.largest
            is_plain = ((numbers.abs() <= largest) & ((numbers > NO_VOLATILITY) | (not self.is_implied))).fill_null(
                False
            )
            if is_plain.all():
                return {path: numbers}
            together, cells = {path: numbers.set(~is_plain, None)}, cells.set(is_plain, None)
        self._numbers = self._numbers_in(cells)
        others = by_distinct(cells, self._fields_of, path)
        if path in together and path in others:
            others[path] = others[path].fill_null(together[path])
        return together | others

    def _numbers_in(self, cells: pl.Series) -> dict[str, float | None]:
        if not self.is_numeric and self.field.path not in DATED:
            return {}
        items = (
            without_missing(cells.unique().str.strip_chars())
            .drop_nulls()
            .str.split(LIST_SEPARATOR)
            .explode()
            .str.strip_chars()
        )
        return dict(zip(items, numbers_of(items, self.decimal, in_percent=self.in_percent), strict=True))

    def _fields_of(self, text: str) -> dict[str, Any]:
        if text.lower() in MISSING:
            return {}
        return kind_of(text) if self.field.path == "option.type" else {self.field.path: self._value_of(text)}

    def _value_of(self, text: str) -> Any:
        path, holds = self.field.path, self.field.holds
        if path == MARKET_PATH:
            return markets_in(text)
        if holds == {"string"} and path not in DATED:
            return text
        if text.startswith(("[", "{")):
            return parse_json(text)
        if path == "calendar" and CODE.fullmatch(text):
            return text
        if (rule := RULE.fullmatch(text)) and path.removeprefix("option.") in SCHEDULES:
            return {"every": rule[1] + rule[2].upper()}
        if path == "calendar":
            return [self._item(item.strip()) for item in text.split(LIST_SEPARATOR)]
        if path == "greeks":
            return re.findall(r"[^\s|,;]+", text.lower())
        if holds == {"boolean"}:
            return FLAGS.get(text.lower(), text)
        if not self.is_numeric and path not in DATED:
            return word_of(path, text)
        items = [self._item(item.strip()) for item in text.split(LIST_SEPARATOR)]
        is_count = isinstance(items[0], float) and items[0].is_integer() and "integer" in holds
        is_word = isinstance(items[0], str)
        if len(items) == 1 and ("array" not in holds or "number" in holds or is_count or is_word):
            return items[0]
        return [int(item) if isinstance(item, float) and item.is_integer() else item for item in items]

    def _item(self, text: str) -> float | str | date:
        number, path = self._numbers.get(text), self.field.path
        if path in DATED and (moment := self._time(text, number)) is not None:
            return moment
        if number is None and ("word" in self.field.holds or text.lower() == "now"):
            return word_of(path, text)
        if number is None and path == "model.volatility" and _is_formula(text):
            return text
        if number is None:
            raise ValueError(f"{shortened(repr(text))} is not a {'date or a ' * (path in DATED)}number")
        if number <= NO_VOLATILITY and self.is_implied:
            raise ValueError(f"is {shortened(text)}, which for an implied volatility means that there is none")
        if abs(number) > self.largest:
            hint = f"; write {number / 100:g} or {number:g} %" * (not self.in_percent)
            hint += f", or set percent={shortened(self.name)}" * self.seems_percent
            raise ValueError(f"{shortened(text)} means {100 * number:g} %, which is too high{hint}")
        return number * self.scale if self.scale >= 1 else number / (1 / self.scale)

    def _years(self, days: float) -> float:
        if self.days_per_year is None:
            raise ValueError("counts days, which needs one day_count for the whole table")
        return days / self.days_per_year

    def _time(self, text: str, number: float | None) -> float | date | None:
        if number is not None and self.in_days:
            return self._years(number)
        if tenor := TENOR.fullmatch(text):
            count, unit = int(tenor[1]), tenor[2].lower()
            week = 5 if self.days_per_year == DAYS_PER_YEAR[BUSINESS] else 7
            return (
                count / {"y": 1, "m": 12}[unit] if unit in "ym" else self._years(count * (week if unit == "w" else 1))
            )
        moment = date_of(text, self.date_order) if number is None else date_of_number(number)
        if isinstance(moment, datetime) and moment.tzinfo is None:
            if self.reading.zone is None:
                raise ValueError(f"{shortened(repr(text))} has no offset from UTC; add one, or set timezone")
            return moment.replace(tzinfo=self.reading.zone)
        return moment
