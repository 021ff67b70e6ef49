"""Each row's bid and ask, price or volatility."""

import polars as pl

from app.readers.calibration.rows import IS_KEPT, set_aside
from app.readers.columns import ColumnLayout
from app.readers.naming import quoted
from app.readers.quotes import LARGEST_IN_COIN, LAST, MID
from app.readers.sources import Source
from app.tables.table import Table
from schemas.limits import LARGEST_AMOUNT
from schemas.problem import RefusedError
from workers.batches.frames import ASK, BID, QUOTE, UNDERLYING

VOLATILITY = "model.volatility"
INDEX = "index"  # the spot of a source whose underlying prices are forwards
PREMIUMS = ("bid", "ask", "price")
TWO_SIDED_SHARE = 0.25  # of rows; a chain with fewer was saved while its market was shut


def _count(rows: pl.DataFrame, where: pl.Expr) -> int:
    return int(rows.select(where.sum()).item())


def with_premiums(rows: pl.DataFrame, table: Table, layout: ColumnLayout, warnings: list[str]) -> pl.DataFrame:
    """With `bid`, `ask`, `price` and `volatility`. An empty cell in a column of bids is a bid of 0.

    A mark or a last trade may be days old, so it is not mixed with live bids and asks. A table in which no row has
    both kinds mixes them on purpose.
    """
    single = sorted(
        (path for path in (MID, QUOTE, LAST) if path in layout.positions), key=lambda p: p not in layout.named
    )
    price = pl.coalesce(*(pl.when(pl.col(path) > 0).then(path) for path in single), pl.lit(None, pl.Float64))
    bid = pl.col(BID).fill_null(0.0).clip(lower_bound=0.0) if BID in layout.positions else pl.col(BID)
    rows = rows.with_columns(bid=bid, ask=ASK, price=price, volatility=VOLATILITY)
    is_two_sided, has_price = (pl.col("bid") > 0) & (pl.col("ask") > 0), pl.col("price").is_not_null()
    is_live = _count(rows, is_two_sided) >= TWO_SIDED_SHARE * _count(rows, is_two_sided | has_price)
    is_named = not layout.named.isdisjoint(single) and layout.named.isdisjoint((BID, ASK))
    if is_named or not is_live:
        rows = rows.with_columns(pl.when(~has_price).then(pl.col("bid", "ask")))
        warnings += [f"the premiums are those of column {quoted(table, [layout.positions[single[0]]])}"] * (
            BID in layout.positions or len(single) > 1
        )
    elif _count(rows, is_two_sided & has_price):
        rows = rows.with_columns(price=pl.lit(None, pl.Float64))
    largest = pl.max_horizontal(PREMIUMS)
    rows = set_aside(rows, largest > LARGEST_AMOUNT, f"has a premium above {LARGEST_AMOUNT:g}")
    return set_aside(rows, (largest > 0) & pl.col("sign").is_null(), "has no right")


def in_strike_units(rows: pl.DataFrame, source: Source, spot: float | None, warnings: list[str]) -> pl.DataFrame:
    """A premium in coin is paid today, so it is worth the spot. Options on BTC_USDC are quoted in dollars."""
    is_coin = pl.col(UNDERLYING).is_in(source.coins.split())
    largest = rows.filter(IS_KEPT, is_coin).select(pl.max_horizontal(PREMIUMS).max()).item()
    if not largest or largest >= LARGEST_IN_COIN:
        return rows
    if spot is None:
        raise RefusedError("spot", f"is required, since {source.name}'s premiums are in coin")
    warnings.append(f"{source.name}'s premiums are in coin, and were multiplied by the spot, {spot:.10g}")
    return rows.with_columns(pl.col(PREMIUMS) * spot)
