"""A file as a header and blocks of text cells, whatever its format, title rows and blank rows."""

import io
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import IO, Any, NamedTuple

import polars as pl
from pydantic_core import to_json

from app.tables import parquet, workbook
from app.tables.capped import ConversionError
from app.tables.delimited import BLOCK_CHARACTERS, DELIMITERS, Records, check_width, lines_of, split_line
from app.tables.reading import Reading
from app.tables.text import Text, open_text
from schemas.base import shortened
from schemas.limits import MAX_BATCH_ROWS, MAX_TABLE_CELLS
from schemas.problem import RefusedError
from workers.batches.frames import packed, unpacked

Score = Callable[[Sequence[str]], int]  # how much a record looks like the header; 0 for not at all
HEADER_WITHIN = 300  # records
SNIFFED_CHARACTERS = 2**17
MOST_SHEETS = 20
BLOCK_CELLS = 250_000
BLOCK_ROWS = 25_000
SMALL_BLOCK_BYTES = 2**17  # such a block joins the next, since each has a fixed cost
LINE, SURPLUS = "line", "surplus"  # a block's other columns are its cells, named by position
NO_SURPLUS = pl.lit(None, pl.String).alias(SURPLUS)
UNPACKED_BYTES = 200 * 2**20  # of a table; the blocks beyond are kept compressed
BYTES_PER_CELL = 16
LONG_OR_SHORT = r"^(?:Long|Short) "  # a statement may split one section in two
SAMPLED_CELLS = 200


class NoHeaderError(RefusedError):
    """No record of a file looks like a header."""


class Dialect(NamedTuple):
    """How the file was written, and so how its results will be."""

    delimiter: str = ","
    has_mark: bool = False  # Excel needs a byte-order mark to read UTF-8
    is_workbook: bool = False  # or Parquet: its numbers came as numbers
    decimal: str = "."


