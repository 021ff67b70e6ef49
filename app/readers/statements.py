"""The lines of an export that are no rows: a closing sentence, a position's lots, an underlying's heading."""

import polars as pl

from app.readers.fields import QUANTITY, QUOTES, key_of, path_of
from app.readers.sources import DETAIL_COLUMN, SUMMARY_ROWS
from app.readers.symbols import TICKER, contracts_of
from app.tables.numbers import without_missing
from app.tables.table import LINE, Table
from schemas.base import shortened

SENTENCE_WORDS = 5
NARROWEST = 3  # columns of a table in which a line of one cell is surely no row


def _only(table: Table, is_kept: pl.Expr, warning: str) -> Table:
    rows = table.emptied(table.header)
    for block in table.frames():
        rows.add(block.filter(is_kept))
    rows.warnings += [warning] * (rows.rows < table.rows)
    return rows


def without_footer(table: Table) -> Table:
    """Less a last line of prose, which counts as a title: it may give the date."""
    last = next(table.frames(first=-1))
    first, *others = ((last[str(k)][-1] or "").strip() for k in range(len(table.header)))
    is_prose = len(first.split()) >= SENTENCE_WORDS and not any(others) and len(table.header) >= NARROWEST
    if not is_prose or table.rows == 1 or contracts_of([pl.Series([first])])["right"][0]:
        return table
    table.titles.append([first])
    return _only(table, pl.col(LINE) < last[LINE][-1], f"the last line is no row, and was left out: {shortened(first)}")


def without_lots(table: Table) -> Table:
    """They would count each position twice."""
    keys = [key_of(name)[0] for name in table.header]
    if DETAIL_COLUMN not in keys or not table.distinct(position := keys.index(DETAIL_COLUMN)).is_in(SUMMARY_ROWS).any():
        return table
    is_summary = pl.col(str(position)).str.strip_chars().is_in(SUMMARY_ROWS)
    return _only(table, is_summary, "the lots and fills below each summary row were left out")


def ungrouped(table: Table, symbols: list[int]) -> Table:
    """Where contracts name no underlying, and stand below a line that does, that line becomes columns of theirs.

    Any other line with a quantity holds the underlying's shares, under the company's name.
    """
    paths = [path_of(name) for name in table.header]
    if not symbols or QUANTITY not in paths:
        return table
    sample = contracts_of([table.sample(symbols[0])]).drop_nulls("right")
    if not sample["root"].null_count() or not table.distinct(symbols[0]).str.contains(TICKER).any():
        return table
    lines = pl.concat(table.frames())

    def cells(position: int) -> pl.Series:
        return without_missing(lines[str(position)].str.strip_chars())

    names, is_held = cells(symbols[0]), cells(paths.index(QUANTITY)).is_not_null()
    is_option, is_heading = contracts_of([names])["right"].is_not_null(), names.str.contains(TICKER).fill_null(False)
    marks = (cells(position) for position, path in enumerate(paths) if path in QUOTES[-2:])
    added = {
        "underlying": pl.when(is_heading).then(names).forward_fill(),
        "underlying price": pl.when(is_heading).then(pl.coalesce(*marks, pl.lit(""))).forward_fill(),
        "security type": pl.when(is_option).then(pl.lit("option")).otherwise(pl.lit("stock")),
    }
    if not lines.select((added["underlying price"] != "").any()).item():
        del added["underlying price"]
    rows = table.emptied([*table.header, *added])
    lines = lines.with_columns(one.alias(str(k)) for k, one in enumerate(added.values(), len(table.header)))
    for block in lines.filter(is_option | is_held).iter_slices(max(block.height for block in table.frames())):
        rows.add(block)
    rows.warnings.append("each row took its underlying from the heading above it; lines with no position were left out")
    return rows
