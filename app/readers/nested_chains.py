"""A table inside a JSON document: a chain nested by side, expiry or strike, or a data frame written by columns."""

import re
from collections.abc import Iterator
from typing import Any

from app.readers.fields import BESIDE, TICKER_NAMES, UNDERLYING_NAMES, key_of, keys_of, path_of
from app.readers.sources import REPEATED_PARTS, SOURCES
from app.tables.delimited import check_width
from app.tables.table import Table, check_rows, from_objects

Json = dict[str, Any]
SIDE = re.compile(r"(call|put)(?:s|options?|expdatemap)?|([cp])e?")
EXPIRY = re.compile(r"(\d{4}-\d\d-\d\d)(?::-?\d+)?")  # Schwab adds the days to it
STRIKE = re.compile(r"\d{1,7}(?:\.\d+)?")
SYMBOL = re.compile(r"\d{6}[CP]\d{8}$|-\d{1,2}[A-Z]{3}\d\d-[\d.d]+-[CP]$")
TICKERS = keys_of(f"{UNDERLYING_NAMES} {TICKER_NAMES}")
SOURCES_NAMES = {key_of(name)[0]: path for source in SOURCES for name, path in source.columns.items()}
OF_THE_MARKET = ("model.spot", "valuation_date", "underlying")  # all that is taken from an object beside the chain
OWN_DETAILS = "details"  # Polygon's terms of a contract


def is_request(item: Any) -> bool:
    return isinstance(item, dict) and any(isinstance(item.get(part), dict) for part in ("option", "model"))


def _meaning(name: str) -> str | None:
    key = key_of(name)[0]
    return "underlying" if key in TICKERS else path_of(name) or SOURCES_NAMES.get(key)


def _scalars(node: Json) -> Json:
    return {name: value for name, value in node.items() if not isinstance(value, dict | list)}


def _details(node: Json) -> Json:
    """The scalars of the objects that it holds."""
    found: Json = {}
    for name, child in node.items():
        if isinstance(child, dict) and not said_by(name):
            prefix = "underlying " if name.lower().startswith("underlying") else ""
            found |= {prefix + own: value for own, value in _scalars(child).items()}
    return found


def said_by(name: str) -> Json:
    """What a name says of the contracts under it."""
    if side := SIDE.fullmatch(key_of(name)[0]):
        return {"right": "call" if side[0][0] == "c" else "put"}
    if expiry := EXPIRY.fullmatch(name):
        return {"expiry": expiry[1]}
    return {"strike": name} if STRIKE.fullmatch(name) else {}


def _handed_down(node: Json) -> Json:
    """What an object says for all the contracts inside it. Its own quotes and name are the underlying's."""
    keys = {key_of(name)[0] for name in node}
    dummies = {key for source in SOURCES if keys_of(source.marks) <= keys for key in keys_of(source.dummies)}
    beside = {name: value for name, value in _details(node).items() if _meaning(name) in OF_THE_MARKET}
    return {
        "underlying" if _meaning(name) == "underlying" else name: value
        for name, value in (beside | _scalars(node)).items()
        if _meaning(name) not in (None, "label", "option.type", *BESIDE) and key_of(name)[0] not in dummies
    }


def _is_contract(cells: Json, above: Json, is_keyed: bool) -> bool:
    if any(path_of(name) == "option.strike" for name in cells):
        return True
    if is_keyed and "right" in above and any(path_of(name) == "option.strike" for name in above):
        return bool(cells)
    return any(isinstance(value, str) and SYMBOL.search(value[-40:]) for value in cells.values())


def _contracts(node: Any, above: Json, is_keyed: bool = False) -> Iterator[tuple[Json, Json]]:
    """Each contract's own cells, with those that it inherits."""
    if isinstance(node, list):
        for item in node:
            yield from _contracts(item, above, is_keyed)
    elif isinstance(node, dict) and not is_request(node):
        children = {name: child for name, child in node.items() if isinstance(child, dict | list) and child}
        inner, has_any = above | _handed_down(node) if children else above, False
        for name, child in children.items():
            if name not in (*REPEATED_PARTS, OWN_DETAILS) and not name.lower().startswith("underlying"):
                for contract in _contracts(child, inner | (said := said_by(name)), bool(said)):
                    has_any = True
                    yield contract
        if not has_any and _is_contract(cells := _details(node) | _scalars(node), above, is_keyed):
            yield cells, above


def _chain(document: Any) -> tuple[list[Json], list[str]]:
    """A field that contracts have is never inherited, since what stands above may be a dummy.

    The exception is an expiry that names their list: it is a date, where their own may be a count of days.
    """
    contracts = []
    for contract in _contracts(document, {}):
        contracts.append(contract)
        check_rows(len(contracts))
    own, above = (dict.fromkeys(name for contract in contracts for name in contract[k]) for k in (0, 1))
    check_width(len(own))
    had = {path_of(name) or name for name in own}
    inherited = [name for name in above if name not in own and (name == "expiry" or (path_of(name) or name) not in had)]
    return [above | cells for cells, above in contracts], [*inherited, *own]


def _by_columns(document: Any) -> tuple[list[Json], list[str]] | None:
    """As pandas writes a frame: by column, or as `columns` and `data`."""
    if not isinstance(document, dict):
        return None
    names, rows = document.get("columns"), document.get("data")
    if isinstance(names, list) and isinstance(rows, list) and all(isinstance(row, list) for row in rows):
        names = list(map(str, names))
        return [dict(zip(names, row, strict=False)) for row in rows], names
    columns = [dict(enumerate(column)) if isinstance(column, list) else column for column in document.values()]
    if sum(path_of(name) is not None for name in document) > 1 and not is_request(document):
        if all(isinstance(column, dict) and column.keys() == columns[0].keys() for column in columns):
            check_width(len(columns))
            return [dict(zip(document, (one[k] for one in columns), strict=True)) for k in columns[0]], list(document)
    return None


def table_in(document: Any) -> Table | None:
    """None if it holds none. The names at its top serve as titles, by which its source is known."""
    rows, names = _by_columns(document) or _chain(document)
    if not rows or not names:
        return None
    table = from_objects(rows, names)
    table.titles += [[name] for name in document] if isinstance(document, dict) else []
    return table if table.rows else None
