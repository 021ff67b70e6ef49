"""What routes take from a request: its body, its owner, and the parameters that several share."""

from collections.abc import AsyncGenerator, Callable
from http import HTTPStatus
from typing import Annotated, TypeVar

from fastapi import Header, Path, Query, Request
from starlette.concurrency import run_in_threadpool

from schemas.limits import MAX_BODY_BYTES, MAX_SECONDS
from schemas.problem import RefusedError
from workers.jobs.front import Front

Read = TypeVar("Read")
MAX_KEY_LENGTH = 255
LARGE_BODY = 50_000  # bytes; reading more would hold up the event loop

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


async def pieces_of(request: Request, limit: int) -> AsyncGenerator[bytes, None]:
    """The body as it arrives, refused as soon as it is known to be too large."""
    announced = request.headers.get("content-length", "")
    size = 0
    if not (announced.isdecimal() and int(announced) > limit):
        async for piece in request.stream():
            if (size := size + len(piece)) > limit:
                break
            yield piece
        else:
            return
    raise RefusedError("body", f"is larger than {limit / 2**20:g} MB", status=HTTPStatus.REQUEST_ENTITY_TOO_LARGE)


async def body_of(request: Request) -> bytes:
    """Whatever its content type claims: curl's default one is a form."""
    return b"".join([piece async for piece in pieces_of(request, MAX_BODY_BYTES)])


async def off_the_loop(read: Callable[[bytes], Read], body: bytes) -> Read:
    """A large body is read on a thread."""
    return read(body) if len(body) < LARGE_BODY else await run_in_threadpool(read, body)
