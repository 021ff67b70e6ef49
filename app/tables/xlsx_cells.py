"""What an xlsx cell holds, as XML, for a whole series of values at a time.

Each function gives what follows a cell's reference, from the rest of its attributes to `</c>`, or null for no cell.
"""

from datetime import date

import polars as pl

SPREADSHEET_NUMBER = r"^-?(?:0|[1-9][0-9]{0,14})(?:\.[0-9]+)?(?:[eE][+-]?[0-9]{1,2})?$"  # 007 and long ids stay text
ISO_DATE = r"^(?:19|20|21)[0-9]{2}-[0-9]{2}-[0-9]{2}$"
DAY_ZERO = date(1899, 12, 30)
AFTER_FALSE_LEAP_DAY = date(1900, 3, 1)  # Excel counts a 29 February 1900
LONGEST_TEXT = 32_767  # in UTF-16 units
TWO_UNITS = r"[\x{10000}-\x{10FFFF}]"
MARKUP = {"&": "&amp;", "<": "&lt;", ">": "&gt;"}
# XML cannot hold these, or would turn them into a line feed.
UNWRITABLE = {chr(code): f"_x{code:04X}_" for code in (*range(0x20), 0xFFFE, 0xFFFF) if chr(code) not in "\t\n"}
ANY_UNWRITABLE = "".join(rf"\x{{{ord(character):X}}}" for character in UNWRITABLE)
NEEDS_ESCAPING = rf"[&<>{ANY_UNWRITABLE}]|_x"
LOOKS_ESCAPED = rf"_(x[0-9A-Fa-f]{{4}}[_<{ANY_UNWRITABLE}])"
SPACE_AT_AN_END = r"^\s|\s$"
VALUE = pl.first()


def _cut(texts: pl.Series) -> pl.Series:
    """To the length that a cell can hold, without halving a character."""
    if not (texts.str.len_bytes() > LONGEST_TEXT).any():
        return texts
    units = VALUE.str.head(LONGEST_TEXT).str.replace_all(TWO_UNITS, "$0$0").str.head(LONGEST_TEXT)
    doubled = (units.str.count_matches(TWO_UNITS) + 1) // 2
    return texts.to_frame().select(VALUE.str.head(LONGEST_TEXT - doubled)).to_series()


def _escaped(texts: pl.Series) -> pl.Series:
    if not texts.str.contains(NEEDS_ESCAPING).any():
        return texts
    # Excel would read a literal _x0041_ as A, so its first underscore is escaped. With the markup gone, < is free
    # to mark those underscores. It takes two passes, because neighbours can share one: _x0041_x0042_.
    marked = texts.str.replace_many(MARKUP).str.replace_all(LOOKS_ESCAPED, "<$1").str.replace_all(LOOKS_ESCAPED, "<$1")
    return marked.str.replace_many(UNWRITABLE | {"<": "_x005F_"})


def _cells(values: pl.Series, opening: str | pl.Expr, closing: str = "</v></c>") -> pl.Series:
    opening = pl.lit(opening) if isinstance(opening, str) else opening
    return values.to_frame().select(pl.concat_str(opening, VALUE, pl.lit(closing))).to_series()


def text_cells(values: pl.Series) -> pl.Series:
    """Text, whatever it looks like."""
    opening = (
        pl.when(VALUE.str.contains(SPACE_AT_AN_END))
        .then(pl.lit(' t="inlineStr"><is><t xml:space="preserve">'))
        .when(VALUE != "")
        .then(pl.lit(' t="inlineStr"><is><t>'))
    )
    return _cells(_escaped(_cut(values.cast(pl.String))), opening, "</t></is></c>")


def boolean_cells(values: pl.Series) -> pl.Series:
    """TRUE and FALSE."""
    return _cells(values.cast(pl.UInt8), ' t="b"><v>')


def number_cells(values: pl.Series) -> pl.Series:
    """A sheet has no number for NaN or an infinity, so those are text, spelt as in a CSV."""
    cells = _cells(values, "><v>")
    if values.dtype.is_float() and len(places := (~values.is_finite()).arg_true()):
        cells.scatter(places, text_cells(values[places]))
    return cells


def guessed_cells(texts: pl.Series, *, has_decimal_comma: bool, date_style: int) -> pl.Series:
    """A number or a date where the text is plainly one, and otherwise the text."""
    texts = texts.cast(pl.String)
    pointed = texts.str.replace_many({",": ".", ".": ","}) if has_decimal_comma else texts
    cells = pl.repeat(None, len(texts), dtype=pl.String, eager=True)
    if len(places := pointed.str.contains(SPREADSHEET_NUMBER).arg_true()):
        cells.scatter(places, number_cells(pointed[places].cast(pl.Float64)))
    if len(places := texts.str.contains(ISO_DATE).arg_true()):
        days = texts[places].str.to_date("%Y-%m-%d", strict=False)
        serials = (days - DAY_ZERO).dt.total_days() - (days < AFTER_FALSE_LEAP_DAY).cast(pl.Int64)
        cells.scatter(places, _cells(serials, f' s="{date_style}"><v>'))
    if len(places := (cells.is_null() & texts.is_not_null()).arg_true()):
        cells.scatter(places, text_cells(texts[places]))
    return cells
