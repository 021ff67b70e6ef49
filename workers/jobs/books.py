"""Books in the store, as a front end uses them. Whatever is large goes in steps, so that other keys are served."""

import time
from collections import defaultdict
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from pydantic_core import from_json, to_json
from redis import RedisError

from schemas.books import BookSummary, QuotesTaken
from schemas.limits import MAX_BOOKS
from schemas.problem import RefusedError
from workers.jobs.book_inputs import NewBook
from workers.jobs.front import Front, Patience
from workers.jobs.identity import code_version, digest, new_id
from workers.jobs.scripts import AT_ONCE, BYTES_AT_ONCE, book_key, in_pairs
from workers.jobs.tracing import request_id
from workers.jobs.uploads import UPLOAD_SECONDS

INDEX_BYTES = 250  # that the store spends on one symbol of one book


class HistoryPage(NamedTuple):
    """Consecutive entries of a book's history, as stored."""

    entries: list[bytes]
    start: int  # the revision of the first of them
    first: int  # the oldest revision that a client is shown
    revision: int  # the newest
    born: str  # differs for another book of the same name


def no_such_book() -> RefusedError:
    return RefusedError("name", "no such book", status=404)


def _in_steps(sizes: dict[str, int]) -> Iterator[list[str]]:
    """The names, in runs that the store can take at once."""
    run: list[str] = []
    size = 0
    for name, own in sizes.items():
        if run and (len(run) == AT_ONCE or size + own > BYTES_AT_ONCE):
            yield run
            run, size = [], 0
        run.append(name)
        size += own
    if run:
        yield run


def _summary(name: str, work: bytes | None, latest: bytes | None) -> bytes:
    """A `BookSummary` as JSON. The valuation is not read, since its deltas may be many."""
    if not latest:
        return to_json(BookSummary(name=name, pending=bool(work)))
    return to_json({"name": name, "pending": bool(work)})[:-1] + b"," + latest[1:]


class Books:
    """One key's books."""

    def __init__(self, front: Front, owner: str) -> None:
        self.front, self.owner = front, owner
        self._about = {"owner": owner, "quota": front.settings.quota, "version": code_version()}
        self._about["request"] = request_id.get()

    def id_of(self, name: str) -> str:
        return digest("book", self.owner, name)

    async def put(self, name: str, book: NewBook) -> None:
        """Positions start afresh; the history goes on."""
        litter = holder = f"{self.id_of(name)}.{new_id()}"
        try:
            for channels in book.channels:
                await self.front.call("hold", holder=holder, channels=from_json(channels), seconds=UPLOAD_SECONDS)
            reply = await self.front.call(
                "put_book",
                *in_pairs({"name": name, **book.fields}),
                id=self.id_of(name),
                holder=holder,
                queue=book.queue,
                symbols=book.symbols,
                index_bytes=INDEX_BYTES * book.symbols,
                most=MAX_BOOKS,
                **self._about,
            )
            if reply.get("crowded"):
                raise RefusedError("name", f"a key may have {MAX_BOOKS} books; delete one first")
            litter = reply.get("litter", "")
        finally:
            await self._unhold(litter)

    async def delete(self, name: str) -> None:
        reply = await self.front.call("delete_book", id=self.id_of(name), owner=self.owner)
        if not reply["found"]:
            raise no_such_book()
        await self._unhold(reply.get("litter", ""))

    async def _unhold(self, holder: str) -> None:
        """Take a book that has gone out of the index. The workers tidy away whatever this leaves."""
        with suppress(RedisError, OSError):
            while holder and (await self.front.call("unhold", holder=holder)).get("more"):
                pass

    async def quote(self, count: int, bars: Sequence[bytes]) -> QuotesTaken:
        """`bars` are from `bars_of`. Each book gets all of its own in one step, and its worker folds them."""
        bursts, sizes, unknown = defaultdict[str, list[str]](list), defaultdict[str, int](int), []
        for lot in map(from_json, bars):
            while lot:
                found = (await self.front.call("holders", channels=[channel for channel, _, _ in lot]))["holders"]
                for (_, symbol, bar), holders in zip(lot, found, strict=False):
                    for holder in holders:
                        bursts[holder].append(bar)
                        sizes[holder] += len(bar)
                    unknown += [] if holders else [symbol]
                lot = lot[len(found) :]
        names: list[str] = []
        for step, holders in enumerate(_in_steps(sizes)):
            texts = (f"[{','.join(bursts.pop(holder))}]" for holder in holders)
            books, size = [holder.partition(".")[0] for holder in holders], None if step else sum(sizes.values())
            reply = await self.front.call("quote", *texts, books=books, holders=holders, bytes=size, **self._about)
            names += reply["books"]
        return QuotesTaken.model_construct(quotes=count, books=sorted(names), unknown_symbols=unknown)

    async def settle(self, name: str, patience: Patience) -> None:
        """Wait until nothing is pending, or the client's patience ends."""
        deadline, book = time.monotonic() + patience.seconds, self.id_of(name)
        with self.front.changes.watching(book, patience.gone) as watch:
            while time.monotonic() < deadline and not watch.is_over:
                async with self.front.followers.of(self.owner):
                    if not await self.front.redis.hexists(book_key(book), "work"):
                        return
                await watch.pause(deadline - time.monotonic())

    async def listed(self) -> dict[str, int]:
        """By name, in order: the size of each book's latest valuation."""
        books, found = list(await self.front.redis.smembers(f"sg:books:{self.owner}")), dict[str, int]()
        for first in range(0, len(books), AT_ONCE):
            async with self.front.redis.pipeline(transaction=False) as together:
                for book in books[first : first + AT_ONCE]:
                    together.hget(book_key(book), "name").hstrlen(book_key(book), "latest")
                replies = await together.execute()
            found |= {name: size for name, size in zip(replies[::2], replies[1::2], strict=True) if name}
        return dict(sorted(found.items()))

    async def summaries(self, listed: dict[str, int]) -> AsyncIterator[bytes]:
        """A JSON list of those books' summaries, in pieces."""
        yield b"["
        comma = b""
        for names in _in_steps(listed):
            async with self.front.binary.pipeline(transaction=False) as together:
                for name in names:
                    together.hmget(book_key(self.id_of(name)), "name", "work", "latest")
                records = await together.execute()
            if texts := [_summary(name.decode(), work, latest) for name, work, latest in records if name]:
                yield comma + b",".join(texts)
                comma = b","
        yield b"]"

    async def record(self, name: str) -> dict[str, bytes]:
        found = await self.front.binary.hgetall(book_key(self.id_of(name)))
        if not found:
            raise no_such_book()
        return {field.decode(): value for field, value in found.items()}

    async def history(self, name: str, start: int | None = None) -> HistoryPage:
        """From this revision on, or from the oldest entry that is kept. With no `start`, the page is empty."""
        async with self.front.followers.of(self.owner):
            reply = await self.front.call("history", id=self.id_of(name), start=start)
        if "revision" not in reply:
            raise no_such_book()
        return HistoryPage(reply["texts"], reply["from"], reply["first"], reply["revision"], reply["born"])
