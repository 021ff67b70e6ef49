"""Price histories as vendors export them: one asset's bars, a column for each asset, or a row for each price."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, time
from typing import NamedTuple

import polars as pl

from app.readers.fields import key_of
from app.readers.naming import listed, position_of
from app.tables.dates import date_of, date_of_number, date_order
from app.tables.numbers import decimal_marks, numbers_of, without_missing
from app.tables.reading import COLUMN, Reading
from app.tables.table import LINE, SURPLUS, Table
from kernels.arrays import Floats
from schemas.base import shortened
from schemas.limits import MAX_ASSETS
from schemas.problem import RefusedError

# Of each list, the first name that a file has is used.
DATE_NAMES = (
    "date",
    "datetime",
    "timestamp",
    "dates",
    "day",
    "time",
    "data",
    "datum",
    "tradedate",
    "week",
    "month",
    "timeperiod",
)
CLOSE_NAMES = (
    *("adjclose", "adjustedclose", "close", "closelast", "pxlast", "last", "lastprice", "closeprice", "closingprice"),
    *("price", "prices", "zamkniecie", "zamknięcie", "schluss", "schlusskurs", "zuletzt", "latest", "obsvalue"),
)
SYMBOL_NAMES = ("symbol", "ticker", "asset", "name", "key")
NO_DATA = r"^#|^(?:\.|ND|NC)$"  # #N/A, and what central banks write
SECONDS_PER_DAY = 86_400
EXAMPLE = "Date, Close"


class History(NamedTuple):
    """One asset's prices by day."""

    name: str
    days: Floats | None  # since 1970, in the file's order; None where it has no dates
    prices: Floats  # NaN where there is none


def header_score(record: Sequence[str]) -> int:
    keys = {key_of(name)[0] for name in record}
    if keys & {*DATE_NAMES, *CLOSE_NAMES}:
        return 2
    return int(len(keys - {""}) > (len(record) > 1 and record[0] != "") and not any(key[:1].isdigit() for key in keys))


def _days(moment: date) -> float:
    """By the local calendar at midnight, so that daily closes of two exchanges fall on the same day."""
    if isinstance(moment, datetime) and moment.time() != time():
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() / SECONDS_PER_DAY
    return float(moment.toordinal() - date(1970, 1, 1).toordinal())


def days_of(cells: pl.Series, name: str, reading: Reading) -> pl.Series:
    """Days since 1970; null where a cell is no date."""
    distinct = cells.drop_nulls().unique()
    order, days = date_order(distinct, name, reading.date_order), {}
    for text, number in zip(distinct, distinct.cast(pl.Float64, strict=False), strict=True):
        with suppress(ValueError):
            if moment := date_of(text, order) if number is None else date_of_number(number):
                days[text] = _days(moment)
    return (
        cells.replace_strict(days, default=None, return_dtype=pl.Float64)
        if days
        else cells.clear(len(cells)).cast(pl.Float64)
    )


def _first_named(keys: list[str], names: Sequence[str]) -> list[int]:
    return next(([k for k, key in enumerate(keys) if key == name] for name in names if name in keys), [])


