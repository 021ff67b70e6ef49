"""Rows on a market that is a few numbers under Black-Scholes, written out so that they are priced with their like."""

from contextlib import suppress
from typing import Any

import polars as pl
from pydantic_core import from_json, to_json

from schemas.problem import RefusedError
from schemas.times import BUSINESS
from workers.batches.frames import AS_JSON, MARKET, QUOTE, with_nulls
from workers.markets.named import NamedMarket
from workers.markets.references import Markets

FLAT = '"black_scholes"'
KIND, TODAY, DAY_COUNT, VOLATILITY = "model.type=", "valuation_date=", "day_count=", "model.volatility"
NUMBERS = {f"model.{name}": name for name in ("spot", "rate", "dividend_yield", "volatility")}
COLUMNS = dict.fromkeys((MARKET, KIND, TODAY, DAY_COUNT), pl.String) | dict.fromkeys(NUMBERS, pl.Float64)


def _counts_every_day(market: NamedMarket) -> bool:
    return "calendar" not in market.counting and market.counting.get("day_count") != BUSINESS


def _cells_of(reference: str, markets: Markets) -> dict[str, Any] | None:
    with suppress(RefusedError):  # which each of its rows will report
        market = markets.named(from_json(reference))
        numbers = {column: market.fields.get(name) for column, name in NUMBERS.items()}
        is_plain = market.fields.keys() <= {"type", *NUMBERS.values()} and to_json(market.type).decode() == FLAT
        if (
            is_plain
            and _counts_every_day(market)
            and all(isinstance(number, float | None) for number in numbers.values())
        ):
            dates = {TODAY: market.valuation_date, DAY_COUNT: market.counting.get("day_count")}
            return {MARKET: reference, KIND: FLAT, **numbers} | {k: f'"{text}"' for k, text in dates.items() if text}
    return None


def with_flat_markets(block: pl.DataFrame, markets: Markets) -> pl.DataFrame:
    """A row that has another type, date or day count than its market keeps it, and gets its warning or refusal."""
    if MARKET not in block or not block[MARKET].count():
        return block
    if not (flat := [cells for one in block[MARKET].drop_nulls().unique() if (cells := _cells_of(one, markets))]):
        return block
    block = with_nulls(block, *COLUMNS, *(column + AS_JSON for column in NUMBERS))
    lent = block.select(MARKET).join(pl.DataFrame(flat, COLUMNS), on=MARKET, how="left", maintain_order="left")
    agrees = (pl.lit(block[name] == lent[name]).fill_null(True) for name in (KIND, TODAY, DAY_COUNT))
    is_taken = pl.all_horizontal(lent[KIND].is_not_null(), *agrees)
    names = [name for name in COLUMNS if name != MARKET and not (name == VOLATILITY and QUOTE in block)]
    is_open = {name: pl.col(name + AS_JSON).is_null() if name in NUMBERS else pl.lit(True) for name in names}
    return block.with_columns(
        pl.when(~is_taken).then(MARKET).alias(MARKET),
        *(pl.col(name).fill_null(pl.when(is_taken & is_open[name]).then(lent[name])) for name in names),
    )
