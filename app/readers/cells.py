"""A block's cells as the values of their fields, by the conventions of each whole column."""

from functools import partial
from itertools import chain

import polars as pl

from app.readers import fields as known
from app.readers.columns import ColumnLayout
from app.readers.fields import BESIDE, QUOTES, fields, key_of, keys_of, path_of
from app.readers.naming import listed, listed_with_stems
from app.readers.parameters import Columns, Given
from app.readers.sources import Source
from app.readers.values import DATED, Column
from app.tables.dates import date_order
from app.tables.numbers import LIST_SEPARATOR, decimal_marks, numbers_of
from app.tables.reading import Reading
from app.tables.table import SURPLUS, Table
from app.tables.words import word_of
from schemas.base import shortened
from schemas.problem import Fault, RefusedError
from schemas.registry import SIGNED_MODELS
from schemas.times import DAYS_PER_YEAR
from workers.batches.frames import AS_JSON, ASK, BID, FAULT, ROW, fault_json

SUSPECT = {"model.volatility": 5.0, "model.rate": 0.5, "model.dividend_yield": 0.5}  # allowed, but likely percentages
SUSPECT |= {"model.quanto.volatility": 5.0, "model.quanto.rate": 0.5}
PLACEHOLDER_DIGITS = 1e-6  # to which a file may have rounded one
TOO_MANY = fault_json("row", "has more cells than the header; a delimiter inside a cell needs quotes around the cell")
PLACEHOLDER = fault_json("model.volatility", "is a placeholder for an option that has no quotes")


