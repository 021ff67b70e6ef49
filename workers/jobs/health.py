"""Whether the store takes writes. A front end asks it every second, and logs each change."""

import asyncio
import logging
import time
from collections.abc import Callable
from enum import StrEnum

from redis import RedisError
from redis.exceptions import OutOfMemoryError, ReadOnlyError

from workers.jobs import scripts
from workers.jobs.connections import ScriptConnections

PROBE_SECONDS = 1.0
RETRY_SECONDS = 0.25
PROMPT_SECONDS = 0.5  # the longest that a request waits for a store which it can do without
log = logging.getLogger(__name__)


class State(StrEnum):
    """How the store is. Each value ends the sentence "the store is"."""

    UP = "up"
    FULL = "full"
    READ_ONLY = "read-only"
    DOWN = "down"


def state_after(failure: Exception) -> State:
    if isinstance(failure, OutOfMemoryError):
        return State.FULL
    return State.READ_ONLY if isinstance(failure, ReadOnlyError) else State.DOWN


class StateLog:
    """Keeps the store's state, and logs a line when it changes."""

    def __init__(self) -> None:
        self.state, self._since = State.UP, time.monotonic()

    def note(self, failure: Exception | None) -> None:
        state = state_after(failure) if failure else State.UP
        if state != self.state:
            about = {"store": state, "seconds": round(time.monotonic() - self._since, 1)}
            if failure:
                log.error("the store is %s: %s", state, failure, extra={"store": state})
            else:
                log.warning("the store is up again, after it was %s", self.state, extra=about)
            self.state, self._since = state, time.monotonic()

    @property
    def is_reachable(self) -> bool:
        return self.state in (State.UP, State.FULL)


class Health(StateLog):
    """Probes the store on a connection of its own, and calls `reconnect` when that has found the primary again."""

    def __init__(self, url: str, reconnect: Callable[[], None]) -> None:
        super().__init__()
        self.workers = 0  # that are alive, and take long work
        self._connection, self._reconnect = ScriptConnections(url, 1), reconnect
        self._probe: asyncio.Task[None] | None = None
        self._asked = 0.0

    @property
    def is_prompt(self) -> bool:
        """False if the store is down, or is keeping the probe waiting."""
        is_late = self._probe and not self._probe.done() and time.monotonic() - self._asked > PROMPT_SECONDS
        return self.is_reachable and not is_late

    async def check(self) -> State:
        """Probe now. Callers share a probe that is under way."""
        if not self._probe or self._probe.done():
            self._probe, self._asked = asyncio.create_task(self._ask()), time.monotonic()
        await asyncio.shield(self._probe)
        return self.state

    async def _ask(self) -> None:
        was_reachable = self.is_reachable
        try:
            self.workers = (await self._connection.run("probe", scripts.operands("probe", {}, ())))["workers"]
        except (RedisError, OSError) as failure:
            self.note(failure)
        else:
            self.note(None)
        if not self.is_reachable:
            await self._connection.aclose()  # the next probe looks the address up afresh
        elif not was_reachable:
            self._reconnect()

    async def watch(self) -> None:
        """Runs until cancelled."""
        try:
            while True:
                await self.check()
                await asyncio.sleep(PROBE_SECONDS if self.is_reachable else RETRY_SECONDS)
        finally:
            if self._probe:
                self._probe.cancel()
            await self._connection.aclose()
