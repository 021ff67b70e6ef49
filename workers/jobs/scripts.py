"""The Lua scripts through which every change to a job is made, each atomically and by Redis's clock."""

import hashlib
import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from pydantic_core import from_json, to_json

from workers.jobs.queues import QUEUE_PREFIX

FORMAT = 2  # of stored records
CHANGES = "sg:changes"  # the channel that carries the id of every job that changes
ENDING = "ended:"  # on it, this and an id say that the job has ended
METRICS = "sg:metrics"
SECONDS_BUCKETS = (0.0001, 0.001, 0.01, 0.1, 1.0, 10.0, 100.0)
MAX_ATTEMPTS = 3
# What one script may take on. Each of the three holds the store for a millisecond or two.
AT_ONCE = 100  # records
SYMBOLS_AT_ONCE = 250
BYTES_AT_ONCE = 500_000

CONSTANTS = {
    "FORMAT": FORMAT,
    "QUEUE_PREFIX": QUEUE_PREFIX,
    "CHANGES": CHANGES,
    "ENDING": ENDING,
    "METRICS": METRICS,
    "SECONDS_BUCKETS": SECONDS_BUCKETS,
    "MAX_ATTEMPTS": MAX_ATTEMPTS,
    "AT_ONCE": AT_ONCE,
    "SYMBOLS_AT_ONCE": SYMBOLS_AT_ONCE,
    "BYTES_AT_ONCE": BYTES_AT_ONCE,
    "LEASE_MS": 10_000,
    "ALIVE_MS": 4000,  # how long one heartbeat vouches for a worker
    "GRACE_MS": 3000,  # three heartbeats
    "SWEEP_MS": 500,
    "RESEND_MS": 3000,  # if work has waited this long and Celery has no ticket for it, one was lost
    "PARTS_PER_WORKER": 2,
    "FULL_CACHE_BYTES": 500_000,  # a smaller cache is not what fills a store
    "CACHE_OVERHEAD": 300,  # bytes that Redis adds to an entry
    "JOB_OVERHEAD": 1000,  # and to a job, with its work and its entries in the ledger
}
# A full store takes nothing new, but work in hand must still be able to end, which frees memory.
NEED_ROOM = ("submit", "reserve", "remember", "hold", "put_book", "put_market", "quote", "probe")
SHARED = ("records", "ledger", "cache", "queues", "work", "books", "markets")
FOLDER = Path(__file__).parent / "lua"
Reply = dict[str, Any]
Text = str | bytes


def _literal(value: object) -> str:
    return "{" + ", ".join(map(repr, value)) + "}" if isinstance(value, tuple) else repr(value)


@cache
def source(name: str) -> str:
    header = "#!lua" if name in NEED_ROOM else "#!lua flags=allow-oom"
    constants = [f"local {constant} = {_literal(value)}" for constant, value in CONSTANTS.items()]
    files = [*(f"shared/{part}" for part in SHARED), name]
    return "\n".join([header, *constants, *((FOLDER / f"{file}.lua").read_text() for file in files)])


@cache
def sha(name: str) -> str:
    """What the store knows a script by."""
    return hashlib.sha1(source(name).encode(), usedforsecurity=False).hexdigest()


@cache
def _declared(name: str) -> list[tuple[str, list[str]]]:
    """The keys on a script's `-- keys:` lines, each with the arguments that its braces name."""
    patterns = " ".join(re.findall(r"^-- keys:(.*)", source(name), re.MULTILINE)).split()
    return [(f"sg:{pattern}", re.findall(r"\{(\w+)\}", pattern)) for pattern in patterns]


def operands(name: str, named: dict[str, Any], texts: tuple[Text, ...]) -> list[Any]:
    """What follows the script in EVAL: the count of its keys, the keys, `args` and the texts.

    An argument that is None is left out, and so is nil there. One that is a list declares a key for each entry.
    """
    given, keys = {key: value for key, value in named.items() if value is not None}, list[str]()
    for pattern, fields in _declared(name):
        if fields and isinstance(entries := given.get(fields[0]), list):
            keys += (pattern.format_map({fields[0]: entry}) for entry in entries)
        elif all(field in given for field in fields):
            keys.append(pattern.format_map(given))
    return [len(keys), *keys, to_json(given), *texts]


def in_pairs(fields: Mapping[str, Text]) -> list[Text]:
    """A record's fields as a script's texts: each name, and then its value."""
    return [text for name, value in fields.items() for text in (name, value)]


def reply_of(returned: list[bytes]) -> Reply:
    """A script's JSON object, with the long texts that came beside it as `texts`."""
    return from_json(returned[0]) | {"texts": returned[1:]}


def job_key(job_id: str) -> str:
    return f"sg:job:{job_id}"


def parts_key(work_id: str) -> str:
    return f"sg:parts:{work_id}"


def batch_key(job_id: str) -> str:
    return f"sg:batch:{job_id}"


def book_key(book_id: str) -> str:
    return f"sg:book:{book_id}"


def market_key(market_id: str) -> str:
    return f"sg:market:{market_id}"


def surface_key(surface_id: str) -> str:
    return f"sg:surface:{surface_id}"
