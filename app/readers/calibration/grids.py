"""A grid of implied volatilities, with strikes along one side and maturities along the other, as a table of quotes."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import IO

import polars as pl

from app.readers.calibration.parameters import values_by_name
from app.readers.fields import header_score, path_of
from app.readers.headers import EXAMPLE, table_under_header
from app.readers.naming import quoted
from app.readers.parameters import Given
from app.readers.titles import titled_spot
from app.readers.values import TENOR
from app.tables.dates import date_of
from app.tables.numbers import decimal_marks, numbers_of, without_missing
from app.tables.reading import Reading
from app.tables.table import LINE, SURPLUS, NoHeaderError, Table, read_table
from app.tables.text import Text
from schemas.problem import RefusedError

LEVEL = re.compile(r"[$€£]?\d[\d.,'\s]*(?:e[+-]?\d+)?%?|atm", re.IGNORECASE)
RELATIVE = re.compile(r"moneyness|%|percent|pct|k ?/ ?s\b|(?:/|over|of)[ _]?spot", re.IGNORECASE)
UNREAD_AXES = re.compile(r"delta|log|forward|fwd|k ?/ ?f\b", re.IGNORECASE)
UNIT = re.compile(r"days?\b|dte|weeks?\b|months?\b", re.IGNORECASE)  # of the maturities, in the top left cell
FIRST_WORD = re.compile(r"[^\W\d_]+")
FEWEST_NAMES = 2  # that are known, in the header of a table of quotes
MONEYNESS = "moneyness"  # the column that keeps a relative strike as it was written
LARGEST_RATIO = 5.0  # of a strike to the spot; a moneyness above it is a percentage
NO_AXES = "is a grid of numbers that does not say which are strikes; write strike or maturity in its top left cell"


def _is_time(label: str) -> bool:
    with suppress(ValueError):
        return bool(TENOR.fullmatch(label) or date_of(label, ""))
    return False


def _is_label(cell: str) -> bool:
    return bool(LEVEL.fullmatch(cell.strip())) or _is_time(cell.strip())


def _labels(record: Sequence[str]) -> int:
    """How many strikes or maturities follow its first cell, if they outnumber all else and no field is named."""
    cells = [cell for cell in record[1:] if cell.strip()]
    others = [cell for cell in cells if not _is_label(cell)]
    return 0 if 2 * len(others) >= len(cells) or header_score(others) else len(cells) - len(others)


def _has_strikes_down(grid: Table) -> bool:
    """By dates, tenors or percentages along one side; else by the corner's first word; else the larger are strikes."""
    down, across = without_missing(grid.sample(0)).drop_nulls().to_list(), list(filter(_is_label, grid.header[1:]))
    for is_it, is_of_strikes in ((_is_time, False), (lambda label: label.endswith("%"), True)):
        if any(map(is_it, down)) != any(map(is_it, across)):
            return any(map(is_it, down)) == is_of_strikes
    word = next(iter(FIRST_WORD.findall(grid.header[0])), "")
    if (path := "option.strike" if RELATIVE.match(word) else path_of("tenor" if UNIT.match(word) else word)) in (
        "option.strike",
        "option.maturity",
    ):
        return path == "option.strike"
    rows, columns = (
        numbers_of(pl.Series(side, dtype=pl.String), ".").drop_nulls().to_list() for side in (down, across)
    )
    if rows and columns and (min(rows) > max(columns) or min(columns) > max(rows)):
        return bool(rows[0] > columns[0])
    raise RefusedError("body", NO_AXES)


def _with_strikes(quotes: Table, given: Given, reading: Reading) -> Table:
    """Its first column holds ratios to the spot, or percentages of it."""
    titled = numbers_of(pl.Series([titled_spot(quotes.titles)], dtype=pl.String), reading.decimal or ".")[0]
    if not isinstance(spot := values_by_name(given, reading).get("spot", titled), int | float):
        raise RefusedError("spot", "is required, since the grid's strikes are relative to it")
    cells = pl.concat(quotes.frames())
    labels = cells["0"].str.replace(r"(?i)^\s*atm\s*$", "100%")
    mark = decimal_marks(quotes, [0, 2], reading)[0][0]
    in_percent = bool((numbers_of(labels, mark) > LARGEST_RATIO).any())
    strikes = (numbers_of(labels, mark, in_percent=in_percent) * spot).round_sig_figs(12).cast(pl.String)
    table = quotes.emptied([MONEYNESS, *quotes.header[1:], "strike"])
    table.add(cells.with_columns(strikes.str.replace(".", mark, literal=True).alias("3")))
    return table


def _as_quotes(grid: Table, given: Given, reading: Reading) -> Table:
    """A row for each cell that is not empty."""
    if UNREAD_AXES.search(grid.header[0]):
        raise RefusedError("body", "a grid's strikes should be levels, or percentages of the spot")
    has_strikes_down = _has_strikes_down(grid)
    strike, maturity = ("0", "across") if has_strikes_down else ("across", "0")
    labels = {str(position): name for position, name in enumerate(grid.header) if position and _is_label(name)}
    quotes, unit = grid.emptied(["strike", "maturity", "volatility"]), UNIT.search(grid.header[0])
    for block in grid.frames():
        cells = block.unpivot(list(labels), index=[LINE, SURPLUS, "0"], variable_name="across")
        cells = cells.filter(without_missing(cells["value"].str.strip_chars()).is_not_null())
        cells = cells.with_columns(pl.col("across").replace(labels)).sort(LINE, maintain_order=True)
        if unit:  # whole numbers become tenors
            cells = cells.with_columns(pl.col(maturity).str.replace(r"^\s*(\d+)\s*$", f"${{1}}{unit[0][0]}"))
        quotes.add(cells.select(LINE, SURPLUS, **{"0": strike, "1": maturity, "2": "value"}))
    if not quotes.rows:
        raise RefusedError("body", "is a grid with no volatilities in it")
    is_relative = bool(RELATIVE.search(grid.header[0])) or quotes.distinct(0).str.ends_with("%").any()
    strikes = f"strikes{' relative to the spot' * is_relative} {'down' if has_strikes_down else 'across'}"
    if not unit and quotes.distinct(1).str.contains(r"^\d+$").all():
        quotes.warnings.append("the maturities were read as years, since the top left cell names no days or months")
    if unused := [k for k, name in enumerate(grid.header) if k and name and str(k) not in labels]:
        quotes.warnings.append(f"columns that are no strike or maturity were not used: {quoted(grid, unused)}")
    quotes.warnings.append(f"the table was read as a grid of implied volatilities, with {strikes}")
    return _with_strikes(quotes, given, reading) if is_relative else quotes


def grid_or_table(file: IO[bytes], text: Text | None, given: Given, reading: Reading) -> Table:
    """A table with a row for each quote, whichever the file holds."""
    table = None
    with suppress(NoHeaderError):
        table = table_under_header(file, text, reading)
        if any(map(_is_time, table.header[1:])) and _labels(table.header):
            return _as_quotes(table, given, reading)
        if reading.columns or header_score(table.header) >= FEWEST_NAMES:
            return table
    with suppress(NoHeaderError):
        grid = read_table(file, text, reading, lambda record: _labels(record) > 1, EXAMPLE)
        if not any(len(list(filter(None, line))) > _labels(grid.header) for line in grid.titles[-1:]):
            return _as_quotes(grid, given, reading)
    return table or table_under_header(file, text, reading)
