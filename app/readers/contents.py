"""What a column's cells look like, whatever its name."""

from collections.abc import Callable
from contextlib import suppress

import polars as pl

from app.readers.fields import SIDE, fields
from app.readers.values import DATED, TENOR
from app.tables.dates import date_of, date_of_number
from app.tables.numbers import LIST_SEPARATOR, numbers_of, without_missing
from app.tables.table import Table
from app.tables.words import STYLES, word_of
from schemas.business_days import calendar_code
from schemas.times import DAYS_PER_YEAR

SIGNS = {"long": 1.0, "short": -1.0}
WORDS = {
    "option.right": ("call", "put"),
    "option.exercise": STYLES,
    "model.underlying": ("spot", "future"),
    "day_count": tuple(DAYS_PER_YEAR),
    SIDE: tuple(SIGNS),
}
COUNT = r"^(?:\d+(?:[.,]0+)?|\d{1,3}(?:[., ']\d{2,3})*[., ']\d{3}|[\d.,]+ ?[KMB])$"
FRACTION = r"^0[.,]\d*[1-9]"


def _cells(table: Table, position: int) -> pl.Series:
    return without_missing(table.sample(position)).drop_nulls()


def _mostly(cells: pl.Series, test: Callable[[str], bool]) -> bool:
    return len(cells) > 0 and 2 * sum(map(test, cells)) >= len(cells)


def _is_date(text: str) -> bool:
    with suppress(ValueError):
        return date_of_number(float(text)) is not None
    with suppress(ValueError):
        return date_of(text, "") is not None
    return False


def _is_calendar(text: str) -> bool:
    """A code, or a list of several holidays. One date alone is more likely something else."""
    with suppress(ValueError):
        return bool(calendar_code(text.strip()))
    return text.startswith("[") or (LIST_SEPARATOR in text and _is_date(text.partition(LIST_SEPARATOR)[0]))


def holds_dates(table: Table, position: int) -> bool:
    return _mostly(_cells(table, position), _is_date)


def holds_only(table: Table, position: int, path: str) -> bool:
    """Whether every cell is one of a field's words."""
    return all(word_of(path, cell) in WORDS[path] for cell in without_missing(table.distinct(position)).drop_nulls())


def holds_counts(table: Table, position: int) -> bool:
    """Whole numbers, as volumes are."""
    cells = _cells(table, position)
    return bool((cells.str.contains(COUNT) & ~cells.str.contains(FRACTION)).all())


def fits(table: Table, position: int, path: str) -> bool:
    """Whether most of a column's cells could be a field's. An empty column fits none."""
    cells, holds = _cells(table, position), fields()[path].holds
    if path in WORDS:
        return _mostly(cells, lambda cell: word_of(path, cell) in WORDS[path])
    if path == "calendar":
        return _mostly(cells, _is_calendar)
    if path not in DATED and not holds & {"number", "integer"}:
        return len(cells) > 0
    items = cells.str.split(LIST_SEPARATOR).list.first()
    if path == "valuation_date":
        return _mostly(items, lambda item: _is_date(item) or item.lower() == "now")
    if len(items) and path not in DATED and not items.cast(pl.Float64, strict=False).has_nulls():
        return True
    numbers = set(items.filter(numbers_of(items, ".").is_not_null() | items.str.contains(r"^[\[{]")))
    if path in DATED:
        return _mostly(items, lambda item: item in numbers or _is_date(item) or bool(TENOR.fullmatch(item)))
    return _mostly(items, numbers.__contains__)
