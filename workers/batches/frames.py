"""How a block of requests and a piece of their results are laid out, in memory and in the store.

A block has the column `row`, and a column for each field in use: `option.strike` holds numbers, and
`option.strike=` holds anything else as JSON. The column `=` holds a whole request as JSON, and `fault` holds
the reasons why a row could not be read. The columns in `BESIDE_REQUEST` are there only if the table has quotes
to solve, or positions.
"""

import io
from typing import Any

import polars as pl
from pydantic_core import from_json, to_json

from schemas.request import GREEKS

AS_JSON = "="
FAULT = "fault"
ROW = "row"
MARKET = "model.market="  # a name or a list of them. The markets themselves are kept once, beside the blocks
QUOTE, BID, ASK = "quote.price", "quote.bid", "quote.ask"
UNITS, UNDERLYING, IS_SHARE = "position.units", "position.underlying", "position.is_share"  # quantity x multiplier
# Results that only such tables have, after the others.
IMPLIED = ("implied_volatility", "implied_volatility_error", "bid_volatility", "ask_volatility")
POSITION_VALUE = "position_value"
BESIDE_REQUEST = (QUOTE, BID, ASK, UNITS, UNDERLYING, IS_SHARE, *IMPLIED)
EXACT_INTEGER = 2**53  # a double holds every whole number below it

# A row priced by itself has its whole result or problem as JSON in `document`. The other columns serve tables.
RESULT_COLUMNS: dict[str, Any] = {
    ROW: pl.UInt32,
    "price": pl.Float64,
    "error": pl.Float64,
    "converged": pl.Boolean,
    "method": pl.String,
    **dict.fromkeys(map(str, GREEKS), pl.String),  # as JSON
    "warnings": pl.String,
    "problem": pl.String,
    "document": pl.String,
    "tolerance": pl.Float64,
    "evaluations": pl.Int64,
    "seconds": pl.Float64,
    "maturity": pl.Float64,
}


def packed(frame: pl.DataFrame) -> bytes:
    """Arrow's IPC format, which is stable and holds no code."""
    buffer = io.BytesIO()
    frame.write_ipc(buffer, compression="lz4")
    return buffer.getvalue()


def unpacked(data: bytes) -> pl.DataFrame:
    return pl.read_ipc(io.BytesIO(data))


def with_nulls(frame: pl.DataFrame, *names: str) -> pl.DataFrame:
    """With these columns of text or numbers, empty if it lacks them."""
    texts = {name for name in names if name.endswith(AS_JSON) or name in (FAULT, UNDERLYING)}
    if not (absent := [name for name in dict.fromkeys(names) if name not in frame]):
        return frame
    return frame.with_columns(pl.lit(None, pl.String if name in texts else pl.Float64).alias(name) for name in absent)


def fault_json(field: str, message: str) -> str:
    return to_json({"field": field, "message": message}).decode()


def results_of(frame: pl.DataFrame) -> pl.DataFrame:
    """With every result column, in order."""
    return frame.select(
        (pl.col(name) if name in frame else pl.lit(None)).cast(kind).alias(name)
        for name, kind in RESULT_COLUMNS.items()
    )


def by_method(results: pl.DataFrame) -> list[tuple[Any, ...]]:
    """Each method with its count of prices, their seconds, and how many did not converge."""
    priced = results.select("method", "seconds", "converged").drop_nulls()
    return priced.group_by("method").agg(pl.len(), pl.sum("seconds"), (~pl.col("converged")).sum()).rows()


def request_of(cells: dict[str, Any]) -> Any:
    """One row of a block as the JSON that a client would post."""
    if whole := cells.get(AS_JSON):
        return from_json(whole, allow_inf_nan=True)
    request: dict[str, Any] = {"option": {}, "model": {}}
    for column, value in cells.items():
        if value is None or column in (ROW, FAULT, *BESIDE_REQUEST):
            continue
        if column.endswith(AS_JSON):
            value = from_json(value, allow_inf_nan=True)
        elif value.is_integer() and abs(value) < EXACT_INTEGER:
            value = int(value)
        part, _, name = column.removesuffix(AS_JSON).rpartition(".")
        (request[part] if part else request)[name] = value
    return request