@dataclass
class Table:
    """A header, and blocks of text cells."""

    header: list[str]
    dialect: Dialect
    titles: list[list[str]] = field(default_factory=list)  # the records above the header
    warnings: list[str] = field(default_factory=list)
    blocks: list[pl.DataFrame | bytes] = field(default_factory=list)
    rows: int = 0
    size: float = 0

    def add(self, cells: pl.DataFrame) -> None:
        self.rows += cells.height
        self.size += cells.estimated_size() + BYTES_PER_CELL * cells.height * cells.width
        check_rows(self.rows)
        if self.rows * len(self.header) > MAX_TABLE_CELLS:
            raise RefusedError("body", f"has more than {MAX_TABLE_CELLS:,} cells", status=413)
        last = self.blocks[-1] if self.blocks else None
        if (
            isinstance(last, pl.DataFrame)
            and last.estimated_size() < SMALL_BLOCK_BYTES
            and last.height <= HEADER_WITHIN
        ):
            del self.blocks[-1]
            cells = pl.concat([last, cells], how="diagonal", rechunk=True)
        if cells.height:
            self.blocks.append(cells if self.size < UNPACKED_BYTES else packed(cells))

    def emptied(self, header: list[str]) -> "Table":
        """For the same file's rows in another shape."""
        return Table(header, self.dialect, self.titles, self.warnings)

    def frames(self, first: int = 0) -> Iterator[pl.DataFrame]:
        return (unpacked(block) if isinstance(block, bytes) else block for block in self.blocks[first:])

    def column(self, position: int) -> Iterator[pl.Series]:
        """Its cells, a block at a time."""
        name = str(position)
        for block in self.blocks:
            yield (pl.read_ipc(io.BytesIO(block), columns=[name]) if isinstance(block, bytes) else block)[name]

    def distinct(self, position: int) -> pl.Series:
        """Its different cells, trimmed."""
        return pl.concat([cells.unique() for cells in self.column(position)]).fill_null("").str.strip_chars().unique()

    def sample(self, position: int) -> pl.Series:
        """Some of its different cells that are not empty, trimmed, spread over the first block that has any."""
        for cells in self.column(position):
            found = cells.filter(cells != "")
            step = 2 * (len(found) // (2 * SAMPLED_CELLS)) + 1  # odd, since calls and puts may take turns
            found = found.gather_every(step).str.strip_chars()
            if len(found := found.filter(found != "").unique(maintain_order=True)):
                return found
        return pl.Series(dtype=pl.String)


def check_rows(rows: int) -> None:
    if rows > MAX_BATCH_ROWS:
        raise RefusedError("body", f"has more than {MAX_BATCH_ROWS:,} rows", status=413)


def _best_header(records: Iterable[Sequence[str]], score: Score) -> tuple[int, int]:
    """The score and the position of the first record that most looks like a header."""
    scores = [score(record) for record in islice(records, HEADER_WITHIN)]
    return max(scores, default=0), scores.index(max(scores)) if scores else 0


def _delimiter(stream: IO[str], score: Score) -> str:
    lines = [line[:SNIFFED_CHARACTERS] for line in lines_of(stream)[:HEADER_WITHIN]]
    stream.seek(0)

    def merit(mark: str) -> tuple[bool, int, int]:
        best, position = _best_header((split_line(line, mark) for line in lines), score)
        width = len(split_line(lines[position], mark)) if best else 0
        return width > 1, best, width

    merits = {mark: merit(mark) for mark in DELIMITERS if any(mark in line for line in lines)}
    # With one column, any commas belong to its numbers.
    return max((mark for mark in merits if merits[mark][0]), key=merits.__getitem__, default="\t")


def _as_columns(records: list[list[str]], width: int) -> Iterator[pl.DataFrame]:
    """`surplus` holds any cells beyond the header's."""
    names, step = [*map(str, range(width)), SURPLUS], max(BLOCK_CELLS // width, 1)
    for start in range(0, len(records), step):
        rows = [
            [*record[:width], *[""] * (width - len(record)), "".join(record[width:]).strip() or None]
            for record in records[start : start + step]
        ]
        yield pl.DataFrame(dict(zip(names, zip(*rows, strict=True), strict=True)), dict.fromkeys(names, pl.String))


def _numbered(blocks: Iterable[pl.DataFrame | list[list[str]]], width: int, line: int) -> Iterator[pl.DataFrame]:
    """With each row's line in the file, and without the blank ones."""
    for block in blocks:
        for cells in _as_columns(block, width) if isinstance(block, list) else [block.with_columns(NO_SURPLUS)]:
            cells = cells.with_row_index(LINE, line)
            line += cells.height
            is_blank = pl.repeat(True, cells.height, eager=True)
            for name in cells.columns[1:]:
                if is_blank.any():
                    is_blank &= (cells[name].str.strip_chars() == "").fill_null(True)
            yield from cells.filter(~is_blank).iter_slices(min(max(BLOCK_CELLS // width, 1), BLOCK_ROWS))


def _has_unnamed_index(header: list[str], below: list[list[str]]) -> bool:
    """R leaves the column of row numbers out of the header."""
    return bool(below) and all(len(row) == len(header) + 1 and row[0] == str(k) for k, row in enumerate(below, 1))


def _from_records(stream: IO[str], dialect: Dialect, score: Score) -> Table | None:
    records = Records(stream, dialect.delimiter)
    top = records.top(HEADER_WITHIN)
    best, position = _best_header(top, score)
    if not best:
        return None
    header = [name.lstrip("\ufeff").strip() for name in top[position]]
    if _has_unnamed_index(header, [row for row in top[position + 1 :] if any(row)]):
        header.insert(0, "")
    table = Table(header, dialect, top[:position])
    is_statement = header[1:2] == ["Header"]  # it stacks sections, whose rows name theirs and say whether they are data
    section = re.sub(LONG_OR_SHORT, "", header[0])
    is_data = (pl.col("0").str.replace(LONG_OR_SHORT, "") == section) & (pl.col("1") == "Data")
    for cells in _numbered(chain([top[position + 1 :]], records.rest(len(header))), len(header), position + 2):
        table.add(cells.filter(is_data) if is_statement else cells)
    if is_statement:
        table.warnings.append(f"only the Data rows of the section '{shortened(section)}' were read")
    return table


def _from_workbook(file: IO[bytes], sheet: str | None, score: Score) -> Table | None:
    position = 0
    while position < MOST_SHEETS or sheet:
        with tempfile.TemporaryFile() as text:
            names = workbook.convert(file, position, text)
            if sheet and sheet not in names:
                raise RefusedError("sheet", f"should be one of {', '.join(map(shortened, names[:MOST_SHEETS]))}")
            if sheet and names[position] != sheet:
                position = names.index(sheet)
                continue
            table = _from_records(open_text(text, "utf-8").stream, Dialect(is_workbook=True), score)
        if table and len(names) > 1 and not sheet:
            table.warnings.append(f"of {len(names)} sheets, '{names[position]}' was read; set sheet for another")
        if table or sheet or (position := position + 1) == len(names):
            return table
    return None


def _from_typed(file: IO[bytes], sheet: str | None, score: Score) -> Table | None:
    """From a workbook or a Parquet file."""
    file.seek(0)
    try:
        if file.read(4) != parquet.SIGNATURE:
            return _from_workbook(file, sheet, score)
        with tempfile.TemporaryFile() as text:
            parquet.convert(file, text)
            return _from_records(open_text(text, "utf-8").stream, Dialect(is_workbook=True), score)
    except ConversionError as failure:
        raise RefusedError("body", str(failure), status=failure.status) from None


def from_objects(objects: Iterable[Any], names: list[str]) -> Table:
    """Flat JSON objects, as a data frame writes them."""
    check_width(len(names))

    def text(value: Any) -> str:
        written = value if isinstance(value, str) else "" if value is None else to_json(value).decode()
        return written.encode(errors="replace").decode()

    def next_block() -> list[list[str]]:
        rows, size = [], 0
        for one in islice(rest, BLOCK_CELLS // len(names)):
            rows.append([text(one.get(name)) for name in names])
            if (size := size + sum(map(len, rows[-1]))) > BLOCK_CHARACTERS:
                break
        return rows

    table, rest = Table([text(name) for name in names], Dialect()), iter(objects)
    for cells in _numbered(iter(next_block, []), len(names), 1):
        table.add(cells)
    return table


def open_file(file: IO[bytes], reading: Reading) -> Text | None:
    """The file's text, or None for a workbook or a Parquet file."""
    file.seek(0)
    return None if file.read(4) in (*workbook.SIGNATURES, parquet.SIGNATURE) else open_text(file, reading.encoding)


def read_table(file: IO[bytes], text: Text | None, reading: Reading, score: Score, example: str) -> Table:
    if text is None:
        table = _from_typed(file, reading.sheet, score)
    else:
        text.stream.seek(0)
        dialect = Dialect(reading.delimiter or _delimiter(text.stream, score), has_mark=text.encoding != "utf-8")
        table = _from_records(text.stream, dialect, score)
    if table is None:
        raise NoHeaderError("body", f"holds no table: it has no header row that names its columns, such as {example}")
    if not table.rows:
        raise RefusedError("body", "has a header but no rows")
    table.warnings[:0] = text.warnings if text else []
    return table
