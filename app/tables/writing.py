"""Rows out, a block at a time, as JSON, JSON Lines, CSV, xlsx or Parquet. Text that looks like a formula stays text."""

import codecs
import io
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import polars as pl
from pydantic_core import to_json

from app.tables.parquet_rows import ParquetRows
from app.tables.table import Dialect
from app.tables.xlsx_archive import SheetArchive
from app.tables.xlsx_rows import SheetRows

FORMULA = r"^[\t\r]|^\s*[=+@＝＋－＠-]"
HARMLESS = (("0", ":"), ("A", "~"))  # text between these starts with a digit or a letter
NUMBER = r"^\s*(?:-|[+-][\d.,]*\d(?:[eE][+-]?\d+)? ?%?)$"


class Writer:
    """`add` for each block, then `finish`. Each returns the bytes that are ready."""

    takes_objects = False  # a Series of JSON objects, and not a frame

    def add(self, rows: Any) -> bytes:
        raise NotImplementedError

    def finish(self) -> Iterator[bytes]:
        yield from ()


class JsonLines(Writer):
    """One JSON object on each line."""

    takes_objects = True

    def add(self, rows: pl.Series) -> bytes:
        return f"{rows.str.join(chr(10)).item()}\n".encode() if len(rows) else b""


class JsonArray(Writer):
    """One JSON array of objects."""

    takes_objects = True

    def __init__(self) -> None:
        self._opening = "["

    def add(self, rows: pl.Series) -> bytes:
        if not len(rows):
            return b""
        opening, self._opening = self._opening, ",\n"
        return (opening + rows.str.join(",\n").item()).encode()

    def finish(self) -> Iterator[bytes]:
        yield b"[]\n" if self._opening == "[" else b"]\n"


class Csv(Writer):
    """Comma-separated values."""

    def __init__(self, header: Sequence[str], dialect: Dialect) -> None:
        self._dialect = dialect
        names = pl.DataFrame({str(k): [name] for k, name in enumerate(header)})
        self._start = codecs.BOM_UTF8 * dialect.has_mark + self._lines(names)

    def _lines(self, rows: pl.DataFrame) -> bytes:
        def as_text(cells: pl.Series) -> pl.Series:
            lowest, highest = str(cells.min() or ""), str(cells.max() or "")
            if any(first <= lowest and highest < last for first, last in HARMLESS):
                return cells
            cells = cells.replace("", None)  # or it would be written ""
            if not (is_suspect := cells.str.contains(FORMULA)).any():
                return cells
            return (
                ("'" + cells)
                .zip_with((is_suspect & ~cells.str.contains(NUMBER)).fill_null(False), cells)
                .alias(cells.name)
            )

        buffer = io.BytesIO()
        rows.with_columns(as_text(cells) for cells in rows if cells.dtype == pl.String and cells.count()).write_csv(
            buffer, include_header=False, separator=self._dialect.delimiter, decimal_comma=self._dialect.decimal == ","
        )
        return buffer.getvalue()

    def add(self, rows: pl.DataFrame) -> bytes:
        start, self._start = self._start, b""
        return start + self._lines(rows)

    def finish(self) -> Iterator[bytes]:
        yield self._start


class Workbook(Writer):
    """An xlsx with one sheet, under a frozen bold header."""

    def __init__(self, header: Sequence[str], dialect: Dialect, text_columns: Collection[int], height: int) -> None:
        self._header, self._dialect, self._text_columns, self._height = header, dialect, text_columns, height

    @cached_property
    def _started(self) -> tuple[SheetArchive, SheetRows]:
        """Made on first use, because a writer is created on the event loop and used in a thread."""
        archive = SheetArchive(len(self._header), self._height)
        sheet = SheetRows(len(self._header), self._dialect, self._text_columns, archive.date_style)
        archive.write(sheet.header(self._header, archive.header_style))
        return archive, sheet

    def add(self, rows: pl.DataFrame) -> bytes:
        archive, sheet = self._started
        archive.write(sheet.block(rows))
        return archive.take()

    def finish(self) -> Iterator[bytes]:
        archive, _ = self._started
        yield archive.close()


class Parquet(Writer):
    """A Parquet file, which comes all at the end."""

    def __init__(self, header: Sequence[str], dialect: Dialect, text_columns: Collection[int]) -> None:
        self._rows = ParquetRows(distinct_names(header), "." if dialect.is_workbook else dialect.decimal, text_columns)

    def add(self, rows: pl.DataFrame) -> bytes:
        self._rows.add(rows)
        return b""

    def finish(self) -> Iterator[bytes]:
        return self._rows.finish()


def distinct_names(header: Sequence[str]) -> list[str]:
    """A name that is empty or repeated gains its column's number."""
    counts, names = Counter(header), []
    for number, name in enumerate(header, 1):
        while counts[name] > (name == header[number - 1]) or not name:
            name = f"{name} (column {number})".strip()
        names.append(name)
    return names


def writer_of(
    format: str, header: Sequence[str], dialect: Dialect, text_columns: Collection[int] = (), height: int = 0
) -> Writer:
    """`height` is the most rows that it will be given."""
    if format == "csv":
        return Csv(header, dialect)
    if format == "xlsx":
        return Workbook(header, dialect, text_columns, height)
    if format == "parquet":
        return Parquet(header, dialect, text_columns)
    return JsonLines() if format == "jsonl" else JsonArray()


def _flattened(record: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in record.items():
        if isinstance(value, dict):
            yield from ((f"{name}.{inner}", cell) for inner, cell in _flattened(value))
        else:
            yield name, to_json(value).decode() if isinstance(value, list) else value


def written(records: Sequence[Mapping[str, Any]], format: str) -> Iterator[bytes]:
    """A few objects of one kind. In a table, `{"delta": {"ACME": 1}}` is the column `delta.ACME`."""
    flat = [dict(_flattened(record)) for record in records]
    header = list(dict.fromkeys(name for record in flat for name in record))
    writer = writer_of(format, header, Dialect(), range(len(header)), len(records))
    if writer.takes_objects:
        yield writer.add(pl.Series([to_json(record).decode() for record in records], dtype=pl.String))
    elif records:
        columns = (
            pl.Series(str(k), [record.get(name) for record in flat], strict=False) for k, name in enumerate(header)
        )
        yield writer.add(pl.DataFrame(columns))
    yield from writer.finish()
