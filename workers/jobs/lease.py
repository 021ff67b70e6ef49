"""Work in hand, as the code that does it sees it: a `Control` that reports to the store and can give the work up."""

import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from pydantic_core import to_json
from redis import RedisError

from workers.jobs.queues import LONG
from workers.jobs.records import PricingTally
from workers.jobs.store import Store, Work
from workers.pricers.control import Control, InterruptionError

REPORT_SECONDS = 0.1
HAND_ON_SECONDS = 1.0  # work that outlasts this moves on, to keep the quick queue's own worker free


class Part(NamedTuple):
    """A piece of split work, to be queued as a child."""

    slot: str  # names its result among the parent's
    kind: str
    payload: str
    weight: float  # its share of the parent's progress


class Outcome(NamedTuple):
    """What finished work leaves in the store."""

    result: str | bytes
    answers: float | None = None  # the largest budget that it may be cached for
    rows: dict[str, float] | None = None  # counts, where the result is a piece of a batch
    book: dict[str, Any] | None = None  # what else changes, where the result is an entry of a book's history
    book_fields: Mapping[str, bytes] = {}
    priced: Sequence[PricingTally] = ()
    more: Sequence[Part] = ()  # that a part leaves for its parent


class LostError(InterruptionError):
    """The work was cancelled, or another attempt has it."""


class HandBackError(InterruptionError):
    """The work should go back to a queue, for another process."""

    def __init__(self, queue: str | None = None) -> None:
        self.queue = queue


class SplitError(Exception):
    """Not a fault: the work sleeps until these parts are done, and then runs again from the top."""

    def __init__(self, parts: Sequence[Part], done: bytes | None = None) -> None:
        self.parts, self.done = parts, done


class Lease:
    """The heartbeat thread sets the flags; the working thread acts on them."""

    def __init__(self, store: Store, work: Work, worker: str, peers: int, *, is_quick_worker: bool) -> None:
        self.store, self.work, self.worker, self.is_quick_worker = store, work, worker, is_quick_worker
        self.peers = peers  # worker processes that could take its parts, this one included
        self.is_lost = self.is_leaving = False


class LeasedControl(Control):
    """A control that reports progress under a lease, and stops when that is lost."""

    def __init__(self, lease: Lease) -> None:
        settings = lease.store.settings
        super().__init__(settings.threads, settings.job_memory)
        self.lease = lease
        self.is_silent = False
        self._next_report = time.monotonic() + REPORT_SECONDS / 2
        self._reported: object = None

    def report(self) -> None:
        lease = self.lease
        if time.monotonic() >= self._next_report:
            self.send_now()
            # From the reply, or a store that is slow to answer would leave no time for the work between reports.
            self._next_report = time.monotonic() + REPORT_SECONDS
        if lease.is_lost:
            raise LostError
        if lease.is_leaving:
            raise HandBackError
        if lease.is_quick_worker and self.elapsed() > HAND_ON_SECONDS:
            raise HandBackError(LONG)

    def send_now(self) -> None:
        latest = (round(self.progress, 3), self.estimate)
        news = {}
        if latest != self._reported and not self.is_silent:
            estimate = self.estimate and to_json({"price": self.estimate.value, "error": self.estimate.error}).decode()
            news, self._reported = {"progress": latest[0], "estimate": estimate}, latest
        with suppress(RedisError, OSError):  # the work goes on; the store may be back before the lease ends
            self.lease.is_lost |= not self.lease.store.on(self.lease.work, "report", **news)["held"]
