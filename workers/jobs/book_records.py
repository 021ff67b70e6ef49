"""How a book is laid out in its hash, so that putting, revaluing or reading it is one small step for the store.

Positions come in pages: `positions.K` holds their terms, and `valuations.K` their latest results and what they
remember. `symbols` gives each symbol's positions, and `lines` what each position adds to the totals. A book on
markets also has `markets`, each one's positions by its id. All these are compressed JSON.
"""

import zlib
from collections.abc import Mapping, Sequence
from typing import Any

from pydantic_core import from_json, to_json

from schemas.books import Book

PAGE = 50  # positions
FASTEST = 1  # of zlib's levels
COMPRESSION, POSITION_BYTES = 5, 1500  # as in a typical book
Json = dict[str, Any]
Record = Mapping[str, bytes]


def packed(content: Any) -> bytes:
    return zlib.compress(to_json(content), FASTEST)


def unpacked(data: bytes) -> Any:
    return from_json(zlib.decompress(data))


def pages_of(name: str, entries: Sequence[Json]) -> dict[str, bytes]:
    """The fields that hold one entry for each position."""
    return {f"{name}.{first // PAGE}": packed(entries[first : first + PAGE]) for first in range(0, len(entries), PAGE)}


def new_record(positions: Sequence[Json], valuations: Sequence[Json], lines: Sequence[Any] = ()) -> dict[str, bytes]:
    """The fields that follow from a book's positions."""
    symbols: dict[str, list[int]] = {}
    for number, position in enumerate(positions):
        for symbol in dict.fromkeys(position["symbols"]):
            symbols.setdefault(symbol, []).append(number)
    summary = {"positions": b"%d" % len(positions), "symbols": packed(symbols), "lines": packed(lines)}
    return summary | pages_of("positions", positions) | pages_of("valuations", valuations)


def paged(record: Record) -> dict[str, bytes]:
    """As `new_record`, from a record of format 1, which has two fields of plain JSON for each position."""
    numbers = range(int(record["positions"]))
    positions = [from_json(record[f"position.{number}"]) for number in numbers]
    valuations = [from_json(record.get(f"valued.{number}", "{}")) for number in numbers]
    return new_record(positions, valuations, from_json(record["lines"]))


def size_of(record: Record) -> int:
    """Roughly the bytes of JSON in a book, without unpacking it."""
    return max(COMPRESSION * sum(map(len, record.values())), POSITION_BYTES * int(record["positions"]))


def book_of(record: Record) -> Book:
    pages = paged(record) if record["format"] == b"1" else record
    positions = [
        terms | valued
        for page in range(-(-int(record["positions"]) // PAGE))
        for terms, valued in zip(
            *(unpacked(pages[f"{name}.{page}"]) for name in ("positions", "valuations")), strict=True
        )
    ]
    warnings = [
        f"position {number} ({position['label'] or 'no label'}) is not counted: {position['problem']['detail']}"
        for number, position in enumerate(positions)
        if position.get("problem")
    ]
    if "problem" in record:
        warnings.append(f"the last revaluation failed, so the value is old: {from_json(record['problem'])['detail']}")
    totals = from_json(record.get("latest", "{}"))
    return Book(
        name=record["name"].decode(), pending="work" in record, **totals, warnings=warnings, positions=positions
    )
