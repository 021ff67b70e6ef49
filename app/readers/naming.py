"""Columns as parameters name them, and as messages quote them."""

import re
from collections.abc import Iterable, Sequence

from app.readers.fields import key_of
from app.readers.parameters import field_named
from app.tables.reading import COLUMN, Reading
from app.tables.table import Table
from app.tables.writing import distinct_names
from schemas.base import shortened
from schemas.problem import Fault, RefusedError

SYMBOL, UNDERLYING = "symbol", "underlying"  # what `column.FIELD` may name beside the fields
OTHER_ROLES = {"symbol": SYMBOL, "contract": SYMBOL, "description": SYMBOL, "underlying": UNDERLYING}
LISTED = 20  # names in one warning
MOST_CHOICES = 100
LONGEST_CHOICE = 200
_SIDE = r"(?P<side>(?i:calls?|puts?|[cp]e?))"
SIDE_FIRST = re.compile(rf"\[?{_SIDE}(?:[\s_.-]+|(?<=[a-z])(?=[A-Z]))(?P<stem>.+?)\]?")  # call_iv, [C_BID], cBidPx
SIDE_LAST = re.compile(rf"(?P<stem>.+?)(?:[\s_.(-]+|(?<=[a-z])(?=[A-Z])){_SIDE}\)?")


def listed(text: str) -> set[str]:
    """The keys of names separated by commas."""
    return {key_of(name)[0] for name in text.split(",")} - {""}


def side_and_stem(name: str) -> tuple[str, str] | None:
    """Of a name such as `call_iv` or `Bid (Put)`: c or p, and the rest."""
    found = len(name) <= LONGEST_CHOICE and (SIDE_FIRST.fullmatch(name) or SIDE_LAST.fullmatch(name))
    return (found["side"][0].lower(), found["stem"]) if found else None


def listed_with_stems(text: str) -> set[str]:
    """As `listed`, and also as a chain's `call_iv` is called once its lines have become rows."""
    return listed(text) | {key_of(found[1])[0] for name in text.split(",") if (found := side_and_stem(name.strip()))}


def quoted(table: Table, positions: Sequence[int], between: str = ", ") -> str:
    more = f" and {len(positions) - LISTED} more" if len(positions) > LISTED else ""
    return between.join(f"'{shortened(table.header[position])}'" for position in positions[:LISTED]) + more


def choice_of(table: Table, positions: Iterable[int]) -> list[str]:
    """Columns' names as `column.FIELD` takes them."""
    distinct = distinct_names(table.header)
    return [distinct[position] for position in positions if len(distinct[position]) <= LONGEST_CHOICE][:MOST_CHOICES]


def position_of(table: Table, name: str, parameter: str) -> int:
    """Of the column with this name, in any spelling. A chain's `call_iv` has by now become `iv`."""
    if name in (distinct := distinct_names(table.header)):
        return distinct.index(name)
    keys = [key_of(own)[0] for own in table.header]
    for spelling in (name, *(side_and_stem(name) or ())[1:]):
        if keys.count(key := key_of(spelling)[0]) == 1:
            return keys.index(key)
    everything = range(len(keys))
    message = f"{shortened(repr(name))} should name one of the columns {quoted(table, everything)}"
    raise RefusedError.of([Fault(field=shortened(parameter), message=message, columns=choice_of(table, everything))])


def named_columns(table: Table, reading: Reading) -> dict[str, int]:
    """By field, the positions that `column.FIELD` gives."""
    named: dict[str, int] = {}
    for field, name in reading.columns.items():
        path = OTHER_ROLES.get(field.lower()) or field_named(field, COLUMN + field, list(OTHER_ROLES))
        named[path] = position_of(table, name.strip(), COLUMN + field)
    return named
