"""The rows of a block that are plain Black-Scholes vanillas, priced together.

A row is taken only if the schemas would surely accept it and its price converges. Any other goes the
usual way, which has every message and warning.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import polars as pl

from kernels.closed_form.many import Vanillas, european_greeks, european_prices
from kernels.compiling import computing_clock
from schemas.limits import LARGEST_AMOUNT, MAX_GROWTH, MAX_RATE, MAX_VOLATILITY, MAX_YEARS, SMALLEST_PRICE
from schemas.problem import RefusedError
from schemas.request import GREEKS, read_request
from workers.batches.frames import BESIDE_REQUEST, IS_SHARE, ROW, request_of, results_of, with_nulls
from workers.batches.quantos import QUANTO, quanto_greeks, with_quanto_error, without_quantos
from workers.pricers.choice import DEFAULT_TOLERANCE
from workers.pricers.methods.exercise_boundary.arrays import price_americans

SMALLEST_DEVIATION = 1e-6
NUMBERS = ("model.spot", "option.strike", "option.maturity", "model.rate", "model.dividend_yield", "model.volatility")
DATES = ("option.maturity=", "valuation_date=", "day_count=", "calendar=")
WORDS = {
    "option.type=": ["vanilla"],
    "option.right=": ["call", "put"],
    "option.exercise=": ["european", "american"],
    "model.type=": ["black_scholes"],
    "method=": ["auto", "closed_form", "exercise_boundary"],
}
KNOWN = (*NUMBERS, "tolerance", "max_seconds", *DATES, *WORDS, "greeks=")
REQUIRED_WORDS = ("option.type=", "option.right=", "model.type=")
IS_AMERICAN = pl.col("option.exercise=").eq_missing('"american"')
_ANY_VANILLA = {"option.type=": '"vanilla"', "option.right=": '"call"', "option.strike": 1.0}
_ANY_MODEL = {"model.type=": '"black_scholes"', "model.spot": 1.0, "model.volatility": 1.0}


def _quoted(word: str) -> str:
    return f'"{word}"'


def _plain_rows(block: pl.DataFrame) -> pl.DataFrame:
    block = with_nulls(block, *KNOWN, QUANTO)
    return block.filter(
        ~pl.col(IS_SHARE) if IS_SHARE in block else True,
        *(pl.col(name).is_null() for name in block.columns if name not in (ROW, QUANTO, *KNOWN, *BESIDE_REQUEST)),
        *(
            pl.col(name).is_in(list(map(_quoted, words))).fill_null(name not in REQUIRED_WORDS)
            for name, words in WORDS.items()
        ),
    ).with_columns(pl.col("model.rate", "model.dividend_yield").fill_null(0.0))


def _understood(cells: dict[str, Any]) -> dict[str, Any]:
    """What the schemas make of a row's dates and Greeks; nulls if they refuse them."""
    stand_in = {} if cells["option.maturity="] else {"option.maturity": 1.0}
    with suppress(RefusedError):
        request = read_request(request_of(cells | stand_in | _ANY_VANILLA | _ANY_MODEL))
        return {"years": request.option.maturity, "wanted": "|".join(request.greeks)}
    return {}


def _with_dates_and_greeks(rows: pl.DataFrame) -> pl.DataFrame:
    keys = [*DATES, "greeks="]
    if all(rows[key].null_count() == rows.height for key in keys):
        return rows.with_columns(wanted=pl.lit(""))
    kinds = rows.select(keys).unique()
    meanings = [_understood(cells) for cells in kinds.iter_rows(named=True)]
    kinds = kinds.hstack(pl.DataFrame(meanings, schema={"years": pl.Float64, "wanted": pl.String}))
    rows = rows.join(kinds, on=keys, nulls_equal=True, maintain_order="left").drop_nulls("wanted")
    years = pl.when(pl.col("option.maturity=").is_not_null()).then("years").otherwise("option.maturity")
    return rows.with_columns(years.alias("option.maturity"))


