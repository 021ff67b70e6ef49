"""Spots that a table implies: by its rows of shares, and by put-call parity."""

from collections.abc import Sequence

import polars as pl

from app.readers.fields import QUANTO
from app.readers.filling import fill_in, is_filled
from app.readers.quotes import MID, ORIGIN
from schemas.base import shortened
from workers.batches.frames import FAULT, IS_SHARE, QUOTE, UNDERLYING, with_nulls
from workers.batches.vanillas import DATES, years_of

SPOT = "model.spot"
IS_DEFAULT = "spot.is_default"  # it is the one that was given for every row
EXPIRY = [UNDERLYING, "option.maturity", *DATES]  # what a call and a put must share
TERMS = ["option.strike", "option.right=", "model.rate", "model.dividend_yield", "model.underlying="]
NEAREST_STRIKES = 5  # to the forward, where both options trade
MOST_SCATTER = 0.01  # of the spot: strikes that disagree by more have stale quotes, or different underlyings
LISTED = 5
# Below these, a yield is lost in the spreads or does not matter.
SHORTEST_CARRY, SMALLEST_YIELD = 0.1, 0.0025
FEWEST_STRIKES = 3


def some_of(items: Sequence[str]) -> str:
    return ", ".join(items[:LISTED]) + f" and {len(items) - LISTED:,} more" * (len(items) > LISTED)


def with_share_prices(blocks: list[pl.DataFrame], warnings: list[str]) -> list[pl.DataFrame]:
    """A row of shares gives the spot to its underlying's rows. Among several underlyings it beats one spot for all."""
    blocks = [with_nulls(block, SPOT, QUOTE) for block in blocks]
    rows = pl.concat(block.select(UNDERLYING, SPOT, QUOTE, IS_SHARE, IS_DEFAULT) for block in blocks)
    is_weak = pl.col(SPOT).is_null() | (pl.col(IS_DEFAULT) & (rows[UNDERLYING].drop_nulls().n_unique() > 1))
    shares = rows.filter(IS_SHARE).select(UNDERLYING, pl.when(is_weak).then(QUOTE).otherwise(SPOT).alias(SPOT))
    prices = dict(shares.drop_nulls().unique(UNDERLYING, keep="first", maintain_order=True).rows())
    price = pl.col(UNDERLYING).replace_strict(prices, default=None, return_dtype=pl.Float64)
    is_taken = is_weak & price.is_not_null()
    if takers := rows.filter(is_taken)[UNDERLYING].unique(maintain_order=True).to_list():
        taken = [f"{shortened(symbol)} {prices[symbol]:g}" for symbol in takers]
        warnings.append(f"spots were read from the rows of shares: {some_of(taken)}")
    spot = pl.when(is_taken).then(price).otherwise(SPOT).alias(SPOT)
    return [block.with_columns(spot, pl.col(IS_DEFAULT) & ~is_taken) for block in blocks]


def _parity(blocks: list[pl.DataFrame]) -> pl.DataFrame:
    """For each expiry, S = (C - P + K exp(-r T)) exp(q T): the median over the strikes nearest the forward.

    Mids are used if any strike has both, since last trades may be days apart. A quanto's forward depends on the
    volatility, so it says nothing of the spot.
    """
    is_plain = (pl.col("option.type=") == '"vanilla"') & pl.col(FAULT).is_null() & pl.col(QUOTE).is_not_null()
    plain = (block.filter(is_plain, ~is_filled(block, QUANTO)) for block in blocks)
    rows = pl.concat(block.select(*EXPIRY, *TERMS, SPOT, QUOTE, ORIGIN) for block in plain)
    call, put = (pl.col(QUOTE).filter(pl.col("option.right=") == side).first() for side in ('"call"', '"put"'))
    strikes = rows.group_by(*EXPIRY, "option.strike", maintain_order=True).agg(
        pl.col(SPOT, *TERMS[2:]).first(), gap=call - put, is_firm=(pl.col(ORIGIN) == MID).all()
    )
    strikes = strikes.drop_nulls("gap").filter(pl.col("is_firm") == pl.col("is_firm").max().over(EXPIRY))
    strikes = strikes.filter(pl.col("gap").abs().rank("ordinal").over(EXPIRY) <= NEAREST_STRIKES)
    rate, years = pl.col("model.rate").fill_null(0.0), pl.col("years")
    carry = pl.when(pl.col("model.underlying=") == '"future"').then(rate).otherwise("model.dividend_yield")
    spot = (pl.col("gap") + pl.col("option.strike") * (-rate * years).exp()) * (carry.fill_null(0.0) * years).exp()
    strikes = strikes.with_columns(years=years_of(strikes).fill_null(0.0))
    expiries = strikes.group_by(EXPIRY, maintain_order=True).agg(
        pl.col(SPOT, "years").first(),
        implied=spot.median(),
        scatter=(spot - spot.median()).abs().median(),
        strikes=pl.len(),
        has_carry=carry.is_not_null().any(),
    )
    return expiries.filter(pl.col("scatter") < MOST_SCATTER * pl.col("implied"))


def _missing_yield(expiries: pl.DataFrame) -> list[str]:
    telling = expiries.filter(
        pl.col("years") > SHORTEST_CARRY, pl.col("strikes") >= FEWEST_STRIKES, ~pl.col("has_carry")
    )
    found = telling.select(((pl.col(SPOT) / pl.col("implied")).log() / pl.col("years")).median()).item()
    if found is None or not abs(found) > SMALLEST_YIELD:
        return []
    hint = "set dividend_yield, or calls and puts will differ in volatility"
    return [f"at this spot and rate, put-call parity suggests a dividend yield of about {found:.2%}; {hint}"]


def with_parity(blocks: list[pl.DataFrame], warnings: list[str], *, has_spot: bool) -> list[pl.DataFrame]:
    """Each expiry's spot from its calls and puts, for a table that has none. Otherwise they only check the yield."""
    blocks = [with_nulls(block, *EXPIRY, *TERMS, SPOT) for block in blocks]
    expiries = _parity(blocks)
    if has_spot:
        warnings += _missing_yield(expiries)
        return blocks
    if expiries.height:
        spots = some_of([f"{spot:.7g}" for spot in expiries.sort("years")["implied"]])
        caveat = "which holds only roughly for Americans; or set spot"
        warnings.append(f"the table has no spot, so each expiry's ({spots}) came from put-call parity, {caveat}")
    found = (block.join(expiries, on=EXPIRY, how="left", nulls_equal=True, maintain_order="left") for block in blocks)
    return [fill_in(block, {SPOT: own["implied"]}) for block, own in zip(blocks, found, strict=True)]


def one_spot_for_many(blocks: list[pl.DataFrame], field: str = "spot") -> list[str]:
    """`field` is the parameter that gave it."""
    symbols = pl.concat(block.filter(IS_DEFAULT, is_filled(block, SPOT))[UNDERLYING] for block in blocks)
    names = [shortened(symbol) for symbol in symbols.drop_nulls().unique(maintain_order=True)]
    remedy = f"set {field}.{names[0]} and so on if they differ" if names[1:] else ""
    return [f"one {field} served for {some_of(names)}; {remedy}"] * bool(remedy)
