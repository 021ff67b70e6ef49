"""What routes take from a request: its owner, its patience, and the parameters that several share."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

from fastapi import Header, Path, Query, Request

from schemas.limits import MAX_SECONDS
from workers.jobs.front import Front, Patience

MAX_KEY_LENGTH = 255

JobId = Annotated[str, Path(description="The `id` of a job, as POST /v1/jobs returned it.")]
Wait = Annotated[float, Query(ge=0, le=MAX_SECONDS, description="Hold the reply this many seconds for the job to end.")]
IdempotencyKey = Annotated[
    str | None,
    Header(min_length=1, max_length=MAX_KEY_LENGTH, description="Sending the same key again returns the same job."),
]


def front_of(request: Request) -> Front:
    front: Front = request.app.state.front
    return front


def owner_of(request: Request) -> str:
    return str(request.scope.get("owner", ""))


async def _until_gone(request: Request) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass


@contextmanager
def patience_of(request: Request, wait: float) -> Iterator[Patience]:
    """A wait that also ends if the client goes. Any body must have been taken."""
    gone = asyncio.create_task(_until_gone(request)) if wait else None
    try:
        yield Patience(wait, gone)
    finally:
        if gone:
            gone.cancel()
