"""A batch in the store, as a front end writes and reads it. The layout is in `batches.py`."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from redis import RedisError

from workers.jobs.front import Front, Submission, no_such_job
from workers.jobs.identity import new_id
from workers.jobs.scripts import AT_ONCE, batch_key

UPLOAD_SECONDS = 600  # after which a batch is forgotten whose front end died while storing it


async def submit_batch(front: Front, submission: Submission, fields: Sequence[Path]) -> str:
    """The job's id, as `Front.submit` gives it. Each file holds the batch's field of its own name."""
    job_id = new_id()
    key, named = batch_key(job_id), {"id": job_id, "owner": submission.owner}
    size = sum(field.stat().st_size for field in fields)
    room = {"bytes": size, "quota": front.settings.quota, "seconds": UPLOAD_SECONDS}
    reserved = await front.call("reserve", idempotency=submission.idempotency, **named, **room)
    try:
        for field in () if reserved.get("replayed") else fields:
            async with front.binary.pipeline() as together:
                await together.hset(key, field.name, field.read_bytes()).expire(key, UPLOAD_SECONDS).execute()
        return await front.submit(submission, job_id)
    finally:
        with suppress(RedisError, OSError):
            await front.call("discard", **named)


class StoredBatch:
    """Of a job that the caller is known to own."""

    def __init__(self, front: Front, job_id: str) -> None:
        self._front, self._key = front, batch_key(job_id)

    async def _fields(self, *names: str) -> list[bytes]:
        found: list[bytes] = await self._front.binary.hmget(self._key, names)
        if None in found:
            raise no_such_job()
        return found

    async def outline(self) -> bytes:
        return (await self._fields("outline"))[0]

    async def listed(self, count: int) -> list[tuple[int, list[str]]]:
        """In input order: each block that has results, with the numbers of its pieces."""
        lists = await self._front.redis.hmget(self._key, [f"pieces-of.{block}" for block in range(count)])
        return [(block, pieces.split()) for block, pieces in enumerate(lists) if pieces]

    async def block(self, block: int, pieces: Sequence[str]) -> tuple[bytes, list[bytes]]:
        """Its cells, and those pieces of its results."""
        results: list[bytes] = []
        for first in range(0, len(pieces), AT_ONCE):
            results += await self._fields(*(f"piece.{number}" for number in pieces[first : first + AT_ONCE]))
        return (await self._fields(f"cells.{block}"))[0], results

    async def piece_count(self) -> int:
        """Pieces are numbered in the order in which they finished."""
        return int(await self._front.redis.hget(self._key, "pieces") or 0)

    async def piece(self, number: int) -> tuple[bytes, list[bytes]]:
        """As `block`, for one piece."""
        (block,) = await self._fields(f"block-of.{number}")
        return await self.block(int(block), [str(number)])
