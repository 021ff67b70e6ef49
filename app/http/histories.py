"""A book's history on its way to a client, a page at a time, however long it is."""

from collections.abc import AsyncIterator, Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import polars as pl
from fastapi import Request
from pydantic_core import to_json

from app.http.downloads import off_the_loop
from app.http.events import KEEP_ALIVE, event
from app.http.offloading import by_size, on_thread
from app.tables.table import Dialect
from app.tables.writing import writer_of, written
from workers.jobs import history
from workers.jobs.books import Books, HistoryPage, no_such_book

PAGE_DELTAS = 30_000  # about a megabyte of JSON
COMPRESSION = 4  # of a whole entry, at most
TOTALS = {"revision": pl.Int64, "time": pl.String, "value": pl.Float64, "error": pl.Float64, "unpriced": pl.Int64}
Json = dict[str, Any]
Shape = Callable[[list[Json]], Any]


def _texts(valuations: list[Json]) -> list[tuple[int, bytes]]:
    return [(valuation["revision"], to_json(valuation)) for valuation in valuations]


def _objects(valuations: list[Json]) -> pl.Series:
    return pl.Series([to_json(valuation).decode() for valuation in valuations], dtype=pl.String)


def _columns(symbols: Sequence[str], valuations: list[Json]) -> pl.DataFrame:
    rows = [[*map(valuation.get, TOTALS), *map(valuation["delta"].get, symbols)] for valuation in valuations]
    return pl.DataFrame(rows, TOTALS | dict.fromkeys(map(str, range(len(symbols))), pl.Float64), orient="row")


def _shaped(shape: Shape, entries: list[bytes], before: bytes | None, skipped: int) -> tuple[Any, int, bytes | None]:
    valuations, used, latest = history.read(entries, before, skipped, PAGE_DELTAS)
    return shape(valuations), used, latest


@dataclass
class HistoryReader:
    """A place in a book's history."""

    http: Request
    books: Books
    name: str
    opened: HistoryPage  # the history's extent when the request came
    wanted: int  # the first revision that the client lacks
    position: int  # the next revision to decode
    before: bytes | None = None  # the valuation before that

    @classmethod
    async def after(cls, http: Request, books: Books, name: str, revision: int) -> Self:
        """A revision that is yet to come was that of a deleted book, so the client lacks all of this one's."""
        opened = await books.history(name)
        wanted = max(revision + 1 if revision <= opened.revision else 1, opened.first)
        return cls(http, books, name, opened, wanted, history.start_for(wanted))

    async def entries(self, start: int, last: int | None) -> tuple[int, list[bytes]]:
        """Some entries from `start` to `last`, and the revision of the first. It is later if the rest have gone."""
        page = await self.books.history(self.name, start)
        if page.born != self.opened.born:
            raise no_such_book()
        return page.start, page.entries if last is None else page.entries[: max(last + 1 - page.start, 0)]

    async def pages(self, shape: Shape, last: int | None = None) -> AsyncIterator[Any]:
        """The valuations up to `last`, or all that there are for now, each page in that shape."""
        while True:
            start, entries = await self.entries(self.position, last)
            if not entries:
                return
            self.before, self.position = self.before if start == self.position else None, start
            while entries:
                size = len(entries) * max(len(self.before or b""), COMPRESSION * max(map(len, entries)))
                skipped = self.wanted - self.position
                page, used, self.before = await by_size(self.http, size, _shaped, shape, entries, self.before, skipped)
                self.position, entries = self.position + used, entries[used:]
                yield page

    async def symbols(self, last: int) -> list[str]:
        """Of the valuations that are wanted, up to `last`, in the order in which they first appear."""
        position, found = self.position, list[str]()
        while (page := await self.entries(position, last))[1]:
            position, entries = page
            size = COMPRESSION * sum(map(len, entries)) + sum(map(len, found))
            found = await by_size(self.http, size, history.symbols_in, entries, found, self.wanted - position)
            position += len(entries)
        return found


async def history_table(reader: HistoryReader, format: str, limit: int | None) -> AsyncIterator[bytes]:
    http, last = reader.http, reader.opened.revision
    last = min(last, reader.wanted + limit - 1) if limit else last
    if last < reader.wanted:
        yield await on_thread(http, b"".join, written([], format))
        return
    symbols = await reader.symbols(last) if format in ("csv", "xlsx") else []
    header = [*TOTALS, *(f"delta.{symbol}" for symbol in symbols)]
    writer = await on_thread(http, writer_of, format, header, Dialect(), range(len(header)), last + 1 - reader.wanted)
    async for page in reader.pages(_objects if writer.takes_objects else partial(_columns, symbols), last):
        yield await on_thread(http, writer.add, page)
    async for piece in off_the_loop(http, writer.finish()):
        yield piece


async def history_events(reader: HistoryReader) -> AsyncIterator[bytes]:
    with reader.books.front.changes.watching(reader.books.id_of(reader.name)) as watch:
        while not watch.is_over:
            async for page in reader.pages(_texts):
                yield b"".join(event("value", text, str(revision)) for revision, text in page)
            yield KEEP_ALIVE
            await watch.pause()
