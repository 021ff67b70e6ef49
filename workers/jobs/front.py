"""Jobs as a front end handles them: submit, read, wait, cancel. It keeps no state of its own."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from schemas.problem import RefusedError
from schemas.request import PriceRequest
from schemas.result import Result
from workers.jobs import scripts
from workers.jobs.changes import Watch
from workers.jobs.identity import budget_answered, code_version, digest, new_id, surface_id_of
from workers.jobs.link import Link
from workers.jobs.queues import LONG
from workers.jobs.records import Snapshot, tally_of
from workers.jobs.scripts import Reply, Text
from workers.jobs.tracing import request_id
from workers.jobs.turns import Turns
from workers.settings import MEGABYTE, Settings

# Connections for clients that wait on progress, for one key and for all: a thousand must not crowd out a new request.
FOLLOWERS = 4, 16
OVERDRAFT = 20 * MEGABYTE  # results of accepted work may take a key to twice its quota, and this much more


@dataclass(frozen=True)
class Submission:
    """Work to be queued, with whose it is and how it may be shared."""

    kind: str
    payload: Text
    owner: str
    queue: str = LONG
    label: str | None = None
    cache: str | None = None  # with a cache key, identical submissions share work and results
    budget: float = 0.0
    idempotency_key: str | None = None
    fingerprint: str | None = None  # of what the client sent under that key

    @property
    def idempotency(self) -> str | None:
        return None if self.idempotency_key is None else digest(self.owner, self.idempotency_key)


class Patience(NamedTuple):
    """How long a client waits for its job."""

    seconds: float = 0.0
    gone: asyncio.Future[None] | None = None  # done when the client has gone


NO_WAIT = Patience()


def no_such_job() -> RefusedError:
    return RefusedError("id", "no such job; it may have expired", status=404)


def _snapshot(job_id: str, owner: str, record: dict[str, str]) -> Snapshot:
    if record.get("owner") != owner:
        raise no_such_job()
    return Snapshot(job_id, record)


def _record_in(reply: Reply) -> dict[str, str]:
    texts = [text.decode() for text in reply["texts"]]
    return dict(zip(texts[::2], texts[1::2], strict=True))


class Front(Link):
    """A front end's side of the store."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.followers = Turns(*FOLLOWERS)

    async def _submit(self, submission: Submission, job_id: str, *, needs_no_job: bool) -> dict[str, Any]:
        quota = self.settings.quota
        reply = await self.call(
            "submit",
            submission.payload,
            id=job_id,
            kind=submission.kind,
            owner=submission.owner,
            queue=submission.queue,
            label=submission.label,
            cache=submission.cache,
            budget=submission.budget,
            flight=submission.cache and f"{submission.cache}.{submission.budget}",
            idempotency=submission.idempotency,
            fingerprint=submission.fingerprint,
            needs_no_job=needs_no_job,
            version=code_version(),
            request=request_id.get(),
            retention=self.settings.job_retention_seconds,
            most_open=self.settings.max_open_jobs,
            quota=quota,
            ceiling=quota and 2 * quota + OVERDRAFT,
        )
        if reply.get("crowded"):
            message = f"this key has {self.settings.max_open_jobs} jobs open; wait for some, or cancel them"
            raise RefusedError("jobs", message, status=429)
        if reply.get("conflict"):
            raise RefusedError("Idempotency-Key", "was already used for a different request")
        return reply

    async def submit(self, submission: Submission, job_id: str | None = None) -> str:
        """The new job's id, or an earlier one's if the submission's idempotency key says so."""
        return str((await self._submit(submission, job_id or new_id(), needs_no_job=False))["id"])

    async def answer(self, submission: Submission, patience: Patience) -> bytes | Snapshot:
        """A cached result, or else a job. No one will learn the id of one that ends in time, or whose client goes."""
        job_id, owner, deadline = new_id(), submission.owner, time.monotonic() + patience.seconds

        async def collect() -> Snapshot:
            if patience.gone and patience.gone.done():
                return await self.cancel(job_id, owner, forget=True)
            return _snapshot(job_id, owner, _record_in(await self.call("collect", id=job_id, owner=owner)))

        with self.changes.watching(scripts.ENDING + job_id, patience.gone) as watch:
            if cached := (await self._submit(submission, job_id, needs_no_job=True))["texts"]:
                return bytes(cached[0])
            return await self._follow(owner, watch, deadline, collect)

    async def _follow(
        self, owner: str, watch: Watch, deadline: float, look: Callable[[], Awaitable[Snapshot]]
    ) -> Snapshot:
        """Look at a job whenever the watch wakes, until the job or the wait has ended."""
        while True:
            await watch.pause(deadline - time.monotonic())
            is_last = watch.is_over
            async with self.followers.of(owner):
                snapshot = await look()
            if snapshot.has_ended or is_last or time.monotonic() >= deadline:
                return snapshot

    async def remember(self, cache: str, request: PriceRequest, result: Result) -> bytes | None:
        """Cache a result, or return the one already there. A store that is down or full is no reason to fail."""
        reply = await self.call_if_prompt(
            "remember",
            result.model_dump_json(),
            cache=cache,
            budget=request.max_seconds,
            answers=budget_answered(request, result),
            cache_bytes=self.settings.cache_mb * MEGABYTE,
            priced=[tally_of(result)],
        )
        return reply["texts"][0] if reply and reply["texts"] else None

    async def read(self, job_id: str, owner: str, patience: Patience = NO_WAIT) -> Snapshot:
        deadline = time.monotonic() + patience.seconds

        async def look() -> Snapshot:
            return _snapshot(job_id, owner, await self.redis.hgetall(scripts.job_key(job_id)))

        with self.changes.watching(scripts.ENDING + job_id, patience.gone) as watch:
            snapshot = await look()
            if snapshot.has_ended or time.monotonic() >= deadline:
                return snapshot
            return await self._follow(owner, watch, deadline, look)

    async def cancel(self, job_id: str, owner: str, *, forget: bool = False) -> Snapshot:
        """With `forget`, the job is deleted too, with its rows or the surface that it fitted."""
        reply = await self.call("cancel", id=job_id, owner=owner, forget=forget, surface=surface_id_of(job_id))
        return _snapshot(job_id, owner, _record_in(reply))

    async def live_workers(self) -> list[str]:
        """Each as '<queue> <code version> <name>'."""
        seconds, microseconds = await self.redis.time()
        return list(await self.redis.zrangebyscore("sg:workers", seconds * 1000 + microseconds // 1000, "+inf"))
