"""A file as a header and blocks of text cells, whatever its format, title rows and blank rows."""

import io
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import IO, Any, NamedTuple

import polars as pl
from pydantic_core import to_json

from app.tables import workbook
from app.tables.delimited import DELIMITERS, RECORDS, blocks_of, lines_of, split_line
from app.tables.reading import Reading
from app.tables.text import Text, open_text
from schemas.base import shortened
from schemas.limits import MAX_BATCH_ROWS, MAX_TABLE_CELLS, MAX_TABLE_COLUMNS
from schemas.problem import RefusedError
from workers.pricers.batches.frames import packed

Score = Callable[[Sequence[str]], int]  # how much a record looks like the header; 0 for not at all
HEADER_WITHIN = 300  # records
SNIFFED_CHARACTERS = 2**17
MOST_SHEETS = 20
BLOCK_CELLS = 250_000
BLOCK_ROWS = 25_000
LINE, SURPLUS = "line", "surplus"  # a block's other columns are its cells, named by position
NO_HEADER = "has no header row that names its columns"


class Dialect(NamedTuple):
    """How the file was written, and so how its results will be."""

    delimiter: str = ","
    has_mark: bool = False  # Excel needs a byte-order mark to read UTF-8
    is_workbook: bool = False
    decimal: str = "."


@dataclass
class Table:
    header: list[str]
    dialect: Dialect
    titles: list[list[str]] = field(default_factory=list)  # the records above the header
    warnings: list[str] = field(default_factory=list)
    blocks: list[bytes] = field(default_factory=list)  # packed, since a million rows of text are large
    rows: int = 0

    def add(self, cells: pl.DataFrame) -> None:
        self.rows += cells.height
        check_rows(self.rows)
        if self.rows * len(self.header) > MAX_TABLE_CELLS:
            raise RefusedError("body", f"has more than {MAX_TABLE_CELLS:,} cells", status=413)
        if cells.height:
            self.blocks.append(packed(cells))

    def column(self, position: int) -> Iterator[pl.Series]:
        """Its cells, trimmed, a block at a time."""
        for block in self.blocks:
            yield pl.read_ipc(io.BytesIO(block), columns=[str(position)]).to_series().str.strip_chars()

    def distinct(self, position: int) -> pl.Series:
        return pl.concat([cells.unique() for cells in self.column(position)]).unique().drop_nulls()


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


def _cells(records: pl.Series, width: int, first_line: int) -> Iterator[pl.DataFrame]:
    """Records as columns, without the blank ones. `surplus` holds any cells beyond the header's."""
    record, step = pl.col("record"), min(max(BLOCK_CELLS // width, 1), BLOCK_ROWS)
    frame = records.alias("record").to_frame().with_row_index(LINE, first_line)
    frame = frame.filter(record.list.join("").str.strip_chars() != "")
    for rows in frame.iter_slices(step):
        surplus = pl.lit(None, pl.String)
        if (rows["record"].list.len() > width).any():
            surplus = record.list.slice(width).list.join(" ").str.strip_chars().replace("", None)
        cells = (record.list.get(k, null_on_oob=True).alias(str(k)) for k in range(width))
        yield rows.select(LINE, surplus.alias(SURPLUS), *cells)


def _has_unnamed_index(header: list[str], below: list[list[str]]) -> bool:
    """R leaves the column of row numbers out of the header."""
    return bool(below) and all(len(row) == len(header) + 1 and row[0] == str(k) for k, row in enumerate(below, 1))


def _from_records(blocks: Iterator[pl.Series], dialect: Dialect, score: Score) -> Table | None:
    first = next(blocks, pl.Series([], dtype=RECORDS))
    top = first[:HEADER_WITHIN].to_list()
    best, position = _best_header(top, score)
    if not best:
        return None
    header = [name.lstrip("\ufeff").strip() for name in top[position]]
    if _has_unnamed_index(header, [row for row in top[position + 1 :] if any(row)]):
        header.insert(0, "")
    table, line = Table(header, dialect, top[:position]), position + 2
    for records in chain([first[position + 1 :]], blocks):
        for cells in _cells(records, len(header), line):
            # A statement stacks sections, whose rows say which they belong to and whether they are data.
            is_data = (pl.col("0") == header[0]) & (pl.col("1") == "Data")
            table.add(cells.filter(is_data) if header[1:2] == ["Header"] else cells)
        line += len(records)
    if header[1:2] == ["Header"]:
        table.warnings.append(f"only the Data rows of the section '{shortened(header[0])}' were read")
    return table


def _from_workbook(file: IO[bytes], sheet: str | None, score: Score) -> Table | None:
    position = 0
    while position < MOST_SHEETS or sheet:
        with tempfile.TemporaryFile() as text:
            try:
                names = workbook.convert(file, position, text)
            except workbook.WorkbookError as failure:
                raise RefusedError("body", str(failure), status=failure.status) from None
            if sheet and sheet not in names:
                raise RefusedError("sheet", f"should be one of {', '.join(map(shortened, names[:MOST_SHEETS]))}")
            if sheet and names[position] != sheet:
                position = names.index(sheet)
                continue
            table = _from_records(blocks_of(open_text(text, "utf-8").stream, ","), Dialect(is_workbook=True), score)
        if table and len(names) > 1 and not sheet:
            table.warnings.append(f"of {len(names)} sheets, '{names[position]}' was read; set sheet for another")
        if table or sheet or (position := position + 1) == len(names):
            return table
    return None


def from_objects(objects: Iterable[Any], names: list[str]) -> Table:
    """Flat JSON objects, as a data frame writes them."""
    if len(names) > MAX_TABLE_COLUMNS:
        raise RefusedError("body", f"has more than {MAX_TABLE_COLUMNS} columns", status=413)

    def text(value: Any) -> str:
        written = value if isinstance(value, str) else "" if value is None else to_json(value).decode()
        return written.encode(errors="replace").decode()

    table, rest = Table([text(name) for name in names], Dialect()), iter(objects)
    while some := [([text(one.get(name)) for name in names],) for one in islice(rest, BLOCK_CELLS // len(names))]:
        for cells in _cells(
            pl.DataFrame(some, {"record": RECORDS}, orient="row").to_series(), len(names), table.rows + 1
        ):
            table.add(cells)
    return table


def open_file(file: IO[bytes], reading: Reading) -> Text | None:
    """The file's text, or None for a workbook."""
    file.seek(0)
    return None if file.read(4) in workbook.SIGNATURES else open_text(file, reading.encoding)


def read_table(file: IO[bytes], text: Text | None, reading: Reading, score: Score, example: str) -> Table:
    if text is None:
        table = _from_workbook(file, reading.sheet, score)
    else:
        dialect = Dialect(reading.delimiter or _delimiter(text.stream, score), has_mark=text.encoding != "utf-8")
        table = _from_records(blocks_of(text.stream, dialect.delimiter), dialect, score)
    if table is None:
        raise RefusedError("body", f"{NO_HEADER}, such as {example}")
    if not table.rows:
        raise RefusedError("body", "has a header but no rows")
    table.warnings[:0] = text.warnings if text else []
    return table
