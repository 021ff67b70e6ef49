"""Which record of a file is the header of its table of options."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import IO

from app.readers.contents import fits
from app.readers.fields import key_of, keys_of, names
from app.readers.naming import MOST_CHOICES
from app.readers.sources import POSITIONS_SECTION, TRADES_NAMES
from app.readers.symbols import SYMBOL_NAMES, holds_contracts
from app.tables.reading import Reading
from app.tables.table import NoHeaderError, Table, read_table
from app.tables.text import Text
from schemas.limits import MAX_TABLE_COLUMNS
from schemas.problem import RefusedError

EXAMPLE = "right, strike, maturity, spot, volatility, rate"
FEWEST_NAMES = 2  # in a header that has no known one
SURE_NAMES = 3  # known ones, in a header that has a number among them
OVER_TRADES = 2  # the weight of any other header, in a statement that also lists trades
NUMBER = re.compile(r"\s*-?[\d.,]+\s*")


def table_under_header(file: IO[bytes], text: Text | None, reading: Reading) -> Table:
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
