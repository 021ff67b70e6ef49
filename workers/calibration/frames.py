"""A chain's quotes as a frame, which is how they are read and stored, and the same frame with each quote's fit."""

from typing import Any

import polars as pl

from schemas.calibration import Calibration, ChainFields, FittedModel
from schemas.times import COUNTING
from workers.calibration.chain import Chain, ChainQuotes, ChainTerms, QuoteFits
from workers.pricers.control import Control

QUOTE_COLUMNS: dict[str, Any] = {
    **dict.fromkeys(ChainQuotes._fields, pl.Float64),
    "is_american": pl.Boolean,
    "expiry": pl.String,
    "left_out": pl.String,
}
VOLATILITIES = ("bid_volatility", "ask_volatility", "quote_volatility", "model_volatility")
FITTED_NUMBERS = (*VOLATILITIES, "model_price", "model_error")
AS_READ = ("maturity", "expiry", "right", "strike", "exercise", "bid", "ask")
FIT_COLUMNS = (*AS_READ, *FITTED_NUMBERS, "inside", "used", "left_out")


def chain_of(fields: ChainFields, quotes: pl.DataFrame, warnings: list[str]) -> Chain:
    """`quotes` has the `QUOTE_COLUMNS`, with null for what a quote lacks."""
    dividends, is_future = tuple(fields.dividends or ()), fields.underlying == "future"
    terms = ChainTerms(fields.spot, fields.rate, fields.dividend_yield, dividends, is_future, fields.valuation_date)
    arrays = ChainQuotes(*(quotes[name].to_numpy(writable=True) for name in ChainQuotes._fields))
    dated = quotes.filter(pl.col("left_out").is_null()).select("years", "expiry").drop_nulls()
    expiries = dict(dated.unique("years", keep="first", maintain_order=True).rows())
    left_out = dict(quotes.select(pl.int_range(pl.len()), "left_out").drop_nulls().rows())
    return Chain(terms, arrays, expiries, left_out, list(warnings))


def _with_fits(quotes: pl.DataFrame, fits: QuoteFits) -> pl.DataFrame:
    """The `FIT_COLUMNS`, with null for what was not found."""
    found = {name: pl.Series(getattr(fits, name)).fill_nan(None) for name in ("sign", "inside", *FITTED_NUMBERS)}
    rows = quotes.with_columns(**found, left_out=pl.Series(fits.left_out, dtype=pl.String))
    return rows.with_columns(
        maturity="years",
        right=pl.col("sign").replace_strict({1.0: "call", -1.0: "put"}, default=None, return_dtype=pl.String),
        exercise=pl.when("is_american").then(pl.lit("american")).otherwise(pl.lit("european")),
        inside=pl.col("inside") > 0,
        used=pl.col("left_out").is_null(),
    ).select(FIT_COLUMNS)


def calibrate_frame(
    fields: ChainFields, quotes: pl.DataFrame, warnings: list[str], model: FittedModel, control: Control
) -> tuple[Calibration, pl.DataFrame]:
    """The result, and the `FIT_COLUMNS` of each quote."""
    from workers.calibration.fitting import calibrate  # a process that only reads chains has no need of its kernels

    result, fits = calibrate(chain_of(fields, quotes, warnings), model, control)
    counting = fields.model_dump(include=set(COUNTING), exclude_defaults=True)
    return result.model_copy(update=counting), _with_fits(quotes, fits)
