"""Server-sent events."""

from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Any

from fastapi import Response
from fastapi.sse import EventSourceResponse, format_sse_event
from pydantic_core import to_json
from redis import RedisError

from schemas.problem import RefusedError

KEEP_ALIVE = b": waiting\n\n"
HEADERS = {"Cache-Control": "no-cache", "X-Accel-Buffering": "no"}
DESCRIPTION: dict[int | str, dict[str, Any]] = {200: {"content": {"text/event-stream": {"schema": {"type": "string"}}}}}


def event(name: str, content: Any, event_id: str) -> bytes:
    """`content` as JSON; text is taken to be JSON already."""
    text = content if isinstance(content, str) else to_json(content).decode()
    return format_sse_event(event=name, data_str=text, id=event_id)


def stream_reply(events: AsyncIterator[bytes]) -> Response:
    async def until_interrupted() -> AsyncIterator[bytes]:
        # The client reconnects with Last-Event-ID, and then gets the problem or the rest.
        with suppress(RedisError, RefusedError):
            async for item in events:
                yield item

    return EventSourceResponse(until_interrupted(), headers=HEADERS)