def years_of(block: pl.DataFrame) -> pl.Series:
    """Each row's maturity; null where its dates are refused."""
    times = with_nulls(block, "option.maturity", *DATES).select("option.maturity", *DATES).with_row_index("at")
    known = _with_dates_and_greeks(with_nulls(times, "greeks=")).select("at", "option.maturity")
    return times.select("at").join(known, on="at", how="left", maintain_order="left")["option.maturity"]


def _within_limits(rows: pl.DataFrame, most_seconds: float) -> pl.DataFrame:
    spot, strike, maturity, rate, dividend_yield, volatility = map(pl.col, NUMBERS)
    return rows.filter(
        *(amount.is_between(SMALLEST_PRICE, LARGEST_AMOUNT) for amount in (spot, strike)),
        *((carry.abs() <= MAX_RATE) & (carry.abs() * maturity <= MAX_GROWTH) for carry in (rate, dividend_yield)),
        maturity.is_between(0, MAX_YEARS, closed="right"),
        volatility.is_between(SMALLEST_DEVIATION / maturity.sqrt(), MAX_VOLATILITY),
        pl.col("tolerance").is_between(0, LARGEST_AMOUNT, closed="right").fill_null(True),
        pl.col("max_seconds").is_between(0, most_seconds, closed="right").fill_null(True),
    ).with_columns(pl.col("tolerance").fill_null(DEFAULT_TOLERANCE * spot))


def options_of(rows: pl.DataFrame) -> Vanillas:
    sign = np.where((rows["option.right="] == _quoted("call")).to_numpy(), 1.0, -1.0)
    return Vanillas(sign, *(rows[name].to_numpy(writable=True) for name in NUMBERS))


def _europeans(rows: pl.DataFrame) -> pl.DataFrame:
    options = options_of(rows)
    price, error = european_prices(options)
    rows = rows.with_columns(price=price, error=error, evaluations=1)
    if (rows["wanted"] == "").all():
        return rows
    greeks = quanto_greeks(rows, dict(zip(GREEKS, map(pl.Series, european_greeks(options)), strict=True)))
    return rows.with_columns(
        pl.when(pl.col("wanted").str.contains(name, literal=True)).then(values + 0.0).alias(name)
        for name, values in greeks.items()
    )


def _americans(rows: pl.DataFrame) -> pl.DataFrame:
    price, error, evaluations = price_americans(*options_of(rows), rows["tolerance"].to_numpy())
    return rows.with_columns(price=price, error=error, evaluations=evaluations)


def _by_kind(rows: pl.DataFrame) -> Iterator[pl.DataFrame]:
    kinds = (
        (~IS_AMERICAN, "closed_form", _europeans),
        (IS_AMERICAN & (pl.col("wanted") == ""), "exercise_boundary", _americans),
    )
    for kind, method, pricer in kinds:
        is_allowed = pl.col("method=").is_in([_quoted("auto"), _quoted(method)]).fill_null(True)
        if (chosen := rows.filter(kind, is_allowed)).height:
            started = computing_clock()
            priced = with_quanto_error(pricer(chosen))
            yield priced.with_columns(method=pl.lit(method), seconds=(computing_clock() - started) / chosen.height)


def plain_vanillas(block: pl.DataFrame, most_seconds: float) -> pl.DataFrame:
    """The rows that the schemas would surely accept, with maturities in years and every default filled in."""
    rows = without_quantos(_within_limits(_with_dates_and_greeks(_plain_rows(block)), most_seconds))
    return _within_limits(rows, most_seconds) if rows[QUANTO].count() else rows


def price_together(rows: pl.DataFrame) -> list[pl.DataFrame]:
    """The results of those among `plain_vanillas` that can be priced together."""
    converged = (priced.filter(pl.col("error") <= pl.col("tolerance")) for priced in _by_kind(rows))
    return [results_of(priced.with_columns(converged=True, maturity="option.maturity")) for priced in converged]
