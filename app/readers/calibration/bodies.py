"""A chain written as a calibration's own JSON."""

import io
import re
from http import HTTPStatus
from typing import IO, Any

import polars as pl
from pydantic import TypeAdapter
from pydantic_core import to_json

from app.readers.batch import BatchOutline
from app.readers.calibration.json_grids import GRID, grid_as_body
from app.readers.calibration.parameters import values_by_name
from app.readers.calibration.rows import LEFT_OUT, ReadQuotes
from app.readers.expiries import EXPIRY, Expiries
from app.readers.fields import path_of
from app.readers.json_tables import whole_document
from app.readers.parameters import Given
from app.readers.sources import UNKNOWN
from app.tables.documents import SNIFFED_CHARACTERS
from app.tables.reading import Reading
from schemas.calibration import ChainQuote, ChainRequest
from schemas.limits import MAX_DOCUMENT_BYTES
from schemas.problem import RefusedError, validate
from workers.batches.frames import ROW

Json = dict[str, Any]
NUMBERS = ("maturity", "strike", "bid", "ask", "price", "volatility")
COLUMNS = {name: pl.Float64 if name in NUMBERS else pl.String for name in ChainQuote.model_fields}
QUOTES_LIST = re.compile(r'"quotes"\s*:\s*\[')
TOO_LARGE = f"is larger than {MAX_DOCUMENT_BYTES / 2**20:g} MB; send the quotes as a table"
_ADAPTER = TypeAdapter(ChainRequest)


def body_in(stream: IO[str]) -> Json | None:
    """The document, if it has `quotes` or a grid; None for anything else, which may be a table.

    One that uses a table's other names for fields is a table too, unless that would lose its curves or dividends.
    """
    document: Json = next(iter(whole_document(stream)), {})
    if not document and stream.seek(0, io.SEEK_END) > MAX_DOCUMENT_BYTES:
        stream.seek(0)
        if QUOTES_LIST.search(stream.read(SNIFFED_CHARACTERS)):
            raise RefusedError("body", TOO_LARGE, status=HTTPStatus.REQUEST_ENTITY_TOO_LARGE)
    if "quotes" not in document:
        return document if GRID in document else None
    first = document["quotes"][0] if isinstance(document["quotes"], list) and document["quotes"] else {}
    others = [
        *(document.keys() - ChainRequest.names),
        *(first.keys() - ChainQuote.names if type(first) is dict else ()),
    ]
    has_lists = any(isinstance(document.get(name), dict | list) for name in ChainRequest.names - {"quotes"})
    return None if any(map(path_of, others)) and not has_lists else document


def _filled(own: Json, defaults: Json) -> Json:
    return own | {name: value for name, value in defaults.items() if own.get(name) is None}


def _at_their_hour(quotes: list[Json], given: Given, reading: Reading) -> None:
    """Gives `expiry_time` to the maturities that are dates."""
    dates = list({quote["maturity"] for quote in quotes if isinstance(quote.get("maturity"), str)})
    block = pl.DataFrame({EXPIRY: [f'"{day}"' for day in dates]}, schema={EXPIRY: pl.String})
    timed = Expiries(given.asking.expiry_time, UNKNOWN, reading, is_at_close=False).timed(block, None)
    moments = dict(zip(dates, timed[EXPIRY].str.strip_chars('"'), strict=True))
    for quote in quotes:
        if isinstance(quote.get("maturity"), str):
            quote["maturity"] = moments[quote["maturity"]]


def _with_parameters(body: Json, given: Given, reading: Reading) -> Json:
    if unusable := [*given.by_underlying, *["strike_scale"] * bool(reading.strike_scale)]:
        raise RefusedError(unusable[0], "in this form is for a table, and this chain is a JSON body")
    defaults = values_by_name(given, reading)
    body = _filled(body, {name: value for name, value in defaults.items() if name in ChainRequest.names})
    if isinstance(body["quotes"], list) and all(isinstance(quote, dict) for quote in body["quotes"]):
        if for_each := {name: defaults[name] for name in defaults.keys() & (ChainQuote.names - ChainRequest.names)}:
            body["quotes"] = [_filled(quote, for_each) for quote in body["quotes"]]
        if given.asking.expiry_time:
            _at_their_hour(body["quotes"], given, reading)
    return body


def read_body(body: Json, given: Given, reading: Reading) -> ReadQuotes:
    """Raises `RefusedError`, naming the field, for anything that the schema does not allow."""
    try:
        to_json(body)
    except ValueError:
        raise RefusedError("body", "holds an escape that is no Unicode character") from None
    warnings: list[str] = []
    if "quotes" not in body:
        body = grid_as_body(body, values_by_name(given, reading).get("spot"), warnings)
    body = _with_parameters(body, given, reading)
    request = validate(_ADAPTER, body)
    columns = {name: [getattr(quote, name) for quote in request.quotes] for name in COLUMNS}
    expiries = [quote["maturity"] if isinstance(quote["maturity"], str) else None for quote in body["quotes"]]
    rows = pl.DataFrame(columns, schema=COLUMNS).with_row_index(ROW, 1)
    rows = rows.with_columns(
        pl.lit(None, pl.String).alias(LEFT_OUT),
        years="maturity",
        expiry=pl.Series(expiries, dtype=pl.String),
        sign=pl.col("right").replace_strict({"call": 1.0, "put": -1.0}, default=None, return_dtype=pl.Float64),
        is_american=pl.col("exercise").fill_null(pl.lit(request.exercise, pl.String)) == "american",
    )
    return ReadQuotes(request, rows, warnings, BatchOutline(), [rows.select(ROW, "label")])
