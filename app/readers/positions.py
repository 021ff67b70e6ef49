"""What each row holds: its underlying, how many units, and whether they are shares."""

import polars as pl

from app.readers.columns import ColumnLayout
from app.readers.contents import SIGNS
from app.readers.fields import MULTIPLIER, QUANTITY, SIDE
from app.readers.filling import is_filled
from app.readers.sources import UNDERLYING_OF_ROOT
from app.readers.symbols import TICKER
from app.tables.numbers import without_missing
from app.tables.words import SHARE_WORDS, SHARES
from schemas.limits import MAX_NAME_LENGTH
from workers.batches.frames import AS_JSON, IS_SHARE, UNDERLYING, UNITS, with_nulls

KIND = "option.type="
NO_TICKERS = ["TOTAL", "TOTALS", "SUBTOTAL", "SUM", "CASH", "USD", "EUR", "GBP"]
LISTED_MULTIPLIER = 100
NO_MULTIPLIER = (
    f"position values are for a multiplier of 1, though listed options are usually on {LISTED_MULTIPLIER} shares; "
    f"set multiplier={LISTED_MULTIPLIER} if these are"
)


def _text(cells: pl.DataFrame, position: int | None) -> pl.Expr:
    if position is None:
        return pl.lit(None, pl.String)
    return pl.lit(without_missing(cells[str(position)].str.strip_chars()))


def with_underlying(
    block: pl.DataFrame, cells: pl.DataFrame, layout: ColumnLayout, roots: pl.Series | None
) -> pl.DataFrame:
    """From its own column, else from the contract's symbol, else from a ticker where a contract could stand."""
    ticker = _text(cells, layout.ticker).str.to_uppercase()
    found = pl.coalesce(
        _text(cells, layout.underlying).str.to_uppercase(),
        pl.lit(roots, pl.String),
        pl.when(ticker.str.contains(TICKER)).then(ticker),
    )
    return block.with_columns(found.str.head(MAX_NAME_LENGTH).replace(UNDERLYING_OF_ROOT).alias(UNDERLYING))


def with_shares(block: pl.DataFrame, cells: pl.DataFrame, layout: ColumnLayout, *, may_infer: bool) -> pl.DataFrame:
    """A row holds shares if it has no terms of an option, and says so. With `may_infer`, a bare ticker says so."""
    block = with_nulls(block, KIND, "option.strike")
    has_terms = is_filled(block, "option.right") | is_filled(block, "option.maturity") | (pl.col("option.strike") > 0)
    is_typed = pl.col(KIND) == f'"{SHARES}"'
    kind = _text(cells, layout.classes).str.to_lowercase().str.replace_all(" ", "_")
    ticker = _text(cells, layout.ticker)
    is_bare = ticker.str.contains(TICKER) & ~ticker.is_in(NO_TICKERS)
    is_said = is_typed | ((pl.col(KIND) == '"vanilla"') & (kind.is_in(SHARE_WORDS).fill_null(is_bare) & may_infer))
    return block.with_columns(
        (is_said & ~has_terms.fill_null(False)).fill_null(False).alias(IS_SHARE),
        pl.when(~is_typed).then(KIND).alias(KIND),
    )


def with_units(block: pl.DataFrame) -> pl.DataFrame:
    """Quantity x multiplier, which is negative if a side says short. NaN stands for a cell that was unreadable."""
    block = with_nulls(block, QUANTITY, MULTIPLIER, side := SIDE + AS_JSON)
    signs = {f'"{word}"': sign for word, sign in SIGNS.items()}
    has_sign = (pl.col(QUANTITY) < 0) | pl.col(side).is_null()
    sign = pl.when(has_sign).then(1.0).otherwise(pl.col(side).replace_strict(signs, default=None))
    return block.with_columns((sign * pl.col(QUANTITY) * pl.col(MULTIPLIER).fill_null(1.0)).fill_nan(None).alias(UNITS))
