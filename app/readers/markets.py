"""The rows of a table that are on a market, and what they take from it."""

from collections.abc import Sequence
from typing import Any

import polars as pl
from pydantic_core import from_json, to_json

from app.readers.columns import ColumnLayout
from app.readers.fields import MARKET_PATH, key_of
from app.readers.filling import fill_in, is_filled
from app.readers.given_values import GivenValues
from app.readers.naming import listed, quoted
from app.readers.parameters import Given
from app.readers.sources import Source
from app.readers.values import markets_in
from app.tables.numbers import without_missing
from app.tables.reading import Reading
from app.tables.table import Table
from app.tables.writing import distinct_names
from schemas.implied_volatility import INVERTIBLE
from schemas.limits import MAX_MARKETS
from schemas.problem import Fault, RefusedError
from workers.batches.frames import AS_JSON, FAULT, MARKET, fault_json, with_nulls
from workers.markets.references import Markets, names_in

KIND, SPOT, VOLATILITY, TODAY = "model.type=", "model.spot", "model.volatility", "valuation_date="
IS_ON_MARKET = pl.col(MARKET).is_not_null()
IS_FOR_ALL = "market.is_default"  # it is the one that was given for every row
KEEPS_TYPE = "market.keeps_type"  # no cell or parameter gives another
OWN_MODELS = "rows that name a model of their own were not priced on the market that the parameter gives"
LENT = {SPOT: pl.Float64, SPOT + AS_JSON: pl.String, TODAY: pl.String, KIND: pl.String, FAULT: pl.String}


def _names_under(table: Table, position: int) -> list[str]:
    """None of them if they are too many to be markets."""
    cells = without_missing(table.distinct(position)).drop_nulls().sort()
    return [name for cell in cells for name in names_in(markets_in(cell))] if len(cells) <= MAX_MARKETS else []


def _column_called_market(table: Table, reading: Reading) -> int | None:
    keys, named = [key_of(name)[0] for name in table.header], {name.strip() for name in reading.columns.values()}
    is_placed = any(field.lower() in ("market", MARKET_PATH) for field in reading.columns)
    if "market" not in keys or "market" in listed(reading.ignore) or is_placed:
        return None
    return None if table.header[position := keys.index("market")] in named else position


def with_market_column(table: Table, reading: Reading, markets: Markets) -> Reading:
    """A column called "Market" may hold exchanges, so it counts only if some cell of it names a market."""
    position = _column_called_market(table, reading)
    if position is None or not any(map(markets.has, _names_under(table, position))):
        return reading
    return reading.model_copy(update={"columns": reading.columns | {"market": distinct_names(table.header)[position]}})


def unknown_markets(table: Table, reading: Reading, markets: Markets) -> list[Fault]:
    """For a table that lacks what a market would give: why its column of that name gave none."""
    position = _column_called_market(table, reading)
    try:
        for name in [] if position is None else _names_under(table, position)[:1]:
            markets.named(name)
    except RefusedError as refusal:
        return refusal.problem.errors
    return []


def check_given_markets(given: Given, markets: Markets) -> None:
    """Raises `RefusedError` if a parameter names a market that does not exist."""
    for text in (given.texts.get(MARKET_PATH), *given.by_underlying.get(MARKET_PATH, {}).values()):
        if text:
            markets.named(markets_in(text))


