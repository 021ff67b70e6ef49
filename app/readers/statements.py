"""The lines of an export that are no rows: a closing sentence, a position's lots, an underlying's heading."""

import polars as pl

from app.readers.fields import QUANTITY, QUOTES, header_score, key_of, path_of
from app.readers.sources import DETAIL_COLUMN, SUMMARY_ROWS
from app.readers.symbols import TICKER, contracts_of
from app.tables.numbers import without_missing
from app.tables.table import LINE, Table
from schemas.base import shortened

SENTENCE_WORDS = 5
FOOTER_LINES = 10
OTHER_HEADER = 3  # known names
FUTURE = r"^/[A-Z0-9:]+$"
ANY_OPTION = r"(?i) (?:call|put)$"
NARROWEST = 3  # columns of a table in which a line of one cell is surely no row


def _only(table: Table, is_kept: pl.Expr, warning: str) -> Table:
    rows = table.emptied(table.header)
    for block in table.frames():
        rows.add(block.filter(is_kept))
    rows.warnings += [warning] * (rows.rows < table.rows)
    return rows


def without_footer(table: Table) -> Table:
    """Less its last lines of prose, which count as titles: they may give the date."""
    last, width, footer = next(table.frames(first=-1)), len(table.header), []
    for line in last.tail(min(FOOTER_LINES, table.rows - 1) * (width >= NARROWEST)).reverse().iter_rows(named=True):
        first, *others = ((line[str(k)] or "").strip() for k in range(width))
        if len(first.split()) < SENTENCE_WORDS or any(others) or contracts_of([pl.Series([first])])["right"][0]:
            break
        footer.append((line[LINE], first))
    if not footer:
        return table
    table.titles += [[text] for _, text in footer]
    start, text = footer[-1]
    return _only(table, pl.col(LINE) < start, f"the prose from line {start} on was left out: {shortened(text)}")


def other_tables(table: Table) -> list[str]:
    """A warning, if the lines above the header hold a table of their own."""
    headers = (line for line in table.titles if header_score(line) >= OTHER_HEADER and line[1:2] != ["Header"])
    lines = [line for line in headers if not any(cell[:1].isdigit() for cell in line)]
    return [f"the file has {len(lines)} other tables above this one, which were not read"] * bool(lines)


def without_lots(table: Table) -> Table:
    """They would count each position twice."""
    keys = [key_of(name)[0] for name in table.header]
    if DETAIL_COLUMN not in keys or not table.distinct(position := keys.index(DETAIL_COLUMN)).is_in(SUMMARY_ROWS).any():
        return table
    is_summary = pl.col(str(position)).str.strip_chars().is_in(SUMMARY_ROWS)
    return _only(table, is_summary, "the lots and fills below each summary row were left out")


def ungrouped(table: Table, symbols: list[int]) -> Table:
    """Where contracts name no underlying, and stand below a line that does, that line becomes columns of theirs.

    The underlying's shares are on the next line, under the company's name, or else on the heading itself.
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

    names, is_held = cells(symbols[0]).fill_null(""), cells(paths.index(QUANTITY)).is_not_null()
    mark = pl.coalesce(*(cells(position) for position, path in enumerate(paths) if path in QUOTES[-2:]), pl.lit(""))
    is_option, is_heading = names.str.contains(ANY_OPTION), names.str.contains(f"{TICKER}|{FUTURE}")
    # A balance at the foot has a number where the quantity would be, and nothing else.
    has_more = pl.any_horizontal(False, *(cells(k).is_not_null() for k in range(paths.index(QUANTITY) + 1, len(paths))))
    is_position = is_held & (is_option | has_more | (paths[-1] == QUANTITY))
    is_itself = is_heading.shift(1, fill_value=False) & ~is_heading & ~is_option & is_position
    underlying = pl.when(is_heading).then(names).forward_fill()
    is_stock = (is_heading | is_itself) & ~underlying.str.contains(FUTURE)
    added = {
        "underlying": underlying,
        "underlying price": pl.when(is_heading).then(mark).forward_fill(),
        "security type": pl.when(is_stock).then(pl.lit("stock")).otherwise(pl.lit("derivative")),
    }
    if not lines.select((added["underlying price"] != "").any()).item():
        del added["underlying price"]
    rows = table.emptied([*table.header, *added])
    lines = lines.with_columns(one.alias(str(k)) for k, one in enumerate(added.values(), len(table.header)))
    for block in lines.filter((is_option | is_position) & ~is_itself.shift(-1, fill_value=False)).iter_slices(
        max(block.height for block in table.frames())
    ):
        rows.add(block)
    rows.warnings.append("each row took its underlying from the heading above it; lines with no position were left out")
    return rows
