"""Which rows of a table belong in one chain: plain vanillas on one underlying, with one root at each maturity."""

import re

import polars as pl

from app.readers.calibration.parameters import PICK
from app.readers.calibration.rows import IS_KEPT, set_aside
from app.readers.fields import QUANTO
from app.readers.sources import UNDERLYING_OF_ROOT
from app.readers.spots import some_of
from schemas.base import shortened
from schemas.limits import LARGEST_AMOUNT, SMALLEST_PRICE
from schemas.problem import RefusedError
from workers.batches.frames import AS_JSON, UNDERLYING

ROOT = "root"  # of a contract's symbol: SPX and SPXW are two, on one underlying
VANILLA_FIELDS = ("option.type", "option.right", "option.strike", "option.maturity", "option.exercise")
ADJUSTED = re.compile(r"(.*\D)\d")  # after a split or a merger, the OCC adds a digit to the root
INDEX_MARKS = "^$._"  # which vendors put before an index's ticker


def only_vanillas(rows: pl.DataFrame) -> pl.DataFrame:
    """With `strike`, `sign` and `is_american`."""
    right, exercise = pl.col("option.right="), pl.col("option.exercise=")
    extras = [
        pl.col(name).is_not_null()
        for name in rows.columns
        if name.startswith(("option.", QUANTO)) and name.removesuffix(AS_JSON) not in VANILLA_FIELDS
    ]
    is_exotic = pl.any_horizontal(pl.col("option.type=") != '"vanilla"', *extras)
    rows = rows.with_columns(
        strike="option.strike",
        sign=right.replace_strict({'"call"': 1.0, '"put"': -1.0}, default=None, return_dtype=pl.Float64),
        is_american=exercise == '"american"',
    )
    rows = set_aside(rows, is_exotic, "is no plain vanilla")
    rows = set_aside(rows, ~exercise.is_in(['"european"', '"american"']), "is neither European nor American")
    rows = set_aside(rows, right.is_not_null() & pl.col("sign").is_null(), "is neither a call nor a put")
    has_strike = pl.col("strike").is_between(SMALLEST_PRICE, LARGEST_AMOUNT).fill_null(False)
    return set_aside(rows, ~has_strike, "has no strike above 0")


def _underlying_of(symbol: str) -> str:
    bare = symbol.lstrip(INDEX_MARKS)
    return UNDERLYING_OF_ROOT.get(bare, bare)


def _kept(rows: pl.DataFrame, column: str) -> list[str]:
    return rows.filter(IS_KEPT)[column].drop_nulls().unique(maintain_order=True).to_list()


def _without_adjusted(rows: pl.DataFrame, wanted: str | None, warnings: list[str]) -> pl.DataFrame:
    """Such a contract delivers something other than its underlying's shares."""
    roots = _kept(rows, ROOT)
    plain = set(roots)
    adjusted = [root for root in roots if (found := ADJUSTED.fullmatch(root)) and found[1] in plain and root != wanted]
    if adjusted:
        warnings.append(f"adjusted contracts were left out: {some_of(list(map(shortened, adjusted)))}")
    return set_aside(rows, pl.col(ROOT).is_in(adjusted), "is an adjusted contract")


def of_one_underlying(rows: pl.DataFrame, symbol: str | None, warnings: list[str]) -> pl.DataFrame:
    """Raises `RefusedError` if there are several, unless `symbol` picks one."""
    wanted = symbol and _underlying_of(symbol)
    rows = rows.with_columns(pl.col(UNDERLYING).str.strip_chars_start(INDEX_MARKS).replace(UNDERLYING_OF_ROOT))
    rows = _without_adjusted(rows, wanted, warnings)
    found = _kept(rows, UNDERLYING)
    names = [shortened(name) for name in found]
    if wanted and wanted not in found:
        has = f"one of the table's underlyings: {some_of(names)}" if found else "a symbol, but the table names none"
        raise RefusedError(PICK, f"should be spot, future or {has}")
    if wanted:
        return set_aside(rows, pl.col(UNDERLYING).ne_missing(wanted), "is on another underlying")
    if len(found) > 1:
        remedy = f"pick one, as with {PICK}={names[0]}; or, if these are no underlyings, name their column in ignore"
        raise RefusedError(PICK, f"the table has quotes on {some_of(names)}; {remedy}")
    return rows


def one_root_a_maturity(rows: pl.DataFrame, warnings: list[str]) -> pl.DataFrame:
    """Roots that share a date settle at different hours. Where those were not counted, the most quoted root stays."""
    counts = rows.filter(IS_KEPT).drop_nulls(ROOT).group_by("years", ROOT, maintain_order=True).len()
    best = counts.sort("len", descending=True, maintain_order=True).unique("years", keep="first")
    if best.height == counts.height:
        return rows
    chosen = pl.col("years").replace_strict(best["years"], best[ROOT], default=None)
    shared = counts.filter(pl.col("years").is_duplicated())
    roots = some_of([shortened(root) for root in shared[ROOT].unique(maintain_order=True)])
    warnings.append(
        f"{roots} share {shared['years'].n_unique()} of the expiries, whose hours are not known; "
        "at each, only the root with the most quotes was used"
    )
    return set_aside(
        rows, pl.col(ROOT) != chosen, "shares its expiry with another root, which may settle at another hour"
    )
