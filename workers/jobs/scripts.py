"""The Lua scripts through which every change to a job is made, each atomically and by Redis's clock."""

import hashlib
from functools import cache
from pathlib import Path
from typing import Any

from pydantic_core import to_json

from workers.jobs.queues import QUEUE_PREFIX, TASK

FORMAT = 1  # of stored records
CHANGES = "sg:changes"  # the channel that carries the id of every job that changes
ENDING = "ended:"  # on it, this and an id say that the job has ended
METRICS = "sg:metrics"
SECONDS_BUCKETS = (0.0001, 0.001, 0.01, 0.1, 1.0, 10.0, 100.0)
MAX_ATTEMPTS = 3
STORE_TIMEOUT = 3.0  # seconds
TIMEOUTS: dict[str, Any] = {"socket_timeout": STORE_TIMEOUT, "socket_connect_timeout": STORE_TIMEOUT}

CONSTANTS = {
    "FORMAT": FORMAT,
    "QUEUE_PREFIX": QUEUE_PREFIX,
    "TASK": TASK,
    "CHANGES": CHANGES,
    "ENDING": ENDING,
    "METRICS": METRICS,
    "SECONDS_BUCKETS": SECONDS_BUCKETS,
    "MAX_ATTEMPTS": MAX_ATTEMPTS,
    "LEASE_MS": 10_000,
    "ALIVE_MS": 4000,  # how long one heartbeat vouches for a worker
    "GRACE_MS": 3000,  # three heartbeats
    "SWEEP_MS": 500,
    "SWEEP_BATCH": 1000,
    "RESEND_MS": 3000,  # unclaimed this long with its queue empty, a message was lost
    "LONG_WAIT_MS": 120_000,  # with its queue never empty, it is sent again this often
    "PARTS_PER_WORKER": 2,
    "FULL_CACHE_BYTES": 500_000,  # a smaller cache is not what fills a store
    "CACHE_OVERHEAD": 300,  # bytes that Redis adds to an entry
}
# A full store takes nothing new, but work in hand must still be able to end, which frees memory.
NEED_ROOM = ("submit", "remember", "put_book", "quote")
SHARED = ("records", "books")


def _literal(value: object) -> str:
    return "{" + ", ".join(map(repr, value)) + "}" if isinstance(value, tuple) else repr(value)


@cache
def source(name: str) -> str:
    folder = Path(__file__).parent / "lua"
    header = "#!lua" if name in NEED_ROOM else "#!lua flags=allow-oom"
    constants = [f"local {constant} = {_literal(value)}" for constant, value in CONSTANTS.items()]
    return "\n".join([header, *constants, *((folder / f"{part}.lua").read_text() for part in (*SHARED, name))])


@cache
def sha(name: str) -> str:
    """What the store knows a script by."""
    return hashlib.sha1(source(name).encode(), usedforsecurity=False).hexdigest()


def arguments(named: dict[str, Any]) -> bytes:
    """A script's `args`. What is None is left out, and so is nil there."""
    return to_json({name: value for name, value in named.items() if value is not None})


def job_key(job_id: str) -> str:
    return f"sg:job:{job_id}"


def parts_key(work_id: str) -> str:
    return f"sg:parts:{work_id}"


def batch_key(job_id: str) -> str:
    return f"sg:batch:{job_id}"


def book_key(book_id: str) -> str:
    return f"sg:book:{book_id}"
