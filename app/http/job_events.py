"""A job as a stream of events, which can be taken up again after any of them."""

import re
from collections.abc import AsyncIterator
from typing import NamedTuple, Self

from fastapi import Request
from starlette.concurrency import run_in_threadpool

from app.http.events import KEEP_ALIVE, event
from app.http.inputs import front_of, owner_of
from app.http.offloading import offloading_of
from app.http.replies import job_json
from app.readers.batch import BatchOutline
from app.readers.results import Results
from workers.jobs.uploads import StoredBatch

ROWS_PER_EVENT = 500
EVENT_ID = re.compile(r"([0-9]{1,12})(?:\.([0-9]{1,12})\.([0-9]{1,12}))?")


class EventPosition(NamedTuple):
    """What a client has seen: the job's revision, and of a batch, whole pieces and rows of the next."""

    revision: int | None = None
    pieces: int = 0
    rows: int = 0

    @classmethod
    def after(cls, event_id: str | None) -> Self:
        found = EVENT_ID.fullmatch(event_id or "")
        return cls(*(int(number or 0) for number in found.groups())) if found else cls()

    def __str__(self) -> str:
        return f"{self.revision or 0}.{self.pieces}.{self.rows}" if self.pieces or self.rows else str(self.revision)


def _row_lists(outline: bytes, cells: bytes, pieces: list[bytes], first: int) -> list[bytes]:
    """A piece's rows from this one on, as JSON lists of ROWS_PER_EVENT."""
    results = Results(BatchOutline.model_validate_json(outline))
    objects = results.objects(results.joined(cells, pieces))
    starts = range(first, len(objects), ROWS_PER_EVENT)
    return [f"[{objects[start : start + ROWS_PER_EVENT].str.join(',').item()}]".encode() for start in starts]


async def _new_rows(http: Request, job_id: str, seen: EventPosition) -> AsyncIterator[tuple[bytes, EventPosition]]:
    front, owner = front_of(http), owner_of(http)
    batch = StoredBatch(front, job_id)
    async with front.followers.of(owner):
        count = await batch.piece_count()
    for number in range(seen.pieces, count):
        first = seen.rows if number == seen.pieces else 0
        async with offloading_of(http).threads.of(owner):
            lists = await run_in_threadpool(_row_lists, await batch.outline(), *await batch.piece(number), first)
        for sent, rows in enumerate(lists, 1):
            position = (number, first + sent * ROWS_PER_EVENT) if sent < len(lists) else (number + 1, 0)
            yield rows, EventPosition(seen.revision, *position)


async def job_events(http: Request, job_id: str, seen: EventPosition) -> AsyncIterator[bytes]:
    front, owner = front_of(http), owner_of(http)
    with front.changes.watching(job_id) as watch:
        while not watch.is_over:
            # The job is read before its rows, so that none can come after its last event.
            async with front.followers.of(owner):
                snapshot = await front.read(job_id, owner)
            if snapshot.kind == "batch":
                async for rows, position in _new_rows(http, job_id, seen):
                    yield event("rows", rows, str(seen := position))
            is_new, seen = snapshot.revision != seen.revision, seen._replace(revision=snapshot.revision)
            if snapshot.has_ended:
                yield event(snapshot.status, await job_json(http, snapshot), str(seen))
                return
            yield event("progress", await job_json(http, snapshot), str(seen)) if is_new else KEEP_ALIVE
            await watch.pause()
