"""Sharing a front end among keys."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, asynccontextmanager, nullcontext


class Turns:
    """Lets in `each` callers of one owner at a time, and `most` in all.

    An owner's other callers wait in a line of their own, so however many they are, few stand before another's.
    """

    def __init__(self, each: int, most: int | None = None) -> None:
        self._own = defaultdict[str, asyncio.Semaphore](lambda: asyncio.Semaphore(each))
        self._all: AbstractAsyncContextManager[None] = asyncio.Semaphore(most) if most else nullcontext()

    @asynccontextmanager
    async def of(self, owner: str) -> AsyncIterator[None]:
        async with self._own[owner], self._all:
            yield
