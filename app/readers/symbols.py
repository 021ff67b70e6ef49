"""The contract inside an exchange's symbol or a broker's description."""

from collections.abc import Iterable
from contextlib import suppress

import polars as pl

from app.readers.fields import key_of
from app.readers.sources import SYMBOLS
from app.tables.dates import date_of
from app.tables.table import Table

# The likeliest first.
SYMBOL_NAMES = (
    "contract_symbol option_symbol symbol contract instrument instrument_name financial_instrument_description "
    "financial_instrument local_symbol description security_description security option ticker name"
)
TICKER = r"^[$^.]?[A-Z][A-Z0-9]{0,9}(?:[ ./-][A-Z]{1,2})?$"
LONGEST_SYMBOL = 120
MOST_COLUMNS = 3  # that are searched in each row
PARTS = ("root", "day", "ymd", "mdy", "right", "strike", "thousandths", "multiplier")


def _iso(day: str, order: str) -> str | None:
    with suppress(ValueError):
        if found := date_of(day.replace("'", " "), order):
            return found.isoformat()
    return None


def _capitals(cells: pl.Series) -> pl.Series:
    return cells.str.strip_chars().str.head(LONGEST_SYMBOL).str.to_uppercase()


def _parts(cells: pl.Series) -> pl.DataFrame:
    """The groups of the first pattern that each cell matches."""
    left = _capitals(cells).to_frame("cell").with_row_index("at")
    found = [pl.DataFrame(schema={"at": pl.UInt32} | dict.fromkeys(PARTS, pl.String))]
    for pattern in SYMBOLS:
        if not left.height:
            break
        is_match = left["cell"].str.contains(pattern).fill_null(False)
        found.append(left.filter(is_match).select("at", pl.col("cell").str.extract_groups(pattern)).unnest("cell"))
        left = left.filter(~is_match)
    return pl.concat([*found, left.select("at")], how="diagonal").sort("at")


def _contracts(cells: pl.Series, order: str) -> pl.DataFrame:
    day = pl.coalesce(
        "day",
        pl.col("ymd").str.replace(r"(..)(..)(..)", "20$1-$2-$3"),
        pl.col("mdy").str.replace(r"(..)(..)(..)", "20$3-$1-$2"),
    )
    parts = _parts(cells).with_columns(day=day)
    days = {text: _iso(text, order) or text for text in parts["day"].drop_nulls().unique()}
    return parts.select(
        "root",
        expiry=pl.col("day").replace_strict(days, default=None, return_dtype=pl.String),
        right=pl.col("right").replace({"C": "call", "P": "put"}),
        strike=pl.coalesce(
            pl.col("strike").str.replace("D", ".").cast(pl.Float64, strict=False),
            (pl.col("thousandths") + "e-3").cast(pl.Float64, strict=False),
        ),
        multiplier=pl.col("multiplier").cast(pl.Float64, strict=False),
    )


def contracts_of(columns: Iterable[pl.Series], order: str | None = None) -> pl.DataFrame:
    """Each row's `root`, `expiry`, `right`, `strike` and `multiplier`, from the first column that has them.

    The brokers who write dates in figures put the month first.
    """
    contracts, *others = (_contracts(cells, order or "mdy") for cells in columns)
    for other in others:
        contracts = contracts.with_columns(cells.fill_null(other[cells.name]) for cells in contracts)
    return contracts


def holds_contracts(table: Table, position: int) -> bool:
    blocks = (_capitals(cells) for cells in table.column(position))
    return any(cells.str.contains(pattern).any() for cells in blocks for pattern in SYMBOLS)


def symbol_columns(table: Table, ignored: set[str]) -> list[int]:
    """Those with a likely name that hold contracts."""
    keys = [key_of(name)[0] for name in table.header]
    likely = [keys.index(key) for name in SYMBOL_NAMES.split() if (key := key_of(name)[0]) in set(keys) - ignored]
    return [position for position in likely if holds_contracts(table, position)][:MOST_COLUMNS]
