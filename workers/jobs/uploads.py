"""A batch in the store, as a front end writes and reads it. The layout is in `batches.py`."""

from collections.abc import AsyncIterator, Sequence

from schemas.problem import RefusedError
from workers.jobs.front import Front, Submission, no_such_job
from workers.jobs.identity import new_id
from workers.jobs.records import Snapshot
from workers.jobs.scripts import batch_key

UPLOAD_SECONDS = 600  # after which the blocks of a batch that never became a job are forgotten


async def submit_batch(
    front: Front, submission: Submission, outline: str, cells: Sequence[bytes], requests: Sequence[bytes]
) -> Snapshot:
    """The job, which is an earlier one if the submission's idempotency key says so."""
    job_id = new_id()
    key = batch_key(job_id)
    for block, (texts, wanted) in enumerate(zip(cells, requests, strict=True)):
        async with front.binary.pipeline() as together:
            together.hset(key, mapping={"outline": outline, f"cells.{block}": texts, f"requests.{block}": wanted})
            await together.expire(key, UPLOAD_SECONDS).execute()
    try:
        snapshot = await front.submit(submission, job_id=job_id)
    except RefusedError:
        await front.redis.delete(key)
        raise
    if snapshot.job.id != job_id:
        await front.redis.delete(key)
    return snapshot


class StoredBatch:
    """Of a job that the caller is known to own."""

    def __init__(self, front: Front, job_id: str) -> None:
        self._redis, self._key = front.binary, batch_key(job_id)

    async def _fields(self, *names: str) -> list[bytes]:
        found: list[bytes] = await self._redis.hmget(self._key, names)
        if None in found:
            raise no_such_job()
        return found

    async def outline(self) -> bytes:
        return (await self._fields("outline"))[0]

    async def blocks(self, count: int) -> AsyncIterator[tuple[bytes, list[bytes]]]:
        """In input order: the cells of each block that has results, and its pieces."""
        for block, pieces in enumerate(await self._redis.hmget(self._key, [f"pieces-of.{n}" for n in range(count)])):
            if pieces:
                cells, *results = await self._fields(f"cells.{block}", *(f"piece.{k}" for k in pieces.decode().split()))
                yield cells, results

    async def pieces(self, first: int) -> AsyncIterator[tuple[int, bytes, bytes]]:
        """In the order they finished, from this one on: each piece's number, its block's cells, and itself."""
        for number in range(first, int(await self._redis.hget(self._key, "pieces") or 0)):
            piece, block = await self._fields(f"piece.{number}", f"block-of.{number}")
            yield number, (await self._fields(f"cells.{block.decode()}"))[0], piece
