"""A table of options as blocks of requests.

A field comes from the row's own cell, else from its contract's symbol, a parameter for its underlying, a parameter
for all rows, its market, or the table's title, in that order.
"""

from collections.abc import Iterable, Iterator
from functools import partial

import polars as pl

from app.readers import positions, spots
from app.readers.cells import TOO_MANY, Cells
from app.readers.chains import unfolded
from app.readers.columns import DEFAULT_KINDS, lay_out
from app.readers.expiries import Expiries
from app.readers.fields import BESIDE, MARKET_PATH, MULTIPLIER, QUANTITY
from app.readers.filling import fill_in, has_field, is_filled, with_fault
from app.readers.given_values import GivenValues
from app.readers.markets import IS_FOR_ALL, IS_ON_MARKET, MarketRows, unknown_markets, with_market_column
from app.readers.naming import listed_with_stems, quoted
from app.readers.needs import Needs
from app.readers.nested_fields import with_objects
from app.readers.parameters import Given
from app.readers.quotes import ORIGIN, QuoteColumns, with_quote
from app.readers.sources import source_of
from app.readers.statements import other_tables, ungrouped, without_footer, without_lots
from app.readers.symbols import contracts_of, symbol_columns
from app.readers.titles import Titled, titled_date, titled_spot
from app.tables.reading import Reading
from app.tables.table import Table
from app.tables.words import SHARES
from schemas.base import shortened
from schemas.problem import MAX_ERRORS, RefusedError
from workers.batches.frames import (
    AS_JSON,
    ASK,
    BID,
    FAULT,
    IMPLIED,
    IS_SHARE,
    POSITION_VALUE,
    QUOTE,
    ROW,
    UNDERLYING,
    fault_json,
)
from workers.markets.references import NO_MARKETS, Markets

NO_STYLE = "the table gives no exercise style, so its options are priced as European; set exercise=american if need be"
NO_RATE = fault_json("model.rate", "is empty; write 0 for no interest, or set the parameter rate")
NO_SHARE_PRICE = fault_json(spots.SPOT, "is required for a row of shares")
SOLVED_AMERICANS = 500  # rows in a block, which then takes about as long as a time slice


