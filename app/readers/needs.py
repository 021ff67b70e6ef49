"""Everything that a table lacks, in one refusal that offers the likeliest columns."""

import re
from difflib import SequenceMatcher

import polars as pl

from app.readers.columns import DEFAULT_KINDS, ColumnLayout
from app.readers.contents import fits
from app.readers.fields import QUOTES, fields, key_of, names, path_of
from app.readers.filling import is_filled
from app.readers.naming import MOST_CHOICES, choice_of, quoted
from app.readers.parameters import Given
from app.tables.table import Table
from app.tables.words import SHARES
from schemas.problem import Fault
from workers.batches.frames import MARKET, QUOTE

VANILLA_NEEDS = ("option.maturity", "model.spot", "model.volatility", "option.strike", "option.right")
STATISTICS = re.compile(
    r"^(?:vol|oi|net|delta|gamma|theta|vega|rho|high|low|time)$|volume|open|cha?ng|cost|value|trade"
)
ALIKE = 0.6  # the likeness from which a column is suggested even if its name is known
SUGGESTED = 3  # columns in a message
SHORTEST_CLUE = 2  # letters of a field's name that mean something inside a longer one


def _likeness(key: str, path: str) -> float:
    """Between 0 and 1, or up to 2 if the name contains one of the field's."""
    own = [name for name, (paths, _) in names().items() if paths == [path] and len(name) >= SHORTEST_CLUE]
    return max((name in key and name != key) + SequenceMatcher(None, name, key).ratio() for name in own)


def _is_known(table: Table, position: int) -> bool:
    name = table.header[position]
    return path_of(name) is not None or bool(STATISTICS.search(key_of(name)[0]))


class Needs:
    """Watches a table's blocks for the fields that no column, symbol, title or parameter gave."""

    def __init__(self, table: Table, layout: ColumnLayout, given: Given) -> None:
        self._table, self._layout = table, layout
        had = {*layout.positions, *given.texts}
        needs = list(VANILLA_NEEDS) if layout.kinds - {SHARES} == set(DEFAULT_KINDS.values()) else []
        needs += ["model.rate"] * bool(fields()["model.rate"].owners & layout.kinds)
        if given.asking.solve:
            had |= {"model.volatility", *([QUOTE] if had & set(QUOTES) else [])}
            needs.append(QUOTE)
        self._lacking = [path for path in needs if path not in had]
        self._may_lack_today, self._has_dates = "valuation_date" not in had, False

    def observe(self, block: pl.DataFrame) -> None:
        self._lacking = [path for path in self._lacking if not block.select(is_filled(block, path).any()).item()]
        if MARKET in block and block[MARKET].count():
            self._lacking = [path for path in self._lacking if not path.startswith("model.")]
            self._may_lack_today &= not block.select(is_filled(block, "valuation_date").any()).item()
        self._has_dates |= "option.maturity=" in block and block["option.maturity="].is_not_null().any()
        if "option.maturity" in block and block["option.maturity"].is_not_null().any():
            self._may_lack_today = False

    def _fault(self, path: str, lack: str) -> Fault:
        """Spare columns whose cells fit come first, by the likeness of their names."""
        table, name, taken = self._table, fields()[path].name, set(self._layout.positions.values())
        positions = range(min(len(table.header), MOST_CHOICES))
        spare = (position for position in positions if position not in taken and fits(table, position, path))
        likeness = {position: _likeness(key_of(table.header[position])[0], path) for position in spare}
        fitting = sorted(likeness, key=likeness.__getitem__, reverse=True)
        likely = [position for position in fitting if likeness[position] > ALIKE or not _is_known(table, position)]
        remedy = f"name one with column.{name}=NAME" + f", or set the parameter {name}" * (path != QUOTE)
        remedy += f" (likeliest: {quoted(table, likely[:SUGGESTED])})" if likely else ""
        columns = choice_of(table, dict.fromkeys([*likely, *fitting, *positions]))
        return Fault(field=path, message=f"{lack}; add one, {remedy}", columns=columns)

    @property
    def lacks_model(self) -> bool:
        return any(path.startswith("model.") for path in self._lacking)

    def faults(self) -> list[Fault]:
        lacks = {path: f"the table has no {fields()[path].name} column" for path in self._lacking}
        if QUOTE in lacks:
            lacks[QUOTE] = "the table has no column of bids and asks, mids, prices or last prices to solve from"
        if "model.volatility" in lacks and any(path_of(name) in QUOTES for name in self._table.header):
            lacks["model.volatility"] += " (solve=volatility would find it from the quotes)"
        if self._may_lack_today and self._has_dates:
            lacks["valuation_date"] = "is required, since the maturities are dates, and has no column"
        return [self._fault(path, lack) for path, lack in lacks.items()]
