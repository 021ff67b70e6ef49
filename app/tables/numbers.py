"""Numbers as people write them: either decimal mark, grouped thousands, currency and percent signs."""

from collections.abc import Iterable
from typing import NamedTuple

import polars as pl

from app.tables.reading import Reading
from app.tables.table import Table
from schemas.base import shortened
from schemas.problem import RefusedError

CURRENCY = r"(?:[A-Z]{0,2}\p{Sc}|USD|EUR|GBP|CHF|JPY|CAD|AUD|CNY|HKD|SEK|NOK|DKK|PLN|INR|kr\.?|zł)"
MISSING = ["", "-", "--", "–", "—", "n/a", "na", "null", "none", "nan", "nat", '""']
PLAIN_CHARACTERS = dict(zip("\u00a0\u202f\u2009’−–－％．，０１２３４５６７８９", "   '---%.,0123456789", strict=True))
LIST_SEPARATOR = "|"
OTHER_MARK = {".": ",", ",": "."}


def _pattern(mark: str) -> str:
    between = f"[{OTHER_MARK[mark]} ']"
    grouped = rf"[1-9]\d{{0,2}}(?:{between}\d{{3}})+|[1-9]\d?(?:{between}\d\d)+{between}\d{{3}}"  # or India's 1,05,300
    return rf"^[+-]?(?:\d*|{grouped})(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?$"


def _bare(cells: pl.Series) -> pl.Series:
    """Without signs of currency or percent, and with one kind of space and of minus."""
    plain = cells.str.replace_many(PLAIN_CHARACTERS).str.replace(r"^\((.*)\)$|^(.*\d)-$", "-$1$2")
    plain = plain.str.replace(rf"^'?([+-]?) *{CURRENCY}? *", "$1")
    return plain.str.replace(rf" *(?:%|{CURRENCY})$", "")


def _by_pattern(cells: pl.Series, mark: str, *, in_percent: bool) -> pl.Series:
    """A cell that fits only the other mark is read by that one."""
    bare = pl.col("bare")
    digits = pl.coalesce(
        pl.when(bare.str.contains(_pattern(m))).then(
            bare.str.replace_all(f"[{OTHER_MARK[m]} ']", "").str.replace(",", ".", literal=True)
        )
        for m in (mark, OTHER_MARK[mark])
    )
    is_percent = pl.col("cell").str.contains(r"[%％]\)?$") | in_percent
    # Moving the decimal point in the text gives the very double that 0.123 would; 12.3 / 100 does not.
    hundredth = pl.coalesce(
        (digits + "e-2").cast(pl.Float64, strict=False), digits.cast(pl.Float64, strict=False) / 100
    )
    value = pl.when(is_percent).then(hundredth).otherwise(digits.cast(pl.Float64, strict=False))
    return pl.DataFrame({"cell": cells, "bare": _bare(cells)}).select(value).to_series()


def numbers_of(cells: pl.Series, mark: str, *, in_percent: bool = False) -> pl.Series:
    """Cells as finite doubles; null where a cell is no number."""
    swapped = cells.str.replace_many([",", "."], [".", ","]) if mark == "," else cells
    values = swapped.cast(pl.Float64, strict=False)
    if in_percent or (values.null_count() > cells.null_count() and (values.is_null() & (cells != "")).any()):
        values = _by_pattern(cells.str.strip_chars(), mark, in_percent=in_percent)
    return values if values.is_finite().all() else values.set(~values.is_finite().fill_null(True), None)


def without_missing(cells: pl.Series) -> pl.Series:
    """Trimmed cells, with null for every way of writing nothing."""
    is_missing = cells.str.to_lowercase().is_in(MISSING)
    return cells.set(is_missing.fill_null(False), None) if is_missing.any() else cells


class _Clues(NamedTuple):
    marks: set[str]  # those that some cell needs
    doubtful: dict[str, str]  # by its separator, a cell that fits both


def _clues(blocks: Iterable[pl.Series]) -> _Clues:
    clues = _Clues(set(), {})
    for cells in blocks:
        bare = _bare(cells.drop_nulls().unique().str.split(LIST_SEPARATOR).explode().str.strip_chars())
        fits = {mark: bare.str.contains(_pattern(mark)) for mark in OTHER_MARK}
        for mark, other in OTHER_MARK.items():
            if (fits[mark] & ~fits[other]).any():
                clues.marks.add(mark)
            if len(both := bare.filter(fits[mark] & fits[other] & bare.str.contains(mark, literal=True))):
                clues.doubtful.setdefault(mark, str(both.min()))
    return clues


def decimal_marks(table: Table, positions: Iterable[int], reading: Reading) -> tuple[dict[int, str], str]:
    """The decimal mark of each of these columns, and of the file. 1,234 needs a clue, from its column or another."""
    positions = list(positions)
    is_continental = table.dialect.delimiter == ";"
    has_commas = any(cells.str.contains(",", literal=True).any() for k in positions for cells in table.column(k))
    if reading.decimal or not (has_commas or is_continental):
        return dict.fromkeys(positions, reading.decimal or "."), reading.decimal or "."
    clues = {position: _clues(table.column(position)) for position in positions}
    if table.dialect.is_workbook:  # its true numbers say nothing about how its text was typed
        clues = {position: found._replace(marks=found.marks - {"."}) for position, found in clues.items()}
    in_file = set().union(*(found.marks for found in clues.values()))
    marks = {}
    for position, found in clues.items():
        known = found.marks or in_file
        if found.doubtful and len(known) != 1 and (known or is_continental or "," in found.doubtful):
            cell, name = max(found.doubtful.values(), key=lambda text: "," in text), shortened(table.header[position])
            whole, fraction = cell.replace(",", "").replace(".", ""), cell.replace(",", ".")
            raise RefusedError(
                "decimal",
                f"'{cell}' in column '{name}' may be {whole} or {fraction}; set decimal=point or decimal=comma",
            )
        marks[position] = "," if known == {","} else "."
    return marks, "," if in_file == {","} else "."
