"""A table's rows as one chain."""

import polars as pl

from app.readers.batch import BatchOutline
from app.readers.calibration.carry import chain_fields
from app.readers.calibration.contracts import ROOT, of_one_underlying, one_root_a_maturity, only_vanillas
from app.readers.calibration.grids import MONEYNESS
from app.readers.calibration.moments import at_one_moment, with_years
from app.readers.calibration.parameters import values_by_name
from app.readers.calibration.premiums import INDEX, VOLATILITY, in_strike_units, with_premiums
from app.readers.calibration.rows import LEFT_OUT, ReadQuotes, check_some_are_left
from app.readers.columns import ColumnLayout
from app.readers.fields import INDEX_NAMES, QUOTES, ROOT_NAMES, key_of, keys_of, path_of
from app.readers.naming import listed, position_of, quoted
from app.readers.needs import Needs
from app.readers.option_tables import OptionTable
from app.readers.parameters import Given
from app.readers.symbols import TICKER
from app.tables.numbers import numbers_of, without_missing
from app.tables.reading import Reading
from app.tables.table import Table
from schemas.base import shortened
from schemas.problem import MAX_ERRORS, Fault, RefusedError
from workers.batches.frames import FAULT, QUOTE, ROW, UNDERLYING, with_nulls
from workers.batches.vanillas import DATES

SIDE_NAMES = [f"{s}_iv iv_{s} {s}_vol vol_{s} {s}_volatility {s}_implied_volatility" for s in ("bid", "ask")]
ROOT_IN_LABEL = r"^([A-Z]+\d?) +\d{6}[CP]\d+$"  # OptionMetrics leaves the noughts off a strike: SPXW 200117C3000000
NUMBERS = ("model.spot", "model.rate", "model.dividend_yield", VOLATILITY, "option.strike", "option.maturity", *QUOTES)
WORDS = ("option.type=", "option.right=", "option.exercise=", *DATES)
FAULTS = pl.List(pl.Struct({"field": pl.String, "message": pl.String}))


class _QuoteNeeds(Needs):
    """A chain needs no spot or rate, and a volatility no right."""

    def __init__(self, table: Table, layout: ColumnLayout, given: Given) -> None:
        super().__init__(table, layout, given)
        had = {*layout.positions, *given.texts}
        needs = ["option.maturity", "option.strike", *["option.right"] * (VOLATILITY not in had)]
        needs += [QUOTE] * had.isdisjoint((*QUOTES, VOLATILITY))
        self._lacking = [path for path in needs if path not in had]

    def _fault(self, path: str, lack: str) -> Fault:
        no_quotes = "the table has no column of bids and asks, prices or implied volatilities (column.volatility=NAME)"
        return super()._fault(path, no_quotes if path == QUOTE else lack)


def _volatility_sides(table: Table, reading: Reading) -> list[str]:
    """The names of its columns of bid and ask volatilities, if it has no other quotes."""
    found = [name for side in SIDE_NAMES for name in table.header if key_of(name)[0] in keys_of(side)]
    has_others = any(path_of(name) in (VOLATILITY, *QUOTES) for name in (*table.header, *reading.columns))
    return found if len(found) == len(SIDE_NAMES) and not has_others else []


