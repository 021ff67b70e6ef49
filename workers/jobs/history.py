"""A book's history as it is stored. Most entries hold only how the deltas differ from the entry before.

A whole entry is a `Valuation` as JSON, compressed if it is long. A change is `+` and then, compressed, the valuation
without its deltas, a line break, and the deltas as doubles, XORed with those before. One that did not move is then
eight zeros, and one that did loses no bit.
"""

import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from pydantic_core import from_json, to_json

WHOLE_EVERY = 100  # revisions, so that a reader can start anywhere
SHORT = 300  # bytes: too few to be worth compressing
CHANGE = b"+"
Json = dict[str, Any]


def start_for(revision: int) -> int:
    """The revision, at or before this one, whose entry is sure to be whole."""
    return revision - (revision - 1) % WHOLE_EVERY


def _bits(valuation: Json) -> Any:
    return np.array(list(valuation["delta"].values()), dtype="<f8").view("<u8")


def entry_of(valuation: Json, before: Json | None) -> bytes:
    """`before` is the valuation of the revision before, if the book has not been put since."""
    text, revision = to_json(valuation), valuation["revision"]
    if len(text) <= SHORT:
        return text
    if before is None or revision == start_for(revision) or list(before["delta"]) != list(valuation["delta"]):
        return zlib.compress(text)
    return CHANGE + zlib.compress(
        to_json(valuation | {"delta": None}) + b"\n" + (_bits(valuation) ^ _bits(before)).tobytes()
    )


def _whole(entry: bytes) -> Json:
    valuation: Json = from_json(entry if entry.startswith(b"{") else zlib.decompress(entry))
    return valuation


class ValuationsRead(NamedTuple):
    """Valuations that were read, and where to go on."""

    valuations: list[Json]
    used: int  # of the entries
    latest: bytes | None  # the valuation of the last one used, as a whole entry


def read(entries: Sequence[bytes], before: bytes | None, skipped: int, most_deltas: int) -> ValuationsRead:
    """The valuations of consecutive entries, less the first `skipped`, until they hold about `most_deltas`.

    `before` is the `latest` of the reading that ended just before them. Changes that follow nothing are passed over:
    the history has been trimmed there.
    """
    valuation = _whole(before) if before else None
    symbols, bits = (list(valuation["delta"]), _bits(valuation)) if valuation else ([], None)
    found: list[Json] = []
    used = deltas = 0
    for used, entry in enumerate(entries, 1):
        if not entry.startswith(CHANGE):
            valuation = _whole(entry)
            symbols, bits = list(valuation["delta"]), _bits(valuation)
        elif valuation:
            totals, _, moved = zlib.decompress(entry[1:]).partition(b"\n")
            bits = bits ^ np.frombuffer(moved, "<u8")
            valuation = from_json(totals) | {"delta": dict(zip(symbols, bits.view("<f8").tolist(), strict=True))}
        if valuation and used > skipped:
            found.append(valuation)
        if (deltas := deltas + len(symbols)) > most_deltas:
            break
    return ValuationsRead(found, used, to_json(valuation) if valuation else None)


def symbols_in(entries: Sequence[bytes], before: list[str], skipped: int) -> list[str]:
    """The symbols `before`, and then any more that consecutive entries have, less the first `skipped` of them.

    A change has the symbols of the whole entry before it, so the last one that is skipped may count.
    """
    found = dict.fromkeys(before)
    for number, entry in enumerate(entries):
        if not entry.startswith(CHANGE):
            found = (found if number > skipped else {}) | dict.fromkeys(_whole(entry)["delta"])
    return list(found)
