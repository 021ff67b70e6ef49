"""Markets in the store, as a front end and a calibration's worker use them.

The hash `sg:market:ID` holds the `document`, its `summary`, and when and how often it was put. The hash
`sg:markets:OWNER` holds each summary again, by id.
"""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from functools import cache
from http import HTTPStatus
from typing import Any, NamedTuple

from pydantic_core import from_json, to_json

from schemas.limits import MAX_MARKETS
from schemas.markets import MarketSummary, check_market_name, market_document
from schemas.problem import RefusedError
from workers.jobs.front import Front
from workers.jobs.identity import code_version, digest
from workers.jobs.lease import Lease, LostError
from workers.jobs.link import over_quota
from workers.jobs.scripts import market_key
from workers.jobs.store import client_of
from workers.jobs.tracing import request_id
from workers.markets.given import Fetch

FORMAT = 1


class NewMarket(NamedTuple):
    """A market that is ready to be stored, as JSON."""

    document: bytes
    summary: bytes

    def reply(self) -> bytes:
        """A `StoredMarket`. The model is not read, since it may be large."""
        rest = {name: value for name, value in from_json(self.summary).items() if name != "valuation_date"}
        return to_json(rest)[:-1] + b"," + self.document[1:]


def market_id(owner: str, name: str) -> str:
    return digest("market", owner, name)


def new_market(given: Any, name: str) -> NewMarket:
    """Raises `RefusedError` unless the parsed JSON is a market."""
    terms = from_json(document := market_document(given))
    kind, today = terms["model"]["type"].lower(), terms["valuation_date"]
    summary = MarketSummary(name=name, type=kind, valuation_date=today, updated_at=datetime.now(UTC))
    return NewMarket(document, to_json(summary))


def _about(owner: str, name: str) -> dict[str, Any]:
    """What every script on a market is told."""
    return {"market": market_id(owner, name), "version": code_version(), "request": request_id.get()}


def _crowded(field: str) -> RefusedError:
    return RefusedError(field, f"a key may have {MAX_MARKETS} markets; delete one first")


def _no_such_market() -> RefusedError:
    return RefusedError("name", "no such market", status=HTTPStatus.NOT_FOUND)


def keep_market(lease: Lease, name: str, given: dict[str, Any]) -> None:
    """Store a market for the owner of the work in hand, and reprice its books.

    Raises `LostError` if the job has been cancelled, and `RefusedError` if the key has no room.
    """
    store, work, about = lease.store, lease.work, _about(lease.work.owner, check_market_name(name))
    market = new_market(given, name)
    reply = store.on(work, "put_market", *market, format=FORMAT, most=MAX_MARKETS, quota=store.settings.quota, **about)
    if reply.get("lost"):
        raise LostError
    if reply.get("crowded"):
        raise _crowded("market")
    if reply.get("over_quota"):
        raise over_quota(store.settings.quota or 0)
    while holders := reply.get("holders"):
        reply = store.call("tell_holders", holders=holders, owner=work.owner, **about)


@contextmanager
def stored_markets(url: str, owner: str) -> Iterator[Fetch]:
    """For a process that reads a file, and learns only then which markets it needs. It connects if there are any."""
    with ExitStack() as opened:
        store = cache(lambda: opened.enter_context(client_of(url)))
        ids = cache(lambda: {key.decode() for key in store().hkeys(f"sg:markets:{owner}")})
        yield (
            lambda name: store().hget(market_key(key), "document") if (key := market_id(owner, name)) in ids() else None
        )


class MarketStore:
    """One key's markets."""

    def __init__(self, front: Front, owner: str) -> None:
        self.front, self.owner = front, owner

    async def _change(self, script: str, name: str, *texts: bytes, **named: Any) -> dict[str, Any]:
        about = _about(self.owner, name) | {"owner": self.owner}
        first = reply = await self.front.call(script, *texts, **named, **about)
        while holders := reply.get("holders"):
            reply = await self.front.call("tell_holders", holders=holders, **about)
        return first

    async def put(self, name: str, market: NewMarket) -> None:
        room = {"most": MAX_MARKETS, "quota": self.front.settings.quota}
        if (await self._change("put_market", name, *market, format=FORMAT, **room)).get("crowded"):
            raise _crowded("name")

    async def delete(self, name: str) -> None:
        if not (await self._change("delete_market", name)).get("found"):
            raise _no_such_market()

    async def read(self, name: str) -> NewMarket:
        found = await self.front.binary.hmget(market_key(market_id(self.owner, name)), "document", "summary")
        if None in found:
            raise _no_such_market()
        return NewMarket(*found)

    async def summaries(self) -> list[dict[str, Any]]:
        """In the order of their names."""
        listed = await self.front.binary.hvals(f"sg:markets:{self.owner}")
        return sorted(map(from_json, listed), key=lambda summary: summary["name"])

    async def documents(self, names: Iterable[str]) -> dict[str, bytes]:
        """Of those that exist. Each is a step of its own for the store, since it may be large."""
        keys = {name: market_key(market_id(self.owner, name)) for name in names}
        return {name: found for name, key in keys.items() if (found := await self.front.binary.hget(key, "document"))}
