"""Bringing a book of format 1 to today's format, which its first revaluation does. Other records are unchanged."""

from pydantic_core import from_json, to_json

from workers.jobs.book_records import paged
from workers.jobs.lease import Lease, LostError
from workers.jobs.scripts import FORMAT, book_key, in_pairs


def _bursts(quotes: dict[str, str], symbols: dict[str, str]) -> list[bytes]:
    """Each channel had "last high low volatility began ended", which is what a burst at either moment folds to."""
    bursts = []
    for channel, text in quotes.items():
        *numbers, began, ended = map(from_json, text.split())
        bursts += [b"%d %s" % (moment, to_json([[symbols[channel], *numbers]])) for moment in (began, ended)]
    return bursts


def migrate_book(lease: Lease, book: str) -> None:
    store = lease.store
    if store.redis.hget(book_key(book), "format") != "1":
        return
    record = {name.decode(): value for name, value in store.binary.hgetall(book_key(book)).items()}
    if record.get("format") != b"1":
        raise LostError  # it has just been deleted, or put again
    symbols = {channel: symbol for channel, (symbol, _) in from_json(record["channels"]).items()}
    fields, bursts = paged(record) | {"format": b"%d" % FORMAT}, []
    if "taken" in record:
        taken = from_json(record["taken"])
        bursts = _bursts(dict(taken["quotes"]), symbols)
        fields["taken"] = to_json({"at": taken["at"], "bursts": len(bursts)})
    bursts += _bursts(store.redis.hgetall(f"sg:quotes:{book}"), symbols)
    texts = *bursts, *in_pairs(fields)
    if not store.on(lease.work, "migrate_book", *texts, book=book, bursts=len(bursts))["held"]:
        raise LostError
