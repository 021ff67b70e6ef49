"""One spot, rate and yield for a chain whose rows each have their own."""

from typing import Any

import numpy as np
import polars as pl
from pydantic import TypeAdapter
from pydantic_core import from_json

from app.readers.calibration.premiums import INDEX, PREMIUMS
from app.readers.calibration.rows import IS_KEPT
from app.readers.sources import Source
from app.readers.spots import SPOT
from schemas.calibration import ChainFields
from schemas.curves import Curve
from schemas.limits import MAX_RATE
from schemas.problem import RefusedError, validate
from workers.batches.frames import AS_JSON

Json = dict[str, Any]
SPOT_SCATTER = 0.005  # relative; the ticks of one snapshot differ by less
_ADAPTER = TypeAdapter(ChainFields)


def _shared(rows: pl.DataFrame, name: str) -> Any:
    """A field that is no number, such as a curve or a list of dividends."""
    column = f"model.{name}{AS_JSON}"
    cells = rows[column].drop_nulls().unique().to_list() if column in rows else []
    if len(cells) > 1:
        raise RefusedError(name, "should be the same in every row of a chain")
    return from_json(cells[0], allow_inf_nan=True) if cells else None


def _by_expiry(rows: pl.DataFrame, column: str) -> pl.DataFrame:
    return rows.drop_nulls(column).group_by("years").agg(pl.col(column).median()).sort("years")


def _number_or_curve(rows: pl.DataFrame, name: str) -> Any:
    times, values = (column.to_list() for column in _by_expiry(rows, f"model.{name}"))
    if len(set(values)) > 1:
        return {"times": times, "values": values}
    return values[0] if values else _shared(rows, name)


def _spot(spots: pl.Series, warnings: list[str]) -> float | None:
    if not len(spots := spots.filter(spots > 0).sort()):
        return None
    lowest, median, highest = spots.gather([0, len(spots) // 2, len(spots) - 1])
    if highest - lowest > SPOT_SCATTER * median:
        warnings.append(f"the rows' spots run from {lowest:.7g} to {highest:.7g}; the median, {median:.7g}, was used")
    return float(median)


def _through_forwards(terms: ChainFields, forwards: pl.DataFrame, warnings: list[str]) -> ChainFields:
    """With the rate, or else the yield, that carries the spot to each forward, if the chain leaves one open."""
    is_settled = terms.dividend_yield is not None or terms.underlying == "future"
    if is_settled or not terms.spot or isinstance(terms.rate, Curve):
        return terms
    years = forwards["years"].to_numpy()
    carry = np.log(forwards[SPOT].to_numpy() / terms.spot) / years
    name, rates = ("rate", carry) if terms.rate is None else ("dividend_yield", terms.rate - carry)
    if np.abs(rates).max() > MAX_RATE:
        warnings.append(f"some forwards are further from the spot than a {name} of {MAX_RATE:.0%} can carry it")
    curve = {"times": years.tolist(), "values": np.clip(rates, -MAX_RATE, MAX_RATE).tolist()}
    return validate(_ADAPTER, terms.model_dump() | {"dividend_yield": 0.0, name: curve})


def _on_forwards(rows: pl.DataFrame, fields: Json, given: Json, source: Source, warnings: list[str]) -> ChainFields:
    """For a source whose underlying prices are each expiry's forward, and whose rate of 0 is a dummy."""
    forwards = _by_expiry(rows.filter(pl.col(SPOT) > 0), SPOT)
    spot = given.get("spot") or _spot(rows[INDEX], warnings)
    if spot is None and forwards.height:
        spot = forwards[SPOT][0]
        warnings.append(f"{source.name}'s underlying prices are forwards; the nearest stands for the spot; or set spot")
    terms = validate(_ADAPTER, fields | {"spot": spot, "rate": fields["rate"] or given.get("rate")})
    has_parity = rows.select((pl.max_horizontal(PREMIUMS) > 0).any()).item()
    return terms if has_parity or not forwards.height else _through_forwards(terms, forwards, warnings)


def chain_fields(rows: pl.DataFrame, dates: Json, source: Source, given: Json, warnings: list[str]) -> ChainFields:
    """Medians over the rows that are kept: the spot's over all, and a rate's over each expiry's.

    `given` has the parameters' values, which have already filled the rows' empty cells.
    """
    rows = rows.filter(IS_KEPT)
    fields = dates | {name: _number_or_curve(rows, name) for name in ("rate", "dividend_yield")}
    fields |= {name: value for name in ("dividends", "underlying") if (value := _shared(rows, name)) is not None}
    if source.has_forwards:
        return _on_forwards(rows, fields, given, source, warnings)
    return validate(_ADAPTER, fields | {"spot": _spot(rows[SPOT], warnings) or given.get("spot")})
