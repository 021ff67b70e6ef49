"""A front end's link to the store: its scripts, its notices of change, and Celery. It outlasts outages."""

import asyncio
from collections.abc import AsyncIterator, Coroutine
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from http import HTTPStatus
from typing import Any

from redis import RedisError

from schemas.problem import RefusedError
from workers.jobs import scripts
from workers.jobs.address import STORE_TIMEOUT
from workers.jobs.broker import Publisher
from workers.jobs.changes import Changes
from workers.jobs.connections import Connections
from workers.jobs.health import PROMPT_SECONDS, Health
from workers.jobs.scripts import Reply, Text
from workers.settings import MEGABYTE, Settings


def over_quota(quota: int) -> RefusedError:
    message = (
        f"this key may store {quota / MEGABYTE:g} MB, and this would pass that; "
        "delete jobs (with ?forget=true), surfaces, books or markets, or wait for some to expire"
    )
    return RefusedError("store", message, status=HTTPStatus.TOO_MANY_REQUESTS)


class Link:
    """Call it while `running`."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self._url = settings, settings.redis_url.get_secret_value()
        self.changes, self.health = Changes(), Health(self._url, self._reconnect)
        self._connections, self._publisher = Connections(self._url), Publisher(self._url)
        self._publishing = ThreadPoolExecutor(1, "publisher")  # Celery's API blocks
        self._tasks: set[asyncio.Task[None]] = set()

    @property
    def redis(self) -> Any:
        return self._connections.text

    @property
    def binary(self) -> Any:
        return self._connections.binary

    def _start(self, chore: Coroutine[None, None, None]) -> asyncio.Task[None]:
        self._tasks.add(task := asyncio.create_task(chore))
        task.add_done_callback(self._tasks.discard)
        return task

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        self._listener = self._start(self.changes.listen(self.redis))
        self._start(self.health.watch())
        try:
            yield
        finally:
            for task in self._tasks:
                task.cancel()
            await asyncio.gather(*self._tasks, return_exceptions=True)
            await self._connections.aclose()
            self._publishing.shutdown(cancel_futures=True)

    def _reconnect(self) -> None:
        old, self._connections = self._connections, Connections(self._url)
        self._listener.cancel()
        self._listener = self._start(self.changes.listen(self.redis))
        self._start(old.aclose(after=STORE_TIMEOUT))  # when whatever was asked on them has its answer
        self._publishing.submit(self._publisher.close)

    def _publish(self, tickets: list[str]) -> None:
        if self.health.is_reachable:  # or each would wait for its timeout, before those that come after the outage
            self._publisher.send(tickets)

    async def call(self, script: str, *texts: Text, **named: Any) -> Reply:
        """Raises `RefusedError` if the script finds its owner past the quota."""
        reply = await self._connections.scripts.run(script, scripts.operands(script, named, texts))
        if tickets := reply.get("tickets"):
            self._publishing.submit(self._publish, tickets)
        if reply.get("over_quota"):
            raise over_quota(named["quota"])
        return reply

    async def call_if_prompt(self, script: str, *texts: Text, **named: Any) -> Reply | None:
        """For what a request can do without: None if the store is down, full or slow."""
        if self.health.is_prompt:
            with suppress(RedisError, OSError):
                operands = scripts.operands(script, named, texts)
                return await self._connections.scripts.run(script, operands, PROMPT_SECONDS)
        return None
