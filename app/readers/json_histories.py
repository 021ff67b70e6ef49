"""Price histories written as JSON."""

from typing import IO, Any

import numpy as np
import polars as pl

from app.readers.histories import History, days_of
from app.readers.json_tables import flat_names
from app.tables.documents import items_of
from app.tables.reading import Reading
from app.tables.table import Table, from_objects
from schemas.base import shortened
from schemas.problem import RefusedError

LARGEST_PRICE = 1e300


def _is_by_date(lists: list[list[Any]], names: Any, dates: Any) -> bool:
    """Whether each list is one date's prices. With no other clue, there are more dates than assets."""
    if dates:
        return len(lists) == len(dates)
    return len(lists[0]) == len(names) if names else len(lists) > len(lists[0])


def _columns_of(prices: Any, names: Any, dates: Any) -> dict[str, Any]:
    """By asset, from one list, a list for each date or for each asset, or an object of lists."""
    if isinstance(prices, list) and prices and all(isinstance(row, list) for row in prices):
        if len({len(row) for row in prices}) > 1:
            raise RefusedError("prices", "has lists of different lengths; write null for a missing price")
        series = [list(column) for column in zip(*prices, strict=True)] if _is_by_date(prices, names, dates) else prices
    elif isinstance(prices, list):
        series = [prices]
    elif isinstance(prices, dict) and prices and all(isinstance(column, list) for column in prices.values()):
        return prices
    else:
        raise RefusedError("prices", "should be a list, a list for each date, or an object with a list for each asset")
    names = names or [f"asset {k}" for k in range(len(series))]
    if len(names) != len(series) or len(set(map(str, names))) != len(names):
        raise RefusedError("assets", f"should be {len(series)} different names")
    return dict(zip(map(str, names), series, strict=True))


def _is_price(entry: Any) -> bool:
    """Null, NaN and 0 stand for a missing one."""
    return entry is None or (type(entry) in (int, float) and not (entry < 0 or entry > LARGEST_PRICE))


def json_histories(stream: IO[str], reading: Reading) -> tuple[list[History] | Table, dict[str, Any]]:
    """The histories in a JSON object with its other fields, or the table in a list of flat objects."""
    items = [item for _, item in items_of(stream)]
    if refusal := next((item for item in items if isinstance(item, RefusedError)), None):
        raise refusal
    if len(items) > 1 and isinstance(items[0], dict):
        return from_objects(items, flat_names(stream) or [""]), {}
    document = dict(items[0]) if len(items) == 1 and isinstance(items[0], dict) else {"prices": items}
    dates, names = document.pop("dates", None), document.pop("assets", None)
    for field, value in (("dates", dates), ("assets", names)):
        if not isinstance(value, list | None):
            raise RefusedError(field, "should be a list")
    lists = {
        name: document.pop(name)
        for name in list(document)
        if "prices" not in document and isinstance(document[name], list)
    }
    days = None
    if dates is not None:
        found = days_of(pl.Series([shortened(str(text)) for text in dates], dtype=pl.String), "dates", reading)
        if found.null_count():
            raise RefusedError("dates", f"entry [{found.is_null().arg_max()}] is not a date")
        days = found.to_numpy()
    histories: list[History] = []
    count = None if days is None else len(days)
    for name, prices in _columns_of(document.pop("prices", lists), names, dates).items():
        name = shortened(name)
        if not all(map(_is_price, prices)):
            raise RefusedError("prices", f"of '{name}' should be numbers above 0, or null")
        count = len(prices) if count is None else count
        if len(prices) != count:
            raise RefusedError("prices", f"of '{name}' should have one entry for each date")
        histories.append(History(name, days, np.array([price or np.nan for price in prices], dtype=float)))
    return histories, document
