"""A front end's connections to the store."""

import asyncio
from typing import Any

import redis
from redis.asyncio import BlockingConnectionPool, Redis
from redis.asyncio.retry import Retry
from redis.asyncio.sentinel import Sentinel, SentinelConnectionPool
from redis.backoff import NoBackoff
from redis.exceptions import NoScriptError

from workers.jobs import scripts
from workers.jobs.address import STORE_TIMEOUT, TIMEOUTS, sentinels_of

CONNECTIONS = 32
NO_RETRY = Retry(NoBackoff(), 0)


class _BlockingSentinelPool(SentinelConnectionPool, BlockingConnectionPool):  # type: ignore[misc]
    """Finds the primary through the Sentinels, and makes a caller wait when every connection is in use."""


def _pool(url: str, **options: Any) -> Any:
    options = {"max_connections": CONNECTIONS, "timeout": STORE_TIMEOUT, "retry": NO_RETRY, **TIMEOUTS} | options
    if not (watched := sentinels_of(url)):
        return BlockingConnectionPool.from_url(url, **options)
    sentinel = Sentinel(watched.addresses, sentinel_kwargs=watched.own_options | {"retry": NO_RETRY})
    return _BlockingSentinelPool(watched.name, sentinel, **watched.options | options)  # type: ignore[no-untyped-call]


class ScriptConnections:
    """Every price waits for a script, and a client's pool and timers would take longer than the script itself."""

    def __init__(self, url: str, count: int = CONNECTIONS) -> None:
        self._pool = _pool(url, socket_timeout=None)
        self._all = [self._pool.make_connection() for _ in range(count)]  # each connects when first used
        self._idle: asyncio.LifoQueue[Any] = asyncio.LifoQueue()
        for connection in self._all:
            self._idle.put_nowait(connection)

    async def run(self, script: str, operands: list[Any], seconds: float = STORE_TIMEOUT) -> scripts.Reply:
        try:
            async with asyncio.timeout(seconds):
                connection = await self._idle.get()
                try:
                    return scripts.reply_of(await self._run_on(connection, script, operands))
                finally:
                    self._idle.put_nowait(connection)
        except TimeoutError:
            raise redis.TimeoutError("the store did not answer in time") from None

    async def _run_on(self, connection: Any, script: str, operands: list[Any]) -> Any:
        """A connection that is interrupted closes itself, so no reply is ever read by the wrong caller."""
        try:
            await self._pool.ensure_connection(connection)
        except BaseException:
            await connection.disconnect(nowait=True)  # or its greeting might stay half done
            raise
        try:
            await connection.send_command("EVALSHA", scripts.sha(script), *operands)
            return await connection.read_response()
        except NoScriptError:
            await connection.send_command("EVAL", scripts.source(script), *operands)
            return await connection.read_response()

    async def aclose(self) -> None:
        closings = (connection.disconnect(nowait=True) for connection in self._all)
        await asyncio.gather(*closings, return_exceptions=True)


class Connections:
    """All that a front end has open. After an outage they are replaced whole, since they may lead to an old primary."""

    def __init__(self, url: str) -> None:
        self.text: Any = Redis.from_pool(_pool(url, decode_responses=True))
        self.binary: Any = Redis.from_pool(_pool(url))
        self.scripts = ScriptConnections(url)

    async def aclose(self, after: float = 0.0) -> None:
        await asyncio.sleep(after)
        await asyncio.gather(self.text.aclose(), self.binary.aclose(), self.scripts.aclose(), return_exceptions=True)
