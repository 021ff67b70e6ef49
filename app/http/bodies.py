"""A request's body, taken within the limits on its size and its pace, and on how many of one key are held at once."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from http import HTTPStatus

from fastapi import Request
from starlette.requests import ClientDisconnect

from app.http.inputs import front_of, owner_of
from app.http.offloading import ON_A_THREAD, offloading_of
from schemas.limits import MAX_BODY_BYTES
from schemas.problem import RefusedError

SLOWEST_PACE = 1000  # bytes a second, on average


def _too_large(limit: int) -> RefusedError:
    return RefusedError("body", f"is larger than {limit / 2**20:g} MB", status=HTTPStatus.REQUEST_ENTITY_TOO_LARGE)


async def pieces_of(http: Request, limit: int) -> AsyncGenerator[bytes, None]:
    """The body as it arrives, refused as soon as it is known to be too large, or has stalled."""
    announced = http.headers.get("content-length", "")
    if announced.isdecimal() and int(announced) > limit:
        raise _too_large(limit)
    size, clock, pieces = 0, asyncio.get_running_loop().time, http.stream()
    credit = most = front_of(http).settings.stall_seconds  # waiting spends it, and bytes earn it back
    while True:
        asked = clock()
        try:
            async with asyncio.timeout(credit):
                piece = await anext(pieces, b"")
        except TimeoutError:
            raise RefusedError("body", "stopped arriving", status=HTTPStatus.REQUEST_TIMEOUT) from None
        if not piece:
            return
        if (size := size + len(piece)) > limit:
            raise _too_large(limit)
        credit = min(credit - (clock() - asked) + len(piece) / SLOWEST_PACE, most)
        yield piece


@asynccontextmanager
async def body_of(http: Request) -> AsyncIterator[bytes]:
    """Whatever its content type claims: curl's default one is a form. A large one has a turn until the block ends."""
    async with AsyncExitStack() as turn:
        pieces, size = [], 0
        async for piece in pieces_of(http, MAX_BODY_BYTES):
            if size < ON_A_THREAD <= size + len(piece):
                await turn.enter_async_context(offloading_of(http).bodies.of(owner_of(http)))
            pieces.append(piece)
            size += len(piece)
        body = b"".join(pieces)
        pieces.clear()
        yield body


@asynccontextmanager
async def lengthy_turn(http: Request) -> AsyncIterator[None]:
    """At a helper process, for a request whose body has been taken. A client that has gone meanwhile forfeits it."""
    async with offloading_of(http).lengthy.of(owner_of(http)):
        if await http.is_disconnected():
            raise ClientDisconnect
        yield
