"""Which column of a table fills which field."""

from typing import NamedTuple

from app.readers import fields as known
from app.readers.contents import fits, holds_counts, holds_dates, holds_only
from app.readers.fields import BESIDE, QUANTITY, QUOTES, Field, fields, key_of, keys_of, misspelling_of, names, path_of
from app.readers.naming import SYMBOL, UNDERLYING, choice_of, listed, listed_with_stems, named_columns, quoted
from app.readers.parameters import Given
from app.readers.sources import Source
from app.readers.symbols import holds_contracts
from app.tables.reading import Reading
from app.tables.table import Table
from app.tables.words import SHARES, word_of
from schemas.base import shortened
from schemas.problem import Fault, RefusedError

DEFAULT_KINDS = {"option.type": "vanilla", "model.type": "black_scholes"}
NAMED, LAST_RESORT = -1, 1000  # ranks of a column's claim to a field
TRADING_NAMES = "bid ask last last_sale open_int open_interest oi"  # beside which `Vol` is likely a volume
SEARCHED_COLUMNS = 30  # for contracts under any name


class ColumnLayout(NamedTuple):
    """Which column fills which field."""

    positions: dict[str, int]  # by field
    named: set[str]  # the fields that `column.FIELD` placed
    symbols: list[int]  # the columns whose contract symbols hold the right, strike and expiry
    underlying: int | None  # the column of tickers
    ticker: int | None  # one that has a ticker in rows that have no contract
    classes: int | None  # one that tells shares from options
    kinds: set[str]  # of option and of model, in use
    warnings: list[str]
    faults: list[Fault]  # for which the table will be refused


def _is_used(field: Field, kinds: set[str]) -> bool:
    return not field.owners or bool(field.owners & kinds)


class _Claims:
    """The columns that could fill each field, by their names and by their contents."""

    def __init__(self, table: Table, given: Given, reading: Reading, source: Source) -> None:
        self.table, self.given, self.source = table, given, source
        self.named, self.in_percent = named_columns(table, reading), listed(reading.percent)
        ignored = listed_with_stems(reading.ignore) | keys_of(source.passed_through)
        self.keys = ["" if (key := key_of(name)[0]) in ignored else key for name in table.header]
        for path, position in self.named.items():
            if path in fields():
                self.keys[position] = key_of(path)[0]
        self.kinds = self._kinds()
        self.faults: list[Fault] = []

    def _kinds(self) -> set[str]:
        kinds = set()
        for path, default in DEFAULT_KINDS.items():
            columns = [self.named[path]] if path in self.named else self.columns_for(path)
            cells = [cell for position in columns for cell in self.table.distinct(position)]
            kinds |= {word_of(path, cell) for cell in (self.given.texts.get(path, default), *cells)}
        return kinds - {""}

    def columns_for(self, path: str) -> list[int]:
        return [position for position, key in enumerate(self.keys) if path_of(key) == path]

    def first(self, likely: str) -> int | None:
        return next((self.keys.index(key) for name in likely.split() if (key := key_of(name)[0]) in self.keys), None)

    def _is_volume(self, position: int) -> bool:
        if key_of(self.table.header[position])[1] or {"vol", "volatility"} & self.in_percent:
            return False
        has_rival = len(self.columns_for("model.volatility")) > 1
        return (has_rival or bool(keys_of(TRADING_NAMES) & set(self.keys))) and holds_counts(self.table, position)

    def _by_contents(self, position: int, key: str) -> tuple[str, int] | None:
        """For the names that mean several things."""
        if key == "side" and fits(self.table, position, "option.right"):
            return "option.right", LAST_RESORT
        if path_of(key) == QUANTITY and fits(self.table, position, known.SIDE):
            return known.SIDE, LAST_RESORT
        if key == "underlying" and not holds_only(self.table, position, "model.underlying"):
            return ("model.spot", LAST_RESORT) if fits(self.table, position, "model.spot") else ("", 0)
        return ("", 0) if key == "vol" and self._is_volume(position) else None

    def _meaning(self, position: int, key: str) -> tuple[str, int]:
        """The field that a column stands for in this table, if any, and the rank of its name."""
        if meaning := self._by_contents(position, key):
            return meaning
        for name, path in self.source.columns.items():
            is_its = key == key_of(name)[0] if name.isidentifier() else key and self.table.header[position] == name
            if is_its and path not in self.given.texts:
                return path, LAST_RESORT
        paths, rank = names().get(key, ([], 0))
        used = [path for path in paths if _is_used(fields()[path], self.kinds)]
        if key == "sigma" and not used:
            return "model.volatility", 1
        if len(used) > 1:
            name = shortened(self.table.header[position])
            raise RefusedError(name, f"is a field of both; write {' or '.join(used)}")
        is_everyday = not used and key in known.EVERYDAY_NAMES.split()
        is_outweighed = key in keys_of(known.WEAK_NAMES) and (
            paths[0] in self.given.texts or not fits(self.table, position, paths[0])
        )
        if not paths or is_everyday or is_outweighed:
            return "", 0
        path = (used or paths)[0]
        return ("", 0) if path in BESIDE and not fits(self.table, position, path) else (path, rank)

    def _in_order(self, path: str, claims: list[tuple[int, int]], has_today: bool) -> list[int]:
        def merit(claim: tuple[int, int]) -> tuple[bool, int]:
            rank, position = claim
            needs_today = path == "option.maturity" and not has_today and holds_dates(self.table, position)
            return rank != NAMED and (needs_today or not fits(self.table, position, path)), rank

        if len(claims) > 1:
            claims, is_solved = sorted(claims, key=merit), path in QUOTES and self.given.asking.solve
            if claims[0][0] == claims[1][0] and path != "label" and (path not in BESIDE or is_solved):
                both = [position for _, position in claims[:2]]
                remedy = f"name one with column.{fields()[path].name}=NAME"
                message = f"has two columns, {quoted(self.table, both, ' and ')}; remove one, or {remedy}"
                self.faults.append(Fault(field=path, message=message, columns=choice_of(self.table, both)))
        return [position for _, position in claims]

    def by_field(self, has_today: bool) -> dict[str, list[int]]:
        """The best first. Quotes count only where they are used, and so does a volatility."""
        ranked = {path: [(NAMED, position)] for path, position in self.named.items() if path in fields()}
        for position, key in enumerate(self.keys):
            if not any(position == self.named.get(path) for path in ranked):
                path, rank = self._meaning(position, key)
                ranked.setdefault(path, []).append((rank, position))
        is_held = QUANTITY in ranked or QUANTITY in self.given.texts
        unwanted = {"", *(["model.volatility"] if self.given.asking.solve else [] if is_held else QUOTES)}
        unwanted |= set() if is_held else {known.MULTIPLIER, known.SIDE}
        if self.given.is_calibrating:
            has_premiums = "model.volatility" not in self.named and not ranked.keys().isdisjoint(QUOTES)
            fitted = QUOTES if has_premiums else ("model.volatility",)
            unwanted = {path for path in ranked if path not in fitted and not known.describes_quote(path)}
        has_today = has_today or "valuation_date" in ranked
        found = {path: self._in_order(path, one, has_today) for path, one in ranked.items() if path not in unwanted}
        if len(both := found.get("option.type", [])) > 1 and "option.right" not in found:
            if rights := [position for position in both if holds_only(self.table, position, "option.right")]:
                found["option.right"] = [both.pop(both.index(rights[0]))]
        return found

    def symbols(self, found: list[int], positions: dict[str, int]) -> list[int]:
        if SYMBOL in self.named:
            return [self.named[SYMBOL]]
        if found or "option.strike" in positions or "option.strike" in self.given.texts:
            return found
        others = [k for k, key in enumerate(self.keys[:SEARCHED_COLUMNS]) if key]
        return next(([position] for position in others if holds_contracts(self.table, position)), [])

    def misspellings(self, positions: dict[str, int], unused: list[int]) -> list[Fault]:
        """A column whose cells could not be the field's is no slip."""
        settled = {*positions, *BESIDE, *["model.volatility"] * bool(self.given.asking.solve)}
        paths = [path for path, field in fields().items() if path not in settled and _is_used(field, self.kinds)]
        paths = list(filter(known.describes_quote, paths)) if self.given.is_calibrating else paths
        faults, meant_as_such = [], {"", *names(), *keys_of(" ".join(self.source.columns))}
        for position in unused:
            key, name = self.keys[position], shortened(self.table.header[position])
            if key not in meant_as_such and (meant := misspelling_of(key, paths)):
                if fits(self.table, position, meant):
                    field = fields()[meant].name
                    hint = f"did you mean '{field}'? If so, set column.{field}={name}; if not, set ignore={name}"
                    faults.append(Fault(field=name, message=f"looks like a misspelt field; {hint}"))
        return faults