class Cells:
    """`faults` lists what the table leaves open, and `warnings` what looks wrong in the blocks read so far."""

    def __init__(self, table: Table, layout: ColumnLayout, given: Given, reading: Reading, source: Source) -> None:
        self.table, self.layout, self.reading, self.source = table, layout, reading, source
        self.faults: list[Fault] = []
        self.warnings: dict[str, None] = {}
        self._model = word_of("model.type", given.texts.get("model.type", ""))  # of the rows that name none
        # A calibration would take an unreadable bid for no bid, so there it spoils the row.
        self._harmless = set(BESIDE) - ({BID, ASK} if given.is_calibrating else set())
        self._in_percent = self._percent_keys()
        self.columns = {path: self._column(path, k) for path, k in layout.positions.items() if path != "label"}
        self._settle_marks(is_solving=bool(given.asking.solve) or given.is_calibrating)
        self._settle_dates(given.texts.get("day_count", ""))
        if source.scales_strikes and reading.strike_scale is None:
            hint = "set strike_scale=0.001 if these are, or strike_scale=1"
            self.faults.append(Fault(field="strike_scale", message=f"{source.name} gives strikes times 1000; {hint}"))

    def _percent_keys(self) -> set[str]:
        keys = {key_of(name)[0] for name in (*self.table.header, *(fields()[p].name for p in self.layout.positions))}
        found = set()
        for name in filter(listed, self.reading.percent.split(",")):
            spellings = listed(name) & keys or listed_with_stems(name) & keys
            if not spellings:
                self.faults.append(Fault(field="percent", message=f"names no column of the table: {shortened(name)}"))
            found |= spellings
        return found

    def _column(self, path: str, position: int) -> Column:
        name = self.table.header[position]
        key, unit = key_of(name)
        is_listed = bool(self._in_percent & {key, key_of(fields()[path].name)[0]})
        is_marked = key in known.PERCENT_NAMES or any(sign in unit for sign in ("%", "pct", "perc"))
        if (is_sources := key in keys_of(self.source.percent)) and not is_listed:
            self.warnings[f"column '{shortened(name)}' was read as percentages, as {self.source.name} writes it"] = None
        return Column(
            fields()[path],
            name,
            self.reading,
            in_percent=is_listed or is_marked or is_sources,
            in_days=path == "option.maturity" and (key.startswith(known.DAY_NAMES) or "days" in unit),
            is_implied=path == "model.volatility" and (is_sources or key.startswith(known.IMPLIED_NAMES)),
            scale=(self.reading.strike_scale or 1.0) if path == "option.strike" else 1.0,
            all_cells=partial(self.table.column, position),
            kinds=self.layout.kinds,
        )

    def _mark(self, paths: list[str]) -> list[Fault]:
        """Give these columns their decimal marks, or say what leaves one in doubt."""
        positions = self.layout.positions
        try:
            marks, decimal = decimal_marks(self.table, (positions[path] for path in paths), self.reading)
        except RefusedError as refusal:
            return refusal.problem.errors
        self.table.dialect = self.table.dialect._replace(decimal=decimal)
        for path in paths:
            self.columns[path].decimal = marks[positions[path]]
        return []

    def _settle_marks(self, *, is_solving: bool) -> None:
        """Prices do not wait on a quantity's doubtful comma: it is left unread, with a warning."""
        numeric = [path for path, column in self.columns.items() if column.is_numeric]
        spare = [path for path in numeric if path in BESIDE and not (is_solving and path in QUOTES)]
        if (doubts := self._mark(numeric)) and spare:
            self.warnings[f"positions were not valued: {doubts[0].message}"] = None
            self.columns = {path: column for path, column in self.columns.items() if path not in spare}
            doubts = self._mark([path for path in numeric if path not in spare])
        self.faults += doubts

    def _settle_dates(self, day_count: str) -> None:
        table, positions = self.table, self.layout.positions
        counts = table.distinct(positions["day_count"]).to_list() if "day_count" in positions else [""]
        years = {DAYS_PER_YEAR.get(word_of("day_count", count or day_count), 365) for count in counts}
        for path, column in self.columns.items():
            column.days_per_year = min(years) if len(years) == 1 else None
            if path in DATED:
                texts = (
                    cells.filter(cells.cast(pl.Float64, strict=False).is_null()).drop_nulls().unique()
                    for cells in table.column(positions[path])
                )
                items = (item.strip() for text in chain.from_iterable(texts) for item in text.split(LIST_SEPARATOR))
                try:
                    column.date_order = date_order(items, column.name, self.reading.date_order)
                except RefusedError as refusal:
                    self.faults += refusal.problem.errors

    def _placeholders(self, cells: pl.DataFrame, volatilities: pl.Series) -> pl.Expr:
        asks = [k for k, name in enumerate(self.table.header) if path_of(name) == "quote.ask"]
        has_ask = pl.any_horizontal(False, *(numbers_of(cells[str(k)], ".").fill_null(0.0) > 0 for k in asks))
        is_one = pl.any_horizontal((volatilities - one).abs() < PLACEHOLDER_DIGITS for one in self.source.placeholders)
        return pl.when(is_one & ~has_ask).then(pl.lit(PLACEHOLDER))

    def _fractions(self, path: str, columns: Columns) -> pl.Series:
        """A field's numbers, without the volatilities that are in price units."""
        if path != "model.volatility" or not self.layout.kinds & SIGNED_MODELS:
            return columns[path]
        models = columns.get("model.type=", pl.Series(dtype=pl.String).clear(len(columns[path])))
        return columns[path].filter(~models.str.strip_chars('"').fill_null(self._model).is_in(SIGNED_MODELS))

    def _look_over(self, path: str, values: pl.Series) -> None:
        if (values >= SUSPECT[path]).any():
            column, name = self.columns[path], shortened(self.columns[path].name)
            advice = (
                f"if it holds percentages, set percent={name}" if column.seems_percent else "check its highest cells"
            )
            self.warnings[f"column '{name}' reaches {100 * SUSPECT[path]:g} % or more; {advice}"] = None

    def read(self, cells: pl.DataFrame) -> pl.DataFrame:
        """A block with `row` and `fault`. A bad quote is no quote, and a bad quantity spoils only the position."""
        columns: Columns = {}
        faults: list[pl.Expr] = [pl.when(pl.lit(cells[SURPLUS]).is_not_null()).then(pl.lit(TOO_MANY))]
        for path, column in self.columns.items():
            found = column.read(cells[str(self.layout.positions[path])])
            if path in self._harmless and (unread := found.pop(FAULT, None)) is not None and path not in QUOTES:
                found[path] = found.get(path, unread.clear(len(unread)).cast(pl.Float64)).set(
                    unread.is_not_null(), float("nan")
                )
            for name, values in found.items():
                if name == FAULT:
                    faults.append(pl.lit(values))
                elif name in columns:  # the type's column gave it too
                    clash = fault_json(name.removesuffix(AS_JSON), "differs from what the type column says")
                    faults.append(pl.when(pl.lit(columns[name] != values)).then(pl.lit(clash)))
                    columns[name] = columns[name].fill_null(values)
                else:
                    columns[name] = values
        for path in SUSPECT.keys() & columns.keys():
            self._look_over(path, self._fractions(path, columns))
        if self.source.placeholders and "model.volatility" in columns:
            faults.append(self._placeholders(cells, columns["model.volatility"]))
        fault = pl.concat_str(faults, separator=",", ignore_nulls=True).replace("", None)
        return cells.select(ROW).with_columns(fault.alias(FAULT), **columns)