class OptionTable:
    """Raises `RefusedError` for what spoils the whole table. What spoils a row goes in that row's `fault`."""

    def __init__(self, table: Table, given: Given, reading: Reading, markets: Markets = NO_MARKETS) -> None:
        table = without_lots(without_footer(table))
        ignored = listed_with_stems(reading.ignore)
        symbols = symbol_columns(table, ignored)
        self.source = source_of(table, symbols)
        self.reading = reading.model_copy(update={"timezone": reading.timezone or self.source.zone})
        self.table = unfolded(ungrouped(table, symbols), reading, has_right="option.right" in given.texts)
        if self.table is not table:  # its columns have moved
            symbols = symbol_columns(self.table, ignored)
        self.given, self.is_solving = given, bool(given.asking.solve)
        titled = None if "valuation_date" in given.texts else titled_date(table.titles, self.source, reading)
        self._unknown_markets = partial(unknown_markets, self.table, reading, markets)
        plain, reading = reading, with_market_column(self.table, reading, markets)
        is_given_market = MARKET_PATH in given.texts or MARKET_PATH in given.by_underlying
        has_today = bool(titled) or "valuation_date" in given.texts or is_given_market or reading is not plain
        self.layout = lay_out(self.table, given, reading, self.source, symbols, has_today=has_today)
        self.warnings = [*self.table.warnings, *other_tables(self.table), *self.layout.warnings]
        titled = None if self._has("valuation_date") else titled
        self._market_rows = None
        if is_given_market or MARKET_PATH in self.layout.positions:
            self._market_rows = MarketRows(markets, self.table, self.layout, given, self.source)
        self._titled = self._take_from_title(titled)
        self._cells = Cells(self.table, self.layout, given, self.reading, self.source)
        is_at_close = bool(titled and titled.is_last_close)
        self._expiries = Expiries(given.asking.expiry_time, self.source, self.reading, is_at_close=is_at_close)
        headers = {path: quoted(self.table, [position]) for path, position in self.layout.positions.items()}
        self._quotes = QuoteColumns(self.source, headers)
        self._values = GivenValues(given, self.reading, self.layout.kinds)
        self.has_positions = QUANTITY in self._cells.columns or QUANTITY in given.texts
        self._may_have_shares = self.has_positions or SHARES in self.layout.kinds
        self._remarks: dict[str, None] = {}

    def _take_from_title(self, titled: Titled | None) -> set[str]:
        """What it says stands in for the parameters that were not given. Returns their fields."""
        given, count = set(self.given.texts), len(self.warnings)
        if titled:
            why = ", the last close before the date in the title" if titled.is_last_close else ", as the title says"
            self.given.texts["valuation_date"] = titled.moment.isoformat()
            self.warnings.append(f"the valuation date is {titled.moment.isoformat()}{why}; or set valuation_date")
        if not self._has(spots.SPOT) and (spot := titled_spot(self.table.titles)):
            self.given.texts[spots.SPOT] = spot
            self.warnings.append(f"the spot, {spot}, was read from the lines above the header")
        if self._market_rows:
            self.warnings[count:] = [f"where no market gives one, {said}" for said in self.warnings[count:]]
        return self.given.texts.keys() - given

    @property
    def added(self) -> list[str]:
        """The columns that its results have beyond the usual ones."""
        return [*(IMPLIED if self.is_solving else ()), *[POSITION_VALUE] * self.has_positions]

    @property
    def _needs_underlyings(self) -> bool:
        has_tickers = bool(self.layout.symbols) or self.layout.underlying is not None or self.layout.ticker is not None
        has_one_spot = has_tickers and (spots.SPOT in self.given.texts or MARKET_PATH in self.given.texts)
        return self.is_solving or self._may_have_shares or bool(self.given.by_underlying) or has_one_spot

    def _has(self, path: str) -> bool:
        return path in self.layout.positions or path in self.given.texts

    def _has_terms(self, block: pl.DataFrame) -> bool:
        """Whether the table gives the right, strike and maturity without its symbols."""
        return "option.right=" in block and self._has("option.strike") and self._has("option.maturity")

    def _contracts(self, block: pl.DataFrame, cells: pl.DataFrame) -> pl.DataFrame | None:
        needs_roots = self._needs_underlyings or self._expiries.needs_roots
        if self.layout.symbols and (needs_roots or not self._has_terms(block)):
            return contracts_of((cells[str(k)] for k in self.layout.symbols), self.reading.date_order)
        return None

    def _with_contracts(self, block: pl.DataFrame, contracts: pl.DataFrame) -> pl.DataFrame:
        terms = {
            "option.right=": '"' + contracts["right"] + '"',
            "option.maturity=": '"' + contracts["expiry"] + '"',
            "option.strike": contracts["strike"],
        }
        if self._has_terms(block):  # the symbols then fill only the gaps that parameters leave
            terms = {name: one for name, one in terms.items() if name.removesuffix(AS_JSON) not in self.given.texts}
        return fill_in(block, terms | ({MULTIPLIER: contracts["multiplier"]} if self.has_positions else {}))

    def _read(self, cells: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame | None]:
        """The rows with their own cells and their underlyings, and the contracts in their symbols."""
        contracts = self._contracts(block := self._cells.read(cells), cells)
        if self._needs_underlyings:
            block = positions.with_underlying(
                block, cells, self.layout, None if contracts is None else contracts["root"]
            )
        return block, contracts

    def _read_on_markets(self, cells: pl.DataFrame, rows: MarketRows) -> tuple[pl.DataFrame, pl.DataFrame | None]:
        """Only a first reading shows which cells give way to a market. Those must then spoil or warn of nothing."""
        said, (block, contracts) = dict(self._cells.warnings), self._read(cells)
        placed = rows.placed(block, self._values)
        if (usable := rows.usable(placed, cells)) is not cells:
            self._cells.warnings = said
            block, _ = self._read(usable)
        return rows.with_markets(block, placed), contracts

    def _with_parameters(self, block: pl.DataFrame) -> pl.DataFrame:
        block = self._values.by_underlying(block, (p for p in self.given.by_underlying if p != MARKET_PATH))
        paths = self.given.texts.keys() - {MARKET_PATH}
        if UNDERLYING in block:
            is_for_all = pl.lit(spots.SPOT in paths)
            if self._market_rows:
                is_given = spots.SPOT in paths - self._titled
                is_for_all = pl.when(IS_ON_MARKET).then(pl.col(IS_FOR_ALL) | is_given).otherwise(is_for_all)
            block = block.with_columns((~is_filled(block, spots.SPOT) & is_for_all).alias(spots.IS_DEFAULT))
        if self._market_rows:
            block = self._market_rows.filled(self._values.for_all(block, sorted(paths - self._titled)))
        return self._values.for_all(block, (path for path in self.given.texts if path in paths))

    def _with_shares(self, block: pl.DataFrame, cells: pl.DataFrame) -> pl.DataFrame:
        """Shares have no use for their row's other cells, good or bad, nor for the options' multiplier."""
        may_infer = self.has_positions and "option.strike" not in self.given.texts
        block = positions.with_shares(block, cells, self.layout, may_infer=may_infer)
        is_kept = ~pl.col(IS_SHARE) | pl.col(FAULT).str.contains_any([TOO_MANY, f'"{spots.SPOT}"'])
        block = block.with_columns(pl.when(is_kept).then(FAULT).alias(FAULT))
        return fill_in(block, {MULTIPLIER: block.select(pl.when(IS_SHARE).then(1.0)).to_series()})

    def _requests(self, cells: pl.DataFrame) -> pl.DataFrame:
        block, contracts = self._read_on_markets(cells, self._market_rows) if self._market_rows else self._read(cells)
        block, roots = self._values.for_all(block, DEFAULT_KINDS), None if contracts is None else contracts["root"]
        if contracts is not None:
            block = self._with_contracts(block, contracts)
        if self._may_have_shares:
            block = self._with_shares(block, cells)
        block = self._expiries.timed(with_objects(self._with_parameters(block)), roots)
        if self.has_positions:
            block = positions.with_units(block)
            if roots is not None and not self.source.coins and block[MULTIPLIER].filter(roots != "").has_nulls():
                self._remarks[positions.NO_MULTIPLIER] = None
        return with_quote(block, self.layout.named) if self.is_solving or self._may_have_shares else block

    def _with_spots(self, blocks: list[pl.DataFrame]) -> list[pl.DataFrame]:
        """What one row says of another's spot, which needs the whole table."""
        if self._may_have_shares:
            blocks = spots.with_share_prices(blocks, self.warnings)
        if self.is_solving:
            has_spot = any(block.select(is_filled(block, spots.SPOT).any()).item() for block in blocks)
            has_carry = self._has("model.dividend_yield") or self._has("model.underlying") or self._market_rows
            if not (has_spot and has_carry) and not self.source.coins:  # whose premiums need the spot first
                blocks = spots.with_parity(blocks, self.warnings, has_spot=has_spot)
        self.warnings += spots.one_spot_for_many(blocks, "market" if MARKET_PATH in self.given.texts else "spot")
        present = set(pl.concat(block[UNDERLYING].unique() for block in blocks))
        for path, texts in self.given.by_underlying.items():
            is_unneeded = path == MARKET_PATH and path in self.layout.positions
            if not is_unneeded and (absent := [shortened(symbol) for symbol in texts if symbol not in present]):
                hint = "; column.underlying names their column" * (present == {None})
                self.warnings.append(f"{path} is given for {spots.some_of(absent)}, which no row has{hint}")
        return blocks

    def _finished(self, block: pl.DataFrame) -> pl.DataFrame:
        """With its last faults, and only the columns that pricing needs."""
        is_share = pl.col(IS_SHARE) if IS_SHARE in block else pl.lit(False)
        has_rate = is_filled(block, "model.rate") | is_filled(block, MARKET_PATH)
        block = with_fault(block, ~is_share & has_field("model.rate") & ~has_rate, NO_RATE)
        if IS_SHARE in block:
            block = with_fault(block, is_share & ~(pl.col(spots.SPOT) > 0).fill_null(False), NO_SHARE_PRICE)
        if self.is_solving:
            block = self._quotes.ready(block)
        elif self.source.has_forwards and "model.rate" in block and block["model.rate"].ne(0).any():
            hint = "set underlying=future to price on them as such"
            self._remarks[f"{self.source.name}'s underlying prices are forwards; {hint}"] = None
        if "option.exercise=" in block:  # what a mixed book says of its Asians and barriers goes without saying
            is_needless = ~has_field("option.exercise") & (pl.col("option.exercise=") == '"european"')
            block = block.with_columns(pl.when(~is_needless).then("option.exercise="))
        elif block.select(has_field("option.exercise").any()).item():
            self._remarks[NO_STYLE] = None
        spent = {*BESIDE, *(path + AS_JSON for path in BESIDE), ORIGIN, spots.IS_DEFAULT, IS_FOR_ALL}
        return block.drop(spent - ({QUOTE, BID, ASK} if self.is_solving else set()), strict=False)

    def _numbered(self) -> Iterator[pl.DataFrame]:
        first = 1
        for cells in self.table.frames():
            yield cells.with_row_index(ROW, first)
            first += cells.height

    def _label(self) -> pl.Expr:
        label, position = pl.lit(self.given.texts.get("label"), pl.String), self.layout.positions.get("label")
        return label if position is None else pl.col(str(position)).replace("", None).fill_null(label)

    def blocks(self) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
        """The cells and the requests of each block. A refusal comes after the last, and `warnings` is complete then."""
        needs = Needs(self.table, self.layout, self.given)
        blocks: Iterable[pl.DataFrame] = map(self._requests, self._numbered())
        if self._needs_underlyings:
            blocks = self._with_spots(list(blocks))
        for cells, block in zip(self._numbered(), blocks, strict=True):
            needs.observe(block)
            cells, block = cells.with_columns(label=self._label()), self._finished(block)
            is_slow = (
                self.is_solving and "option.exercise=" in block and (block["option.exercise="] == '"american"').any()
            )
            size = SOLVED_AMERICANS if is_slow else block.height
            yield from zip(cells.iter_slices(size), block.iter_slices(size), strict=True)
        unknown = self._unknown_markets() if needs.lacks_model else []
        if faults := [*unknown, *self.layout.faults, *needs.faults(), *self._cells.faults]:
            raise RefusedError.of(faults[:MAX_ERRORS])
        self.warnings += [*self._cells.warnings, *self._expiries.warnings, *self._quotes.warnings, *self._remarks]
        self.warnings += self._market_rows.warnings if self._market_rows else ()
