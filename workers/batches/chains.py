"""The rows of a block that are Europeans and differ only in strike, right, maturity and tolerance, priced together.

The schemas read one row of each maturity, and so all that its rows share. A row is taken only if its own fields
are surely valid and its price converges. Any other goes the usual way, which has every message and warning.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import polars as pl
from pydantic_core import from_json, to_json

from kernels.compiling import computing_clock
from schemas.limits import LARGEST_AMOUNT, MAX_LABEL_LENGTH, SMALLEST_PRICE
from workers.batches.frames import (
    AS_JSON,
    BESIDE_REQUEST,
    EXACT_INTEGER,
    FAULT,
    IS_SHARE,
    MARKET,
    QUOTE,
    RESULT_COLUMNS,
    ROW,
    request_of,
    results_of,
    with_nulls,
)
from workers.batches.sharing import FEWEST_ROWS, OwnFields, Sharing
from workers.markets.references import NO_MARKETS, Markets
from workers.pricers.control import Control

OWN_FIELDS = ("option.strike", "option.right=", "tolerance", "option.maturity", "option.maturity=")
STRIKE, RIGHT, TOLERANCE, YEARS, EXPIRY = OWN_FIELDS
TEXTS = ("method", "warnings")  # of the result columns
OPTION_TYPE, MODEL_TYPE = "option.type=", "model.type="
OPTION_TYPES, RIGHTS = ['"vanilla"', '"digital"'], ['"call"', '"put"']
HAS_FORMULAS = '"black_scholes"'  # its rows are many, and need not be read only to be left alone
NO_RESULTS = pl.DataFrame(schema=RESULT_COLUMNS)


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < EXACT_INTEGER


def _taken_apart(text: str) -> tuple[Any, ...]:
    """A whole request's JSON without its label and its own fields, and then those fields. Nulls if any is odd."""
    with suppress(ValueError, LookupError, TypeError, AttributeError):
        request = from_json(text, allow_inf_nan=True)
        strike, right = request["option"].pop("strike"), to_json(request["option"].pop("right")).decode()
        tolerance, label = request.pop("tolerance", None), request.pop("label", None)
        maturity = request["option"].pop("maturity")
        times = (float(maturity), None) if _is_number(maturity) else (None, to_json(maturity).decode())
        has_plain_label = label is None or (isinstance(label, str) and len(label) <= MAX_LABEL_LENGTH)
        is_wanted = to_json(request["option"]["type"]).decode() in OPTION_TYPES
        if is_wanted and has_plain_label and _is_number(strike) and (tolerance is None or _is_number(tolerance)):
            return to_json(request).decode(), float(strike), right, tolerance, *times
    return (None,) * (1 + len(OWN_FIELDS))


def _candidates(block: pl.DataFrame) -> pl.DataFrame:
    """The rows that may be in a chain, with their own fields in columns even if they came as whole requests."""
    whole = pl.col(AS_JSON).str
    may_share = (pl.col(MODEL_TYPE) != HAS_FORMULAS).fill_null(pl.col(MARKET).is_not_null())
    in_columns = pl.col(OPTION_TYPE).is_in(OPTION_TYPES) & may_share
    as_json = whole.contains_any(OPTION_TYPES) & ~whole.contains(HAS_FORMULAS, literal=True)
    rows = with_nulls(block, AS_JSON, FAULT, OPTION_TYPE, MODEL_TYPE, MARKET, *OWN_FIELDS).filter(
        in_columns | as_json, pl.col(FAULT).is_null(), ~pl.col(IS_SHARE) if IS_SHARE in block else True
    )
    if rows[AS_JSON].count():
        requests = rows.drop_nulls(AS_JSON)
        schema = {name: rows.schema[name] for name in (AS_JSON, *OWN_FIELDS)}
        apart = pl.DataFrame([_taken_apart(text) for text in requests[AS_JSON]], schema, orient="row")
        rows = pl.concat([rows.filter(pl.col(AS_JSON).is_null()), requests.with_columns(apart)])
    return rows.drop(BESIDE_REQUEST, strict=False)


def _chains(rows: pl.DataFrame) -> pl.DataFrame:
    """A row for each chain: the fields that it shares, and lists of its rows' numbers and own fields."""
    valid = rows.filter(
        pl.col(STRIKE).is_between(SMALLEST_PRICE, LARGEST_AMOUNT),
        pl.col(RIGHT).is_in(RIGHTS),
        pl.col(TOLERANCE).is_between(0, LARGEST_AMOUNT, closed="right").fill_null(True),
        pl.col(YEARS).is_null() != pl.col(EXPIRY).is_null(),
    )
    shared = [one.name for one in valid if one.name not in (ROW, *OWN_FIELDS) and one.null_count() < valid.height]
    if not shared:
        return valid.clear()
    sign = pl.when(pl.col(RIGHT) == RIGHTS[0]).then(1.0).otherwise(-1.0).alias(RIGHT)
    chains = valid.with_columns(sign).group_by(shared, maintain_order=True).agg(ROW, *OWN_FIELDS)
    return chains.filter(pl.col(ROW).list.len() >= FEWEST_ROWS)


def _attempts(
    chains: pl.DataFrame, markets: Markets, control: Control, most_seconds: float
) -> Iterator[dict[str, Any] | None]:
    """Result columns, and None after each chain."""
    for chain in chains.iter_rows(named=True):
        expiries = chain.pop(EXPIRY)
        own = OwnFields._make(np.array(chain.pop(name), float) for name in (ROW, STRIKE, RIGHT, TOLERANCE, YEARS))
        yield from Sharing(request_of(chain), markets, control, most_seconds).results(own, expiries)
        yield None


def price_chains(
    block: pl.DataFrame, control: Control, most_seconds: float, seconds: float, markets: Markets = NO_MARKETS
) -> pl.DataFrame:
    """The results of the rows that can share a transform or a solve, as far as about this many seconds reach."""
    started = computing_clock()
    if QUOTE in block or (rows := _candidates(block)).height < FEWEST_ROWS:
        return NO_RESULTS
    pieces = []
    for piece in _attempts(_chains(rows), markets, control, most_seconds):
        pieces += [piece] if piece else []
        control.report()
        if computing_clock() - started > seconds:
            break
    if not pieces:
        return NO_RESULTS
    texts = [pl.Series(name, [text for piece in pieces for text in piece[name]], pl.String) for name in TEXTS]
    numbers = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0] if name not in TEXTS}
    return results_of(pl.DataFrame(numbers, nan_to_null=True).with_columns(texts).filter("converged"))
