"""Splitting delimited text into records, a block at a time."""

import csv
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from typing import IO

import polars as pl

from schemas.limits import MAX_BODY_BYTES, MAX_TABLE_COLUMNS
from schemas.problem import RefusedError

DELIMITERS = ",;\t|"
BLOCK_CHARACTERS = 2**20
LONGEST_LINE = MAX_BODY_BYTES  # a row is one request

csv.field_size_limit(LONGEST_LINE)


def _whole_lines(stream: IO[str]) -> str:
    """The next block, with plain line ends between its lines."""
    text = stream.read(BLOCK_CHARACTERS)
    rest = stream.readline(LONGEST_LINE)
    if len(rest) == LONGEST_LINE:
        raise RefusedError("body", f"has a line longer than {LONGEST_LINE / 2**20:g} MB", status=413)
    return (text + rest).replace("\r\n", "\n").replace("\r", "\n")


def _split(text: str) -> list[str]:
    return text.removesuffix("\n").split("\n") if text else []


def lines_of(stream: IO[str]) -> list[str]:
    return _split(_whole_lines(stream))


def split_line(line: str, delimiter: str) -> list[str]:
    """One line's cells, whatever its quotes."""
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def _quoted_records(lines: deque[str], count: int, stream: IO[str], delimiter: str) -> Iterator[list[str]]:
    """The records that start in so many lines. A quote that is never closed spoils its own line only."""
    taken: list[str] = []

    def feed() -> Iterator[str]:
        while lines:
            taken.append(lines.popleft())
            yield taken[-1] + "\n"
            if not lines:
                lines.extend(lines_of(stream))

    while count > 0:
        reader = csv.reader(feed(), delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            while count > 0:
                taken.clear()
                yield next(reader)
                count -= len(taken)
        except csv.Error:
            lines.extendleft(reversed(taken[1:]))
            yield split_line(taken[0], delimiter)
            count -= 1


class Records:
    """A stream's records, a block at a time."""

    def __init__(self, stream: IO[str], delimiter: str) -> None:
        self._stream, self._delimiter = stream, delimiter
        self._waiting: deque[str] = deque()

    def top(self, count: int) -> list[list[str]]:
        """About this many records from the start, where the header is."""
        self._waiting.extend(lines_of(self._stream))
        return self._parsed(min(count, len(self._waiting)))

    def _parsed(self, lines: int) -> list[list[str]]:
        records = list(_quoted_records(self._waiting, lines, self._stream, self._delimiter))
        check_width(max(map(len, records), default=0))
        return records

    def _regular(self, text: str, width: int) -> pl.DataFrame | None:
        """The quick way, for a block with no quotes whose every line has the header's cells."""
        lines = text.count("\n") + (not text.endswith("\n"))
        if '"' in text or text.count(self._delimiter) != lines * (width - 1) or not text[:1].isprintable():
            return None
        with suppress(pl.exceptions.PolarsError):
            schema = dict.fromkeys(map(str, range(width)), pl.String)
            cells = pl.read_csv(
                text.encode(), has_header=False, separator=self._delimiter, quote_char=None, schema=schema
            )
            return cells if cells.height == lines else None
        return None

    def rest(self, width: int) -> Iterator[pl.DataFrame | list[list[str]]]:
        """Each block as columns named by position, or as records of any length."""
        while text := "\n".join([*self._waiting, ""]) or _whole_lines(self._stream):
            self._waiting.clear()
            if (cells := self._regular(text, width)) is not None:
                yield cells
            else:
                self._waiting.extend(_split(text))
                yield self._parsed(len(self._waiting))


def check_width(cells: int) -> None:
    if cells > MAX_TABLE_COLUMNS:
        raise RefusedError("body", f"has more than {MAX_TABLE_COLUMNS} columns", status=413)
