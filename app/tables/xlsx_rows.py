"""A block as the `<row>` elements of a sheet. polars does the work, without the interpreter's lock."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial

import polars as pl
from xlsxwriter.utility import xl_col_to_name

from app.tables.table import Dialect
from app.tables.xlsx_cells import boolean_cells, guessed_cells, number_cells, text_cells
from schemas.problem import RefusedError

PIECE_BYTES = 2**20  # copying a piece out of polars holds the lock
MOST_ROWS, MOST_COLUMNS = 2**20, 2**14  # of a sheet
CellsOf = Callable[[pl.Series], pl.Series]


def _stacked(rows: pl.DataFrame, columns: Sequence[int]) -> pl.Series:
    """End to end. One is taken at a time: thousands of live Series would set off a full garbage collection."""
    stack = rows.to_series(columns[0]).clear()
    for column in columns:
        stack.append(rows.to_series(column))
    return stack.rechunk()


class SheetRows:
    """Numbers the rows as they come, and gives their XML in pieces of about a megabyte."""

    def __init__(self, width: int, dialect: Dialect, text_columns: Collection[int], date_style: int) -> None:
        if width > MOST_COLUMNS:
            raise RefusedError("format", f"xlsx holds at most {MOST_COLUMNS:,} columns; ask for csv")
        self._openings = pl.Series([f'<c r="{xl_col_to_name(column)}' for column in range(width)], dtype=pl.String)
        self._text_columns, self._count = text_columns, 0
        has_decimal_comma = dialect.decimal == "," and not dialect.is_workbook
        self._guessed = partial(guessed_cells, has_decimal_comma=has_decimal_comma, date_style=date_style)

    def header(self, names: Sequence[str], style: int) -> Iterator[bytes]:
        """One row of text in this style."""
        cells = f' s="{style}"' + text_cells(pl.Series(names, dtype=pl.String))
        return self._pieces(cells, 1, f' s="{style}" customFormat="1"')

    def block(self, rows: pl.DataFrame) -> Iterator[bytes]:
        """The next rows, each cell by its column's type."""
        if not rows.is_empty():
            yield from self._pieces(self._cells(rows), rows.height)

    def _kind(self, column: int, dtype: pl.DataType) -> CellsOf:
        if dtype == pl.Boolean:
            return boolean_cells
        if dtype.is_numeric():
            return number_cells
        return text_cells if column in self._text_columns else self._guessed

    def _cells(self, rows: pl.DataFrame) -> pl.Series:
        """Row after row. Like columns are stacked and worked on as one, so a wide table takes no more steps."""
        alike: dict[tuple[CellsOf, pl.DataType], list[int]] = defaultdict(list)
        for column in range(rows.width):
            dtype = rows.to_series(column).dtype
            alike[self._kind(column, dtype), dtype].append(column)
        stacked = pl.concat(cells_of(_stacked(rows, group)) for (cells_of, _), group in alike.items())
        starts = pl.Series([column for group in alike.values() for column in group]).arg_sort() * rows.height
        place = pl.int_range(len(stacked), dtype=pl.UInt32, eager=True)
        return stacked.gather(starts.gather(place % rows.width) + place // rows.width)

    def _pieces(self, cells: pl.Series, height: int, attributes: str = "") -> Iterator[bytes]:
        width, first = len(self._openings), self._count + 1
        self._count += height
        if self._count > MOST_ROWS:
            raise RefusedError("format", f"xlsx holds at most {MOST_ROWS:,} rows; ask for csv")
        if cells.is_empty():
            return
        place = pl.int_range(len(cells), dtype=pl.UInt32, eager=True)
        numbers = pl.int_range(first, first + height, eager=True).cast(pl.String) + '"'
        row_starts = pl.int_range(0, len(cells), width, eager=True)
        row_ends = row_starts + (width - 1)
        # The last cell is written even if empty. The sheet states no size, and readers would give ragged rows.
        cells.scatter(row_ends, cells[row_ends].fill_null("/>") + "</row>")
        parts = {"opening": self._openings.gather(place % width), "row": numbers.gather(place // width), "rest": cells}
        xml = pl.DataFrame(parts).select(pl.concat_str(pl.all()).fill_null("")).to_series()
        xml.scatter(row_starts, '<row r="' + numbers + f"{attributes}>" + xml[row_starts])
        start = 0
        for length in (xml.str.len_bytes().cast(pl.UInt64).cum_sum() // PIECE_BYTES).unique_counts():
            yield xml.slice(start, length).str.join().cast(pl.Binary).item()
            start += length