def _remarks(claims: _Claims, found: dict[str, list[int]], unused: list[int]) -> list[str]:
    table = claims.table
    warnings = [
        f"{path} was read from column {quoted(table, columns[:1])}, not {quoted(table, columns[1:])}"
        for path, columns in found.items()
        if len(columns) > 1 and path not in ("label", *claims.named)
    ]
    warnings += [
        f"{path} has a column, so the parameter fills only its empty cells"
        for path in (*claims.given.texts, *claims.given.by_underlying)
        if path in found
    ]
    warnings += [
        f"column {quoted(table, columns[:1])} was read as {path}; if it is something else, name it in ignore"
        for path, columns in found.items()
        if claims.keys[columns[0]] in known.VAGUE_NAMES
    ]
    if unused:
        warnings.append(f"columns that were passed through and not used: {quoted(table, unused)}")
    return warnings


def lay_out(
    table: Table, given: Given, reading: Reading, source: Source, symbols: list[int], *, has_today: bool
) -> ColumnLayout:
    """`symbols` are the table's `symbol_columns`. `has_today` says whether a parameter or a title gives the date."""
    claims = _Claims(table, given, reading, source)
    found = claims.by_field(has_today)
    positions = {path: columns[0] for path, columns in found.items()}
    symbols = claims.symbols(symbols, positions)
    if symbols:
        positions.setdefault("label", symbols[0])
    underlying = claims.named.get(UNDERLYING, claims.first(known.UNDERLYING_NAMES))
    if UNDERLYING not in claims.named and underlying in positions.values():
        underlying = None
    ticker, classes = claims.first(known.TICKER_NAMES), claims.first(known.CLASS_NAMES)
    used = {*positions.values(), *symbols}
    if QUANTITY in positions or given.by_underlying or SHARES in claims.kinds or given.is_calibrating:
        used |= {position for position in (underlying, ticker, classes) if position is not None}
    if given.is_calibrating:
        read = keys_of(known.ROOT_NAMES) | keys_of(known.INDEX_NAMES * source.has_forwards)
        used |= {position for position, key in enumerate(claims.keys) if key in read}
    unused = [position for position, name in enumerate(table.header) if name and position not in used]
    return ColumnLayout(
        positions=positions,
        named=set(claims.named),
        symbols=symbols,
        underlying=underlying,
        ticker=next(iter(symbols), None) if ticker is None else ticker,
        classes=classes,
        kinds=claims.kinds,
        warnings=_remarks(claims, found, unused),
        faults=[*claims.faults, *claims.misspellings(positions, unused)],
    )
