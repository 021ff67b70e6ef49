"""Server-sent events."""

from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Any

from fastapi.sse import EventSourceResponse
from redis import RedisError
from starlette.types import Receive, Scope, Send

from schemas.problem import RefusedError
from workers.jobs.quotas import Seat

KEEP_ALIVE = b": waiting\n\n"
HEADERS = {"Cache-Control": "no-cache", "X-Accel-Buffering": "no"}
DESCRIPTION: dict[int | str, dict[str, Any]] = {200: {"content": {"text/event-stream": {}}}}


def event(name: str, content: bytes, event_id: str) -> bytes:
    """`content` is JSON on one line. It may be megabytes, so it is not searched for line breaks."""
    return b"event: %s\ndata: %s\nid: %s\n\n" % (name.encode(), content, event_id.encode())


class EventStream(EventSourceResponse):
    """It counts among its key's open streams for as long as it runs."""

    def __init__(self, events: AsyncIterator[bytes]) -> None:
        super().__init__(self._until_interrupted(events), headers=HEADERS)

    async def _until_interrupted(self, events: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
        # The client reconnects with Last-Event-ID, and then gets the problem or the rest.
        with suppress(RedisError, RefusedError):
            async for item in events:
                yield item
                await self._seat.hold()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        self._seat = Seat(scope["app"].state.front, scope.get("owner", ""))
        await self._seat.hold()
        try:
            await super().__call__(scope, receive, send)
        finally:
            await self._seat.leave()
