"""Any batch file, told apart by its content, as blocks ready to be priced."""

import io
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from typing import IO, Any, NamedTuple

import polars as pl
from pydantic import BaseModel

from app.readers.contents import fits
from app.readers.fields import BESIDE, header_score, key_of, keys_of, names
from app.readers.naming import MOST_CHOICES
from app.readers.nested_chains import is_request, said_by, table_in
from app.readers.option_tables import OptionTable
from app.readers.parameters import Given, given_of
from app.readers.requests import request_blocks
from app.readers.sources import POSITIONS_SECTION, TRADES_NAMES
from app.readers.symbols import SYMBOL_NAMES, holds_contracts
from app.tables.archives import content_of
from app.tables.documents import is_json, items_of
from app.tables.reading import Reading, split_parameters
from app.tables.table import Dialect, NoHeaderError, Table, from_objects, open_file, read_table
from app.tables.text import Text
from schemas.documents import decode, parse_json
from schemas.limits import MAX_BATCH_BYTES, MAX_BODY_BYTES, MAX_DOCUMENT_BYTES, MAX_TABLE_COLUMNS
from schemas.problem import RefusedError
from schemas.request import GREEKS, PriceRequest
from workers.batches.frames import packed

SNIFFED_ITEMS = 20
EXAMPLE = "right, strike, maturity, spot, volatility, rate"
FEWEST_NAMES = 2  # in a header that has no known one
SURE_NAMES = 3  # known ones, in a header that has a number among them
OVER_TRADES = 2  # the weight of any other header, in a statement that also lists trades
NUMBER = re.compile(r"\s*-?[\d.,]+\s*")
NO_TABLE = "holds no table: it is JSON, but no request, list of requests or rows, or chain of contracts with strikes"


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


def _is_flat(item: Any) -> bool:
    """Whether it is a table's row. A cell may hold a list, but not one of contracts."""
    if not isinstance(item, dict) or isinstance(item.get("option", ""), dict | list) or header_score(list(item)) <= 1:
        return False
    nested = {name: value for name, value in item.items() if isinstance(value, dict | list)}
    if any(map(said_by, nested)):
        return False
    return not nested or table_in(item if len(nested) == len(item) else nested) is None


def _may_be_request(item: Any) -> bool:
    """One that is broken gets the benefit of the doubt, and so its own message."""
    has_its_fields = isinstance(item, dict) and item.keys() <= PriceRequest.model_fields.keys()
    return isinstance(item, RefusedError) or is_request(item) or has_its_fields


def flat_names(stream: IO[str]) -> list[str]:
    """Every name in a file of flat objects, in order."""
    found: dict[str, None] = {}
    for number, (_, item) in enumerate(items_of(stream), 1):
        if not isinstance(item, dict):
            raise RefusedError("body", f"item {number} {item if isinstance(item, RefusedError) else 'is no object'}")
        found |= dict.fromkeys(item)
        if len(found) > MAX_TABLE_COLUMNS:
            break
    return list(found)


def single_request(file: IO[bytes], parameters: Mapping[str, str]) -> bytes | None:
    """The file's bytes, if it is one JSON request that no parameter adds to; None for a batch."""
    file.seek(0)
    body = file.read(MAX_BODY_BYTES)
    with suppress(RefusedError):
        if not parameters and (text := decode(body).lstrip()).startswith("{"):
            items = [item for _, item in islice(items_of(io.StringIO(text)), 2)]
            return body if len(items) == 1 and _may_be_request(items[0]) else None
    return None


def _whole_document(stream: IO[str]) -> list[Any]:
    """The one object that a file is, which may be larger than an item of a list; none if it is anything else."""
    stream.seek(0)
    text = stream.read(MAX_DOCUMENT_BYTES + 1).lstrip()
    if text.startswith("{") and len(text) <= MAX_DOCUMENT_BYTES:
        with suppress(RefusedError):
            return [parse_json(text)]
    return []


def _json_table(stream: IO[str], reading: Reading) -> Table | None:
    """None for a file of requests."""
    whole = _whole_document(stream)
    first = whole or [item for _, item in islice(items_of(stream), SNIFFED_ITEMS)]
    is_named = (
        bool(reading.columns) and not whole and all(isinstance(item, dict) and not is_request(item) for item in first)
    )
    if first and (all(map(_is_flat, first)) or (is_named and table_in(first) is None)):
        header = flat_names(stream)
        return from_objects((item for _, item in items_of(stream)), header)
    if not first or (whole != [{}] and any(map(_may_be_request, first))):
        return None
    if not whole and stream.seek(0, io.SEEK_END) <= MAX_DOCUMENT_BYTES:
        first = [item for _, item in items_of(stream)]
    if table := table_in(whole[0] if whole else first):
        return table
    if not whole and any(_may_be_request(item) for _, item in items_of(stream)):
        return None
    raise RefusedError("body", NO_TABLE)


def _delimited_table(file: IO[bytes], text: Text | None, reading: Reading) -> Table:
    """A header with no known name is one if numbers or contracts follow, so that a refusal can offer its columns."""
    known = {*names(), *keys_of(SYMBOL_NAMES), *(key_of(name)[0] for name in reading.columns.values())}
    trades = keys_of(TRADES_NAMES)

    def score(record: Sequence[str]) -> int:
        words = [cell for cell in record if not cell[:1].isdigit()]
        found = len(known & (keys := {key_of(name)[0] for name in words}))
        if 0 < found < SURE_NAMES and any(map(NUMBER.fullmatch, record)):  # a row with a cell such as C
            return 0
        is_positions = found and record[0].endswith(POSITIONS_SECTION)
        return found * (MAX_TABLE_COLUMNS if is_positions else 1 if keys & trades else OVER_TRADES)

    def wordiness(record: Sequence[str]) -> int:
        words = [name for name in record if name.strip()[:1].isalpha()]
        return len(words) if len(words) >= max(FEWEST_NAMES, len(record) - 1) else 0

    try:
        return read_table(file, text, reading, score, EXAMPLE)
    except NoHeaderError:
        with suppress(RefusedError):
            table = read_table(file, text, reading, wordiness, EXAMPLE)
            first = range(min(len(table.header), MOST_CHOICES))
            if any(fits(table, k, "option.strike") or holds_contracts(table, k) for k in first):
                return table
        raise


def _requests(text: Text, given: Given, reading: Reading) -> Batch:
    unusable = [*given.asking.model_dump(exclude_none=True), *given.by_underlying, *(set(given.texts) & set(BESIDE))]
    if unusable or reading.columns:
        hint = "; POST /v1/implied-volatility takes quotes in this form" * bool(given.asking.solve)
        raise RefusedError((unusable or ["column"])[0], f"is for a table, and this file holds JSON requests{hint}")
    return _gathered(request_blocks(items_of(text.stream), given.texts, reading), BatchOutline(), text.warnings)


def read_batch(file: IO[bytes], parameters: Mapping[str, str]) -> Batch:
    """Raises `RefusedError` if the file as a whole is unreadable, ambiguous or too large."""
    reading, others = split_parameters(parameters)
    given = given_of(others)
    with content_of(file, MAX_BATCH_BYTES, reading.member) as content:
        text = open_file(content, reading)
        if not (text and is_json(text.stream)):
            table = _delimited_table(content, text, reading)
        elif found := _json_table(text.stream, reading):
            table = found
        else:
            return _requests(text, given, reading)
    book = OptionTable(table, given, reading)
    outline = BatchOutline(
        header=book.table.header, dialect=book.table.dialect, positions=book.layout.positions, added=book.added
    )
    return _gathered(book.blocks(), outline, book.warnings)
