"""An option chain that has a call and a put on each line, as a table with a row for each."""

import re
from collections import defaultdict
from typing import NamedTuple

import polars as pl

from app.readers.contents import fits
from app.readers.fields import QUOTES, key_of, path_of
from app.readers.naming import side_and_stem
from app.readers.symbols import holds_contracts
from app.tables.reading import Reading
from app.tables.table import LINE, SURPLUS, Table
from app.tables.words import word_of

REPEAT = re.compile(r"\.1$")  # which pandas and R add to a name's second use
RIGHTS = ("option.right", "option.type")  # the fields whose columns may say call or put
SIDE_TITLE = re.compile(r"\s*(call|put)(?:s| options?)?\s*", re.IGNORECASE)


class _Pair(NamedTuple):
    name: str
    call: int
    put: int


def _sides_named(line: list[str]) -> list[str]:
    return [found[1].lower() for cell in line if (found := SIDE_TITLE.fullmatch(cell))]


def _headed(table: Table) -> list[_Pair]:
    """Columns headed `Calls` and `Puts` hold symbols, or prices."""
    sides = [next(iter(_sides_named([name])), "") for name in table.header]
    if sides.count("call") == sides.count("put") == 1:
        call, put = sides.index("call"), sides.index("put")
        return [_Pair("price" if fits(table, call, "quote.price") else "symbol", call, put)]
    return []


def _prefixed(table: Table) -> list[_Pair]:
    """As `call_iv` and `put_iv`."""
    sides: dict[str, dict[str, int]] = defaultdict(dict)
    stems = {}
    for position, name in enumerate(table.header):
        if found := side_and_stem(name):
            key = key_of(found[1])[0]
            sides[key][found[0]], stems[key] = position, found[1]
    return [_Pair(stems[key], both["c"], both["p"]) for key, both in sides.items() if len(both) == 2]


def _repeated(table: Table, strikes: list[int], headed: list[_Pair]) -> list[_Pair]:
    """Names that come twice: on either side of the strike, or wherever something says which side is which."""
    by_key = defaultdict(list)
    for position, name in enumerate(table.header):
        by_key[key_of(REPEAT.sub("", name))[0]].append(position)
    pairs = [_Pair(table.header[both[0]], *both) for key, both in by_key.items() if key and len(both) == 2]
    orders = [_sides_named(line) for line in (table.header if headed else [], *table.titles[::-1])]
    orders += [
        [word_of("option.right", table.sample(k)[0]) for k in pair[1:]]
        for pair in pairs
        if path_of(pair.name) in RIGHTS and all(fits(table, k, "option.right") for k in pair[1:])
    ]
    order = next((sides for sides in orders if sorted(sides) == ["call", "put"]), None)
    if not order and not all(pair.call < strikes[0] < pair.put for pair in pairs):
        return []
    return [_Pair(pair.name, pair.put, pair.call) for pair in pairs] if order == ["put", "call"] else pairs


def _pairs(table: Table, reading: Reading, has_right: bool) -> list[_Pair]:
    named = {key_of(name)[0]: path_of(field) for field, name in reading.columns.items()}
    paths = [named.get(key_of(name)[0]) or path_of(name) for name in table.header]
    if not (strikes := [position for position, path in enumerate(paths) if path == "option.strike"]):
        return []
    headed = _headed(table)
    pairs = sorted([*headed, *_repeated(table, strikes, headed), *_prefixed(table)], key=lambda pair: pair.call)
    if headed and headed[0].name == "symbol":
        return pairs
    meanings = {path_of(pair.name) or paths[pair.call] or paths[pair.put] for pair in pairs}
    if has_right or not meanings & {"model.volatility", *QUOTES}:
        return []
    for position in set(range(len(paths))) - {k for pair in pairs for k in pair[1:]}:
        if paths[position] in RIGHTS and fits(table, position, "option.right"):
            return []
        if paths[position] == "label" and holds_contracts(table, position):
            return []
    return pairs


def unfolded(table: Table, reading: Reading, *, has_right: bool) -> Table:
    """The table with a row for each option; itself, if it is no such chain, or a parameter gives the right."""
    if not (pairs := _pairs(table, reading, has_right)):
        return table
    paired = {position for pair in pairs for position in pair[1:]}
    shared = [k for k, name in enumerate(table.header) if k not in paired and (name or len(table.sample(k)))]
    rows = table.emptied([*(table.header[k] for k in shared), *(pair.name for pair in pairs), "right"])
    for block in table.frames():
        sides = []
        for right, own in (("call", [pair.call for pair in pairs]), ("put", [pair.put for pair in pairs])):
            cells = [*(pl.col(str(k)) for k in (*shared, *own)), pl.lit(right)]
            sides.append(block.select(LINE, SURPLUS, *(cell.alias(str(k)) for k, cell in enumerate(cells))))
        rows.add(pl.concat(sides).sort(LINE, maintain_order=True))
    side = "left" if pairs[0].call < pairs[0].put else "right"
    rows.warnings.append(f"each line of the chain became two rows, its call and its put; calls were on the {side}")
    return rows
