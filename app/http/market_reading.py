"""Reading a body that may name markets. Only one that does pays for them: it is read again once they are fetched."""

from collections.abc import Awaitable, Callable, Iterable, Mapping
from typing import Any, TypeVarTuple

from fastapi import Request

from app.http.inputs import front_of, owner_of
from app.http.offloading import ON_A_THREAD, Done, by_size, on_thread, validated
from schemas.limits import MAX_MARKETS
from schemas.problem import RefusedError
from workers.jobs.markets import MarketStore
from workers.markets.combining import FIELD
from workers.markets.references import Markets, named_by

Arguments = TypeVarTuple("Arguments")
Documents = Mapping[str, bytes] | None  # by name; None until they have been fetched


class NotFetchedError(Exception):
    """The body names these markets."""


def markets_of(http: Request) -> MarketStore:
    return MarketStore(front_of(http), owner_of(http))


def markets_for(requests: Iterable[Any], documents: Documents) -> Markets:
    """For the function that `on_markets` calls."""
    if documents is None and (names := named_by(requests)):
        if len(names) > MAX_MARKETS:
            raise RefusedError(FIELD, f"{len(names):,} are named, and a key has at most {MAX_MARKETS:,}")
        raise NotFetchedError(*names)
    return Markets((documents or {}).get)


async def on_markets(
    http: Request,
    read: Callable[[bytes, Documents, *Arguments], Done],
    body: bytes,
    *more: *Arguments,
    place: Callable[..., Awaitable[Done]] = validated,
) -> Done:
    """As `validated`. Markets are fetched for each request, so that none is ever stale."""
    try:
        return await place(http, read, body, None, *more)
    except NotFetchedError as lacking:
        documents = await markets_of(http).documents(lacking.args)
    if (size := len(body) + sum(map(len, documents.values()))) < ON_A_THREAD:
        return await on_thread(http, read, body, documents, *more)
    return await by_size(http, size, read, body, documents, *more)