class MarketRows:
    """Fills in the rows on markets. `warnings` says which of the table's columns beat them, and which gave way."""

    def __init__(self, markets: Markets, table: Table, layout: ColumnLayout, given: Given, source: Source) -> None:
        self._markets, self._table, self._layout, self._given, self._source = markets, table, layout, given, source
        self._lent: dict[str, dict[str, Any]] = {}
        self.warnings: dict[str, None] = {}

    def _lent_by(self, reference: str) -> dict[str, Any]:
        try:
            market = self._markets.named(from_json(reference))
        except RefusedError as refusal:
            return {KIND: '"black_scholes"', FAULT: fault_json(MARKET_PATH, refusal.problem.errors[0].message)}
        kind = "black_scholes" if self._given.asking.solve and market.type not in INVERTIBLE else market.type
        spot = market.fields.get("spot")
        number, spots = (None, spot) if isinstance(spot, list) else (spot, None)
        texts = {KIND: kind, TODAY: market.valuation_date, SPOT + AS_JSON: spots}
        return {name: to_json(value).decode() for name, value in texts.items() if value} | {SPOT: number}

    def _columns(self, block: pl.DataFrame, names: Sequence[str]) -> dict[str, pl.Series]:
        """What each row's market has for these columns."""
        references = block[MARKET].drop_nulls().unique().to_list()
        self._lent |= {one: self._lent_by(one) for one in references if one not in self._lent}
        tables = {name: {one: self._lent[one].get(name) for one in references} for name in names}
        return {
            name: block[MARKET].replace_strict(table, default=None, return_dtype=LENT[name])
            for name, table in tables.items()
            if any(value is not None for value in table.values())
        }

    def _giving_way(self) -> dict[str, tuple[pl.Expr, str]]:
        """By field: the rows whose cell would spoil their market, and why."""
        is_smile = ~pl.col(KIND).is_in([f'"{kind}"' for kind in INVERTIBLE]) & pl.col(KEEPS_TYPE)
        found = {VOLATILITY: (is_smile, "has its own volatility; set model=black_scholes to price at the column's")}
        if self._source.has_forwards:
            found[SPOT] = (pl.lit(True), f"has its own spot, and {self._source.name}'s underlying prices are forwards")
        return {path: why for path, why in found.items() if path in self._layout.positions.keys() - self._layout.named}

    def placed(self, block: pl.DataFrame, values: GivenValues) -> pl.DataFrame:
        """Each row's market and type. A parameter's market is for the rows that name no model of their own."""
        block = with_nulls(block, MARKET, KIND)
        each = values.by_underlying(block, [MARKET_PATH])
        given, has_model = values.for_all(each, [MARKET_PATH])[MARKET], block[KIND].is_not_null()
        if (has_model & given.is_not_null() & block[MARKET].is_null()).any():
            self.warnings[OWN_MODELS] = None
        rows = block.select(pl.col(MARKET).fill_null(pl.when(~has_model).then(given)), KIND)
        keeps_type = IS_ON_MARKET & ~pl.lit(has_model) & ("model.type" not in self._given.texts)
        return rows.with_columns(
            pl.when(keeps_type).then(self._columns(rows, [KIND]).get(KIND)).otherwise(KIND).alias(KIND),
            (IS_ON_MARKET & each[MARKET].is_null()).alias(IS_FOR_ALL),
            keeps_type.alias(KEEPS_TYPE),
        )

    def usable(self, placed: pl.DataFrame, cells: pl.DataFrame) -> pl.DataFrame:
        """The cells without those that give way; the very same frame if none does."""
        for path, (where, why) in self._giving_way().items():
            position = self._layout.positions[path]
            if (is_blank := placed.select((IS_ON_MARKET & where).fill_null(False)).to_series()).any():
                cells = cells.with_columns(cells[str(position)].set(is_blank, None))
                self.warnings[f"column {quoted(self._table, [position])} was not used on a market that {why}"] = None
        return cells

    def with_markets(self, block: pl.DataFrame, placed: pl.DataFrame) -> pl.DataFrame:
        """Of a block that holds only its own cells, which then override its markets."""
        block = block.with_columns(placed.drop(KEEPS_TYPE))
        for path, position in self._layout.positions.items():
            is_a_models = (path.startswith("model.") and path not in (MARKET_PATH, "model.type")) or path == TODAY[:-1]
            if is_a_models and block.select((IS_ON_MARKET & is_filled(block, path)).any()).item():
                name = quoted(self._table, [position])
                self.warnings[f"column {name} overrides the market's {path.removeprefix('model.')}"] = None
        return block

    def filled(self, block: pl.DataFrame) -> pl.DataFrame:
        """With the spots and dates that shares and expiries need. The rest is put in place when a row is priced."""
        lent = self._columns(block, [SPOT, SPOT + AS_JSON, TODAY, FAULT])
        if FAULT in lent:
            block = block.with_columns(block[FAULT].fill_null(lent[FAULT]))
        return fill_in(block, lent)
