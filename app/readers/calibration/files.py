"""Any file of quotes, told apart by its content, as one chain."""

from collections.abc import Iterator, Mapping
from typing import IO, NamedTuple

import polars as pl

from app.readers.batch import BatchOutline
from app.readers.calibration.bodies import body_in, read_body
from app.readers.calibration.grids import grid_or_table
from app.readers.calibration.parameters import chain_parameters
from app.readers.calibration.rows import LEFT_OUT, check_some_are_left, set_aside
from app.readers.calibration.tables import QuoteTable
from app.readers.json_tables import json_table
from app.tables.archives import content_of
from app.tables.documents import is_json, items_of
from app.tables.table import open_file
from schemas.calibration import ChainFields
from schemas.limits import MAX_BATCH_BYTES
from schemas.problem import RefusedError
from workers.batches.frames import ROW
from workers.calibration.chain import Chain
from workers.calibration.frames import QUOTE_COLUMNS, chain_of

BLOCK_QUOTES = 5000  # whose fits the store takes in one step, of about half a megabyte
NO_STYLE = "the chain gives no exercise style, so its quotes are taken as European; set exercise=american if need be"
NO_CHAIN = 'holds no chain: send a table of quotes, or {"spot": ..., "quotes": [{"maturity": ..., "strike": ...}]}'


class ChainFile(NamedTuple):
    """A chain that has been read, with what its results repeat of the file."""

    fields: ChainFields
    quotes: pl.DataFrame  # with the `QUOTE_COLUMNS`
    warnings: list[str]
    outline: BatchOutline
    cells: list[pl.DataFrame]  # by block: `row`, `label`, and a table's cells

    @property
    def chain(self) -> Chain:
        return chain_of(self.fields, self.quotes, self.warnings)

    def beside_cells(self, rows: pl.DataFrame) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
        """Each block's cells, with its share of a frame that has a row for every quote."""
        for cells in self.cells:
            yield cells, rows.slice(cells[ROW][0] - 1, cells.height)


def _no_chain(stream: IO[str]) -> RefusedError:
    """Why a JSON file was not read."""
    _, first = next(items_of(stream), ("", None))
    return first if isinstance(first, RefusedError) else RefusedError("body", NO_CHAIN)


def _finished(rows: pl.DataFrame) -> pl.DataFrame:
    """With the last reasons to leave a quote out. A bid or an ask of 0 alone stands for no quote."""
    bid, ask, price, volatility = map(pl.col, ("bid", "ask", "price", "volatility"))
    rows = rows.with_columns(pl.when(one > 0).then(one) for one in (ask, price, volatility))
    rows = rows.with_columns(pl.when((bid > 0) | ask.is_not_null()).then(bid), pl.col("is_american").fill_null(False))
    rows = set_aside(rows, pl.col("years") <= 0, "has expired")
    rows = set_aside(rows, pl.coalesce(bid, ask, price, volatility).is_null(), "has no quote")
    check_some_are_left(rows)
    return rows.select(pl.col(name).cast(kind) for name, kind in QUOTE_COLUMNS.items())


def read_chain(file: IO[bytes], parameters: Mapping[str, str]) -> ChainFile:
    """Raises `RefusedError` if the file is unreadable, ambiguous or too large, or if no quote in it can be used."""
    reading, given, symbol, warnings = chain_parameters(parameters)
    with content_of(file, MAX_BATCH_BYTES, reading.member) as content:
        text = open_file(content, reading)
        if not (text and is_json(text.stream)):
            read = QuoteTable(grid_or_table(content, text, given, reading), given, reading).read(symbol)
        elif not reading.columns and (body := body_in(text.stream)):
            read = read_body(body, given, reading)
        elif table := json_table(text.stream, reading):
            read = QuoteTable(table, given, reading).read(symbol)
        else:
            raise _no_chain(text.stream)
    quotes = _finished(read.rows)
    is_unstyled = read.rows["is_american"].is_null() & quotes[LEFT_OUT].is_null()
    has_premium = quotes.select(pl.coalesce("bid", "ask", "price").is_not_null()).to_series()
    warnings += [*read.warnings, *[NO_STYLE] * (is_unstyled & has_premium).any()]
    cells = [piece for block in read.cells for piece in block.iter_slices(BLOCK_QUOTES)]
    outline = read.outline.model_copy(update={"blocks": [block.height for block in cells]})
    return ChainFile(read.fields, quotes, warnings, outline, cells)
