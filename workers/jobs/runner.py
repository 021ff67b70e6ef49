"""One worker process: it claims work, does it, and keeps its lease alive from a second thread."""

import logging
import os
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from pydantic_core import to_json
from redis import RedisError

from schemas.problem import RefusedError, problem
from workers.jobs import batches, calibrations, implied_volatility, revaluing, surfaces
from workers.jobs.health import StateLog
from workers.jobs.identity import code_version
from workers.jobs.lease import HandBackError, Lease, LostError, Outcome, Part, SplitError
from workers.jobs.pricing import run_part, run_price
from workers.jobs.queues import LONG, QUICK
from workers.jobs.scripts import MAX_ATTEMPTS, in_pairs
from workers.jobs.store import Store, Work
from workers.jobs.tracing import request_id
from workers.pricers.stopwatch import Stopwatch
from workers.settings import MEGABYTE

HANDLERS: dict[str, Callable[[Lease], Outcome]] = {
    "price": run_price,
    "part": run_part,
    **batches.HANDLERS,
    **calibrations.HANDLERS,
    **revaluing.HANDLERS,
    **surfaces.HANDLERS,
    **implied_volatility.HANDLERS,
}
BEAT_SECONDS = 1.0
RETRY_SECONDS = 0.25
PATIENCE_SECONDS = 60.0  # with a store that is down, before a finished result is given up
NEARLY_FULL = 0.9  # of the store's memory: the cache makes way
CHORE_SECONDS = 0.2  # of sweeping, and again of tidying, between two heartbeats
KILLED, OUR_FAULT, OVERDRAWN = (
    problem(status, detail).model_dump_json()
    for status, detail in (
        (500, f"the job was started {MAX_ATTEMPTS} times and its worker died each time, perhaps out of memory"),
        (500, "the job failed on a fault of ours; the worker's log has the details"),
        (429, "this key's results have passed twice what it may store; delete some, and send the job again"),
    )
)
log = logging.getLogger(__name__)


def _texts(parts: Sequence[Part]) -> list[bytes]:
    return [to_json(part._asdict()) for part in parts]


class Runner:
    """A worker process's loop: it claims work, keeps its lease, and records the outcome."""

    def __init__(self, store: Store, queue: str, node: str) -> None:
        self.store, self.queue, self.node = store, queue, node
        self.name = f"{queue} {code_version()} {node}.{os.getpid()}"
        self._lease: Lease | None = None
        self._peers = 1
        threading.Thread(target=self._keep_beating, name="heartbeat", daemon=True).start()

    def _keep_beating(self) -> None:
        states = StateLog()
        while True:
            try:
                is_live = self._beat()
                self._sweep()
            except (RedisError, OSError) as failure:
                states.note(failure)
                time.sleep(RETRY_SECONDS)
                self.store.reconnect()
            else:
                states.note(None)
                time.sleep(BEAT_SECONDS if is_live else RETRY_SECONDS)

    def _beat(self) -> bool:
        """Whether this process counts as alive."""
        lease = self._lease
        holding = {"id": lease.work.id, "attempt": lease.work.attempt} if lease else {}
        reply = self.store.call("beat", name=self.name, node=self.node, version=code_version(), **holding)
        self._peers = reply["peers"]
        if lease:
            lease.is_lost |= not reply["held"]
            lease.is_leaving, lease.peers = reply["leaving"], self._peers
        return bool(reply["live"])

    def _sweep(self) -> None:
        """Each script does a little, and says whether there is more."""
        memory, settings = self.store.redis.info("memory"), self.store.settings
        is_full = 0 < NEARLY_FULL * memory.get("maxmemory", 0) < memory["used_memory"]
        cache = {"cache_ms": 1000 * settings.cache_retention_seconds, "cache_bytes": settings.cache_mb * MEGABYTE}
        chores = {"sweep": {"version": code_version(), "problem": KILLED}, "tidy": {"is_full": is_full, **cache}}
        for script, named in chores.items():
            deadline, again = time.monotonic() + CHORE_SECONDS, False
            while self.store.call(script, again=again, **named).get("more") and time.monotonic() < deadline:
                again = True

    def run(self, queue: str) -> None:
        """Use a ticket. If it is dropped here because the store is down, the sweep sends another."""
        with suppress(RedisError, OSError):
            self._take_turn(queue)
            # A store that is too full for Celery's messages must still see its work end.
            while self.store.unsent and self.queue != QUICK:
                self._take_turn(self.store.unsent.pop())
        self.store.unsent.clear()

    def _take_turn(self, queue: str) -> None:
        # The long lane is one for fairness: a ticket for new work may serve another key's parts, or the reverse.
        lane = [QUICK] if queue == QUICK else [LONG, f"{LONG}.{code_version()}"]
        queues = sorted(lane, key=lambda name: name != queue)
        reply = self.store.call("claim", OVERDRAWN, queues=queues, version=code_version(), worker=self.name)
        if "work" not in reply:
            return
        payload, parent_payload = map(bytes.decode, reply["texts"])
        work = Work(payload, parent_payload, **reply["work"])
        self._lease = Lease(self.store, work, self.name, self._peers, is_quick_worker=self.queue == QUICK)
        traced = request_id.set(work.request or None)
        try:
            self._do(self._lease)
        finally:
            self._lease = None
            request_id.reset(traced)

    def _do(self, lease: Lease) -> None:
        work, stopwatch = lease.work, Stopwatch()
        about = {"job": work.parent or work.id, "kind": work.kind, "attempt": work.attempt}
        try:
            outcome = HANDLERS[work.kind](lease)
        except LostError:
            log.info("job given up: cancelled, or taken over", extra=about)
        except HandBackError as handed:
            self._insist(work, "release", queue=handed.queue)
            log.info("job handed back", extra=about)
        except RedisError:
            self._insist(work, "release")
        except SplitError as split:
            spent = work.spent + stopwatch.elapsed()
            self._insist(work, "split", split.done or b"", *_texts(split.parts), spent=spent)
        except RefusedError as refusal:
            self._insist(work, "finish", refusal.problem.model_dump_json(), failed=True)
            log.info("job refused", extra=about)
        except Exception:
            log.exception("job failed", extra=about)
            self._insist(work, "finish", OUR_FAULT, failed=True)
        else:
            named = {"answers": outcome.answers, "rows": outcome.rows, "book": outcome.book, "priced": outcome.priced}
            limit = self.store.settings.cache_mb * MEGABYTE
            texts = outcome.result, *_texts(outcome.more), *in_pairs(outcome.book_fields)
            self._insist(work, "finish", *texts, cache_bytes=limit, chargeable=stopwatch.chargeable(), **named)
            if not work.parent and not outcome.book:
                seconds = round(work.spent + stopwatch.elapsed(), 4)
                log.info("job done", extra=about | {"seconds": seconds, "waited": work.waited})

    def _insist(self, work: Work, script: str, *texts: str | bytes, **named: Any) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while time.monotonic() < deadline:
            with suppress(RedisError, OSError):
                self.store.on(work, script, *texts, **named)
                return
            time.sleep(RETRY_SECONDS)
        log.error("the store stayed down, so the job will be run again", extra={"job": work.id})
