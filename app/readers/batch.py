"""Any batch file, told apart by its content, as blocks ready to be priced."""

from collections.abc import Iterable, Mapping
from typing import IO, NamedTuple

import polars as pl
from pydantic import BaseModel

from app.readers.fields import BESIDE, MARKET_PATH
from app.readers.headers import table_under_header
from app.readers.json_tables import json_table
from app.readers.markets import check_given_markets
from app.readers.option_tables import OptionTable
from app.readers.parameters import Given, given_of, symbol_of
from app.readers.requests import request_blocks
from app.tables.archives import content_of
from app.tables.documents import is_json, items_of
from app.tables.reading import Reading, split_parameters
from app.tables.table import Dialect, open_file
from app.tables.text import Text
from schemas.limits import MAX_BATCH_BYTES
from schemas.problem import RefusedError
from schemas.request import GREEKS
from workers.batches.frames import packed
from workers.markets.references import NO_MARKETS, Markets


class BatchOutline(BaseModel):
    """What writing the results needs to know of the input."""

    format: int = 1
    header: list[str] = []
    dialect: Dialect = Dialect()
    positions: dict[str, int] = {}  # of each field's column
    greeks: list[str] = []  # that some row asks for
    blocks: list[int] = []  # the rows in each
    added: list[str] = []  # the result columns that only some tables have


class Batch(NamedTuple):
    """A file that has been read: its blocks of cells and of requests."""

    outline: BatchOutline
    cells: list[bytes]  # packed, by block
    requests: list[bytes]
    warnings: list[str]


def _gathered(blocks: Iterable[tuple[pl.DataFrame, pl.DataFrame]], outline: BatchOutline, warnings: list[str]) -> Batch:
    batch, asked = Batch(outline, [], [], warnings), set()
    for cells, requests in blocks:
        outline.blocks.append(cells.height)
        batch.cells.append(packed(cells))
        batch.requests.append(packed(requests))
        if "greeks=" in requests:
            texts = requests["greeks="].unique().str.to_lowercase()
            asked |= {name for name in GREEKS if texts.str.contains(name).any()}
    if not outline.blocks:
        raise RefusedError("body", "holds no requests")
    outline.greeks = [name for name in GREEKS if name in asked]
    return batch


def _requests(text: Text, given: Given, reading: Reading, markets: Markets) -> Batch:
    """Markets that are named after their underlyings say nothing new, since a request names its own."""
    by_underlying = [
        path
        for path, texts in given.by_underlying.items()
        if path != MARKET_PATH or any(symbol_of(name) != symbol for symbol, name in texts.items())
    ]
    unusable = [*given.asking.model_dump(exclude_none=True), *by_underlying, *(set(given.texts) & set(BESIDE))]
    if unusable or reading.columns:
        hint = "; POST /v1/implied-volatility takes quotes in this form" * bool(given.asking.solve)
        raise RefusedError((unusable or ["column"])[0], f"is for a table, and this file holds JSON requests{hint}")
    return _gathered(
        request_blocks(items_of(text.stream), given.texts, reading, markets), BatchOutline(), text.warnings
    )


def read_batch(file: IO[bytes], parameters: Mapping[str, str], markets: Markets = NO_MARKETS) -> Batch:
    """Raises `RefusedError` if the file as a whole is unreadable, ambiguous or too large."""
    reading, others = split_parameters(parameters)
    check_given_markets(given := given_of(others), markets)
    with content_of(file, MAX_BATCH_BYTES, reading.member) as content:
        text = open_file(content, reading)
        if not (text and is_json(text.stream)):
            table = table_under_header(content, text, reading)
        elif found := json_table(text.stream, reading):
            table = found
        else:
            return _requests(text, given, reading, markets)
    book = OptionTable(table, given, reading, markets)
    outline = BatchOutline(
        header=book.table.header, dialect=book.table.dialect, positions=book.layout.positions, added=book.added
    )
    return _gathered(book.blocks(), outline, book.warnings)
