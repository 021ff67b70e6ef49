"""Requests written as JSON, as blocks."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import polars as pl
from pydantic_core import to_json

from app.readers.fields import fields
from app.readers.nested_fields import with_objects
from app.readers.parameters import given_values
from app.tables.reading import Reading
from app.tables.table import BLOCK_ROWS, check_rows
from app.tables.words import word_of
from schemas.limits import MAX_LABEL_LENGTH
from schemas.problem import Fault, RefusedError
from workers.batches.frames import AS_JSON, EXACT_INTEGER, FAULT, MARKET, ROW, fault_json, request_of, with_nulls
from workers.batches.vanillas import KNOWN
from workers.markets.references import Markets, named_by

BLOCK_BYTES = 2**21  # of JSON; a block is stored in one command, which holds up the store
COLUMNS = {name: pl.String if name.endswith(AS_JSON) else pl.Float64 for name in KNOWN}
COLUMNS |= {MARKET: pl.String, AS_JSON: pl.String, FAULT: pl.String, "label": pl.String}
Json = dict[str, Any]


def _as_columns(request: Json) -> Json | None:
    """A request that has only the fields of a plain vanilla is spread over columns, to be priced with its like."""
    cells: Json = {}
    for part, content in request.items():
        is_nested = part in ("option", "model") and type(content) is dict
        for name, value in content.items() if is_nested else [] if part == "label" else [(part, content)]:
            path = f"{part}.{name}" if is_nested else name
            if not is_nested and "." in name:
                return None
            if type(value) in (int, float) and abs(value) < EXACT_INTEGER and path in KNOWN and path[-1] != AS_JSON:
                cells[path] = float(value)
            elif path + AS_JSON in KNOWN or path + AS_JSON == MARKET:
                cells[path + AS_JSON] = to_json(value).decode()
            else:
                return None
    return cells if "option.type=" in cells and ("model.type=" in cells or MARKET in cells) else None


def _kind_of(part: str, own: Json, defaults: Json, markets: Markets) -> str:
    """The type of a request's option or model, which decides the parameters that it takes."""
    if (kind := own.get("type", defaults.get("type"))) is None and part == "model":
        with suppress(RefusedError):
            kind = markets.named(own.get("market")).type
    return str(kind).lower()


def _with_defaults(request: Json, defaults: Json, markets: Markets) -> Json:
    """A parameter's market is for the requests whose model has no type."""
    filled = {name: value for name, value in defaults.items() if name not in ("option", "model")} | request
    for part in ("option", "model"):
        if isinstance(own := filled.get(part, {}), dict):
            if "market" in defaults[part] and "type" not in own:
                own = {"market": defaults[part]["market"]} | own
            kind = _kind_of(part, own, defaults[part], markets)
            fitting = {
                name: value for name, value in defaults[part].items() if kind in fields()[f"{part}.{name}"].takers
            }
            filled[part] = fitting | own
    return filled


def _row(text: str, request: Any, defaults: Json | None, markets: Markets) -> Json:
    if isinstance(request, RefusedError):
        return {FAULT: fault_json(request.problem.errors[0].field, request.problem.errors[0].message)}
    if not isinstance(request, dict):
        return {FAULT: fault_json("body", "should be an object")}
    try:
        if "\\ud" in text.lower():
            to_json(request)  # which refuses half a surrogate pair
        if defaults:
            request = _with_defaults(request, defaults, markets)
            text = to_json(request).decode()
    except ValueError:
        return {FAULT: fault_json("body", "holds an escape that is no Unicode character")}
    for name in named_by([request]):
        markets.has(name)  # so that the batch keeps it
    label = request.get("label")
    is_plain = label is None or (isinstance(label, str) and len(label) <= MAX_LABEL_LENGTH)
    cells = (is_plain and _as_columns(request)) or {AS_JSON: text}
    if request.get("greeks"):
        cells["greeks="] = to_json(request["greeks"]).decode()
    return cells | {"label": label if isinstance(label, str) else None}


def _size(text: str, row: Json) -> int:
    """The bytes of a request's JSON, which parameters can make far longer than it came."""
    return len((row.get(AS_JSON) or text).encode(errors="replace"))


def _defaults(given: Mapping[str, str], reading: Reading) -> Json | None:
    """The parameters, as a part of a request."""
    kinds = {word_of("model.type", given.get("model.type", ""))}
    columns = {name: one for found in given_values(given, reading, kinds).values() for name, one in found.items()}
    if not columns:
        return None
    cells = with_objects(with_nulls(pl.DataFrame(columns), FAULT)).row(0, named=True)
    if cells[FAULT]:
        raise RefusedError.of([Fault.model_validate_json(cells[FAULT])])
    defaults: Json = request_of(cells)
    return defaults


def request_blocks(
    items: Iterable[tuple[str, Any]], given: Mapping[str, str], reading: Reading, markets: Markets
) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
    """The labels and the requests of each block. Parameters fill the fields that a request leaves out."""
    defaults = _defaults(given, reading)
    rows: list[Json] = []
    count = size = 0

    def block() -> tuple[pl.DataFrame, pl.DataFrame]:
        frame = pl.DataFrame(rows, schema=COLUMNS).with_row_index(ROW, count - len(rows) + 1)
        return frame.select(ROW, "label"), frame.drop("label")

    for count, (text, request) in enumerate(items, 1):
        check_rows(count)
        rows.append(_row(text, request, defaults, markets))
        if (size := size + _size(text, rows[-1])) > BLOCK_BYTES or len(rows) == BLOCK_ROWS:
            yield block()
            rows, size = [], 0
    if rows:
        yield block()