class QuoteTable(OptionTable):
    """Its cells, symbols, parameters and titles are read as a batch's are."""

    def __init__(self, table: Table, given: Given, reading: Reading) -> None:
        self._volatility_sides = _volatility_sides(table, reading)
        if self._volatility_sides:
            named = reading.columns | {"volatility": self._volatility_sides[0]}
            reading = reading.model_copy(update={"columns": named})
        if MONEYNESS in table.header:
            reading = reading.model_copy(update={"ignore": ",".join(filter(None, [reading.ignore, MONEYNESS]))})
        super().__init__(table, given, reading)
        self._may_have_shares = False  # they keep their type, for which they are set aside

    @property
    def _needs_underlyings(self) -> bool:
        return True

    def _with_contracts(self, block: pl.DataFrame, contracts: pl.DataFrame) -> pl.DataFrame:
        return super()._with_contracts(block, contracts).with_columns(contracts["root"].alias(ROOT))

    def _requests(self, cells: pl.DataFrame) -> pl.DataFrame:
        block = super()._requests(cells)
        if self._volatility_sides:
            block = self._with_mid_volatility(block, cells)
        roots = [block[ROOT]] if ROOT in block else []
        roots.append(cells.with_columns(label=self._label())["label"].str.extract(ROOT_IN_LABEL))
        for position in (self._named(ROOT_NAMES), self.layout.underlying, self.layout.ticker):
            if position is not None:  # a ticker's column may hold each contract's own name, which is no root
                texts = without_missing(cells[str(position)].str.strip_chars()).str.to_uppercase()
                roots.append(texts.set(~texts.str.contains(TICKER).fill_null(False), None))
        index = self._named(INDEX_NAMES) if self.source.has_forwards else None
        return block.with_columns(
            pl.coalesce(*roots, UNDERLYING).alias(ROOT),
            pl.lit(
                None if index is None else numbers_of(cells[str(index)], self.table.dialect.decimal), pl.Float64
            ).alias(INDEX),
        )

    def _with_mid_volatility(self, block: pl.DataFrame, cells: pl.DataFrame) -> pl.DataFrame:
        """The bid's was read as the volatility, and the ask's is read in the same way."""
        position = position_of(self.table, self._volatility_sides[1], VOLATILITY)
        asks = self._cells.columns[VOLATILITY].read(cells[str(position)]).get(VOLATILITY)
        return with_nulls(block, VOLATILITY).with_columns((pl.col(VOLATILITY) + pl.lit(asks, pl.Float64)) / 2)

    def _named(self, names: str) -> int | None:
        keys = keys_of(names) - listed(self.reading.ignore)
        return next((k for k, name in enumerate(self.table.header) if key_of(name)[0] in keys), None)

    def _percent_faults(self) -> list[Fault]:
        """A batch would price the few rows that are low enough to be fractions. A fit to those would be nonsense."""
        column = self._cells.columns.get(VOLATILITY)
        if not (column and column.seems_percent):
            return []
        name = shortened(column.name)
        remedy = f"set percent={name}, or write them with % if they are truly so high"
        return [Fault(field="percent", message=f"column '{name}' seems to hold percentages; {remedy}")]

    def _rows(self) -> pl.DataFrame:
        """Every row, with its faults as its reason to be left out."""
        rows = pl.concat(map(self._requests, self._numbered()), how="diagonal")
        needs = _QuoteNeeds(self.table, self.layout, self.given)
        needs.observe(rows)
        if faults := [*self.layout.faults, *needs.faults(), *self._cells.faults, *self._percent_faults()]:
            raise RefusedError.of(faults[:MAX_ERRORS])
        columns = {path: f"column {quoted(self.table, [k])}" for path, k in self.layout.positions.items()}
        first = pl.format("[{}]", FAULT).str.json_decode(FAULTS).list.first().struct
        reason = pl.format("{}: {}", first.field("field").replace(columns), first.field("message"))
        return with_nulls(rows, *NUMBERS, *WORDS).with_columns(reason.alias(LEFT_OUT))

    def read(self, symbol: str | None) -> ReadQuotes:
        """`symbol` picks one of several underlyings. Raises `RefusedError` for what spoils the whole table."""
        rows, given = only_vanillas(self._rows()), values_by_name(self.given, self.reading)
        warnings = [*self.warnings, *self._cells.warnings, *self._expiries.warnings]
        warnings += ["each volatility is the middle of the bid's and the ask's"] * bool(self._volatility_sides)
        if (unread := rows.drop_nulls(LEFT_OUT)).height:
            row, reason = unread.select(ROW, LEFT_OUT).row(0)
            warnings.append(f"{unread.height:,} rows were unreadable or no vanillas, such as row {row}: {reason}")
        rows = with_premiums(rows, self.table, self.layout, warnings)
        rows = of_one_underlying(rows, symbol, warnings)
        check_some_are_left(rows)
        rows, dates = at_one_moment(rows, given.get("valuation_date"), warnings)
        rows = one_root_a_maturity(with_years(rows, dates), warnings)
        check_some_are_left(rows)
        fields = chain_fields(rows, dates, self.source, given, warnings)
        rows = in_strike_units(rows, self.source, fields.spot, warnings)
        outline = BatchOutline(header=self.table.header, dialect=self.table.dialect, positions=self.layout.positions)
        cells = [block.with_columns(label=self._label()) for block in self._numbered()]
        return ReadQuotes(fields, rows, warnings, outline, cells)
