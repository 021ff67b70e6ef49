"""A front end's connections to the store."""

import asyncio
from typing import Any

import redis
from redis.asyncio import BlockingConnectionPool, ConnectionPool, Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import NoScriptError

from workers.jobs import scripts
from workers.jobs.scripts import STORE_TIMEOUT, TIMEOUTS

CONNECTIONS = 32
NO_RETRY = Retry(NoBackoff(), 0)


def client(url: str, **options: Any) -> Any:
    options |= {"max_connections": CONNECTIONS, "timeout": STORE_TIMEOUT, "retry": NO_RETRY, **TIMEOUTS}
    return Redis.from_pool(BlockingConnectionPool.from_url(url, **options))


class ScriptConnections:
    """Every price waits for a script, and a client's pool and timers would take longer than the script itself."""

    def __init__(self, url: str) -> None:
        self._pool = ConnectionPool.from_url(url, retry=NO_RETRY, socket_timeout=None)
        self._all = [self._pool.make_connection() for _ in range(CONNECTIONS)]  # each connects when first used
        self._idle: asyncio.LifoQueue[Any] = asyncio.LifoQueue()
        for connection in self._all:
            self._idle.put_nowait(connection)

    async def run(self, script: str, *arguments: str | bytes) -> Any:
        try:
            async with asyncio.timeout(STORE_TIMEOUT):
                connection = await self._idle.get()
                try:
                    return await self._run_on(connection, script, *arguments)
                finally:
                    self._idle.put_nowait(connection)
        except TimeoutError:
            raise redis.TimeoutError("the store did not answer in time") from None

    async def _run_on(self, connection: Any, script: str, *arguments: str | bytes) -> Any:
        """A connection that is interrupted closes itself, so no reply is ever read by the wrong caller."""
        try:
            await self._pool.ensure_connection(connection)
        except BaseException:
            await connection.disconnect(nowait=True)  # or its greeting might stay half done
            raise
        try:
            await connection.send_command("EVALSHA", scripts.sha(script), 0, *arguments)
            return await connection.read_response()
        except NoScriptError:
            await connection.send_command("EVAL", scripts.source(script), 0, *arguments)
            return await connection.read_response()

    async def aclose(self) -> None:
        await asyncio.gather(*(connection.disconnect() for connection in self._all), return_exceptions=True)