class Histories:
    """The assets in one table. `warnings` says what was left out."""

    def __init__(self, table: Table, name: str, reading: Reading) -> None:
        self.table, self.name, self.reading, self.warnings = table, name, reading, list(table.warnings)
        self.rows = pl.concat(table.frames()).with_columns(pl.exclude(LINE).str.strip_chars())
        if (ragged := self.rows.filter(pl.col(SURPLUS).is_not_null())).height:
            raise RefusedError("body", f"line {ragged[LINE][0]} has more cells than the header")
        self.names, ignored = list(table.header), listed(reading.ignore)
        self.keys = ["-" if (key := key_of(name)[0]) in ignored else key for name in table.header]
        for field, header in reading.columns.items():
            self._name_column(field, position_of(table, header, COLUMN + field))
        self.has_tickers = self.keys[0] == "price" and self.rows["0"][0] == "Ticker"
        if self.has_tickers:  # yfinance: three header rows, and the dates under "Price"
            self.names = [self.rows[str(k)][0] or "" for k in range(len(self.keys))]
            self.keys[0], self.names[0] = "date", "Date"
            self.rows = self.rows.filter(~pl.col("0").is_in(["Ticker", "Date", "Datetime"]))
        self.dated_by, self.days = self._find_dates()

    def _name_column(self, field: str, position: int) -> None:
        """It gets the best of its field's names, which no other column keeps."""
        own = next((names for names in (DATE_NAMES, CLOSE_NAMES, SYMBOL_NAMES) if key_of(field)[0] in names), None)
        if own is None:
            raise RefusedError(shortened(COLUMN + field), "should be column.date, column.close or column.symbol")
        self.keys = [own[0] if k == position else "-" if key == own[0] else key for k, key in enumerate(self.keys)]

    def _find_dates(self) -> tuple[int | None, Floats | None]:
        named = _first_named(self.keys, DATE_NAMES)[:1]
        for position in named or range(min(len(self.keys), 2)):
            cells = self.rows[str(position)]
            if not named and cells.cast(pl.Float64, strict=False).is_not_null().any():
                continue
            days = days_of(cells, self.names[position], self.reading)
            if 2 * days.null_count() < len(days):
                if (undated := self.rows.filter(days.is_null())).height:
                    self.warnings.append(
                        f"{undated.height} rows have no date and were left out, from line {undated[LINE][0]}"
                    )
                self.rows = self.rows.filter(days.is_not_null())
                return position, days.drop_nulls().to_numpy()
            if named:
                name, line = shortened(self.names[position]), self.rows.filter(days.is_null())[LINE][0]
                raise RefusedError(name, f"should hold dates, which line {line} does not")
        return None, None

    def _prices(self, position: int, mark: str) -> Floats | None:
        """None for a column of text."""
        cells = without_missing(self.rows[str(position)])
        numbers = numbers_of(cells, mark)
        if numbers.null_count() == len(numbers):
            return None
        is_unreadable = numbers.is_null() & cells.is_not_null() & ~cells.str.contains(NO_DATA)
        if (bad := self.rows.filter(is_unreadable | (numbers < 0))).height:
            text = shortened(repr(bad[str(position)][0]))
            raise RefusedError(shortened(self.names[position]), f"{text} on line {bad[LINE][0]} is not a price")
        return numbers.replace(0.0, None).to_numpy()

    def _price_columns(self) -> list[int]:
        others = [
            k for k, key in enumerate(self.keys) if k != self.dated_by and key not in ("", "-", "index", "unnamed0")
        ]
        closes = [k for k in _first_named(self.keys, CLOSE_NAMES) if k in others]
        if closes and len(others) > len(closes) and not self.has_tickers:
            self.warnings.append(f"prices were read from column '{shortened(self.names[closes[0]])}'")
        return closes or others

    def __iter__(self) -> Iterator[History]:
        positions = self._price_columns()
        marks = decimal_marks(self.table, positions, self.reading)[0]
        symbols = _first_named(self.keys, SYMBOL_NAMES)
        for position in positions:
            is_close = self.keys[position] in CLOSE_NAMES and not self.has_tickers
            if (prices := self._prices(position, marks[position])) is None:
                self.warnings.append(f"column '{shortened(self.names[position])}' holds no prices, and was left out")
            elif is_close and symbols:
                owners = self.rows[str(symbols[0])].fill_null("")
                for symbol in owners.unique(maintain_order=True)[: MAX_ASSETS + 1]:
                    own = (owners == symbol).to_numpy()
                    yield History(symbol, None if self.days is None else self.days[own], prices[own])
            else:
                yield History((self.name if is_close else "") or self.names[position], self.days, prices)
