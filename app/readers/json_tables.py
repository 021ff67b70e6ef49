"""Whether a JSON file holds requests, a table, or neither."""

import io
from collections.abc import Mapping
from contextlib import suppress
from itertools import islice
from typing import IO, Any

from app.readers.fields import header_score
from app.readers.nested_chains import is_request, said_by, table_in
from app.tables.documents import SNIFFED_CHARACTERS, items_of
from app.tables.reading import Reading
from app.tables.table import Table, from_objects
from schemas.documents import decode, parse_json
from schemas.limits import MAX_BODY_BYTES, MAX_DOCUMENT_BYTES, MAX_TABLE_COLUMNS
from schemas.problem import RefusedError
from schemas.request import PriceRequest

SNIFFED_ITEMS = 20
NO_TABLE = "holds no table: it is JSON, but no request, list of requests or rows, or chain of contracts with strikes"


def _is_flat(item: Any) -> bool:
    """Whether it is a table's row. A cell may hold a list, but not one of contracts."""
    if not isinstance(item, dict) or isinstance(item.get("option", ""), dict | list) or header_score(list(item)) <= 1:
        return False
    nested = {name: value for name, value in item.items() if isinstance(value, dict | list)}
    if any(map(said_by, nested)):
        return False
    return not nested or table_in(item if len(nested) == len(item) else nested) is None


def _may_be_request(item: Any) -> bool:
    """One that is broken gets the benefit of the doubt, and so its own message."""
    has_its_fields = isinstance(item, dict) and item.keys() <= PriceRequest.model_fields.keys()
    return isinstance(item, RefusedError) or is_request(item) or has_its_fields


def flat_names(stream: IO[str]) -> list[str]:
    """Every name in a file of flat objects, in order."""
    found: dict[str, None] = {}
    for number, (_, item) in enumerate(items_of(stream), 1):
        if not isinstance(item, dict):
            raise RefusedError("body", f"item {number} {item if isinstance(item, RefusedError) else 'is no object'}")
        found |= dict.fromkeys(item)
        if len(found) > MAX_TABLE_COLUMNS:
            break
    return list(found)


def single_request(file: IO[bytes], parameters: Mapping[str, str]) -> bytes | None:
    """The file's bytes, if it is one JSON request that no parameter adds to; None for a batch."""
    file.seek(0)
    body = file.read(MAX_BODY_BYTES)
    with suppress(RefusedError):
        if not parameters and (text := decode(body).lstrip()).startswith("{"):
            items = [item for _, item in islice(items_of(io.StringIO(text)), 2)]
            return body if len(items) == 1 and _may_be_request(items[0]) else None
    return None


def whole_document(stream: IO[str]) -> list[Any]:
    """The one object that a file is, which may be larger than an item of a list; none if it is anything else."""
    stream.seek(0)
    start = stream.read(SNIFFED_CHARACTERS)
    if start.lstrip().startswith("{"):
        text = start + stream.read(MAX_DOCUMENT_BYTES + 1 - len(start))
        with suppress(RefusedError):
            return [parse_json(text)] if len(text) <= MAX_DOCUMENT_BYTES else []
    return []


def json_table(stream: IO[str], reading: Reading) -> Table | None:
    """None for a file of requests."""
    whole = whole_document(stream)
    first = whole or [item for _, item in islice(items_of(stream), SNIFFED_ITEMS)]
    is_named = (
        bool(reading.columns) and not whole and all(isinstance(item, dict) and not is_request(item) for item in first)
    )
    if first and (all(map(_is_flat, first)) or (is_named and table_in(first) is None)):
        header = flat_names(stream)
        return from_objects((item for _, item in items_of(stream)), header)
    if not first or (whole != [{}] and any(map(_may_be_request, first))):
        return None
    if not whole and stream.seek(0, io.SEEK_END) <= MAX_DOCUMENT_BYTES:
        first = [item for _, item in items_of(stream)]
    if table := table_in(whole[0] if whole else first):
        return table
    if not whole and any(_may_be_request(item) for _, item in items_of(stream)):
        return None
    raise RefusedError("body", NO_TABLE)
