"""Splitting delimited text into records, a block at a time."""

import csv
from collections import deque
from collections.abc import Iterator
from typing import IO

import polars as pl

from schemas.limits import MAX_BODY_BYTES, MAX_TABLE_COLUMNS
from schemas.problem import RefusedError

DELIMITERS = ",;\t|"
BLOCK_CHARACTERS = 2**20
LONGEST_LINE = MAX_BODY_BYTES  # a row is one request
RECORDS = pl.List(pl.String)

csv.field_size_limit(LONGEST_LINE)


def lines_of(stream: IO[str]) -> list[str]:
    """The next block of whole lines, without their ends."""
    text = stream.read(BLOCK_CHARACTERS)
    rest = stream.readline(LONGEST_LINE)
    if len(rest) == LONGEST_LINE:
        raise RefusedError("body", f"has a line longer than {LONGEST_LINE / 2**20:g} MB", status=413)
    *whole, last = (text + rest).replace("\r\n", "\n").replace("\r", "\n").split("\n")
    return [*whole, last] if last else whole


def split_line(line: str, delimiter: str) -> list[str]:
    """One line's cells, whatever its quotes."""
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def _quoted_records(lines: deque[str], stream: IO[str], delimiter: str) -> Iterator[list[str]]:
    """Records, until the lines run out between two. A quote that is never closed spoils its own line only."""
    taken: list[str] = []

    def feed() -> Iterator[str]:
        while lines:
            taken.append(lines.popleft())
            yield taken[-1] + "\n"
            if not lines:
                lines.extend(lines_of(stream))

    count = len(lines)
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


def blocks_of(stream: IO[str], delimiter: str) -> Iterator[pl.Series]:
    """Each block is a list of cells for each record."""
    waiting: deque[str] = deque()
    while lines := list(waiting) or lines_of(stream):
        waiting.clear()
        series = pl.Series(lines, dtype=pl.String)
        if series.str.contains('"', literal=True).any():
            waiting.extend(lines)
            records = list(_quoted_records(waiting, stream, delimiter))
            _check_width(max(map(len, records)))
            yield pl.DataFrame([(record,) for record in records], {"cells": RECORDS}, orient="row").to_series()
        else:
            _check_width(series.str.count_matches(delimiter, literal=True).max())
            yield series.str.split(delimiter)


def _check_width(cells: object) -> None:
    if isinstance(cells, int) and cells > MAX_TABLE_COLUMNS:
        raise RefusedError("body", f"has more than {MAX_TABLE_COLUMNS} columns", status=413)
