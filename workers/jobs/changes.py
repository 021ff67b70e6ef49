"""One subscription for a whole front end, which wakes the requests that wait on a record."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from redis import RedisError
from redis.asyncio import Redis

from workers.jobs.scripts import CHANGES

RECONNECT_SECONDS = 0.25
IDLE_SECONDS = 5.0  # a waiter looks again this often, in case a notice was lost


class Watch:
    """One waiter's subscription to changes."""

    def __init__(self) -> None:
        self.changed = asyncio.Event()
        self.is_over = False  # the front end is closing, or the client has gone

    def end(self) -> None:
        self.is_over = True
        self.changed.set()

    async def pause(self, seconds: float = IDLE_SECONDS) -> None:
        """Return at once if the record changed since the last pause, or else when it does or the time is up."""
        with suppress(TimeoutError):
            async with asyncio.timeout(min(seconds, IDLE_SECONDS)):
                await self.changed.wait()
        self.changed.clear()


class Changes:
    """Wakes those who wait on a job or a book when the store announces a change."""

    def __init__(self) -> None:
        self._watches: dict[str, set[Watch]] = {}
        self._is_closing = False

    @contextmanager
    def watching(self, name: str, gone: asyncio.Future[None] | None = None) -> Iterator[Watch]:
        """The watch is over once `gone` is done."""
        watch = Watch()
        if self._is_closing:
            watch.end()
        if gone:
            gone.add_done_callback(lambda _: watch.end())
        watches = self._watches.setdefault(name, set())
        watches.add(watch)
        try:
            yield watch
        finally:
            watches.remove(watch)
            if not watches:
                del self._watches[name]

    def close(self) -> None:
        """End every wait, and those to come, so that each client gets its job as it stands."""
        self._is_closing = True
        for watches in self._watches.values():
            for watch in watches:
                watch.end()

    def _wake(self, *names: str) -> None:
        for name in names:
            for watch in self._watches.get(name, ()):
                watch.changed.set()

    async def listen(self, redis: Redis) -> None:
        """Runs until cancelled."""
        while True:
            with suppress(RedisError, OSError):
                async with redis.pubsub() as subscription:
                    await subscription.subscribe(CHANGES)
                    while True:
                        if message := await subscription.get_message(timeout=1.0):
                            # On a new subscription anything may have been missed.
                            self._wake(*([message["data"]] if message["type"] == "message" else self._watches))
            await asyncio.sleep(RECONNECT_SECONDS)
