"""A grid of implied volatilities written as JSON lists, as the body that has a quote for each."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, TypeAdapter

from app.readers.spots import some_of
from schemas.base import Price, Schema, shortened
from schemas.calibration import ChainRequest
from schemas.curves import Volatility
from schemas.problem import RefusedError, validate

Json = dict[str, Any]
Rows = list[list[float | None]]
GRID = "volatilities"


def _as_rows(value: Any) -> Any:
    return [value] if isinstance(value, list) and value and not isinstance(value[0], list) else value


class _Grid(Schema):
    times: Annotated[list[Any], Field(min_length=1)]  # which the body's schema reads
    strikes: list[Price] | None = None
    strike_over_spot: list[Price] | None = None
    volatilities: Annotated[list[list[Volatility | None]], BeforeValidator(_as_rows)]


_ADAPTER = TypeAdapter(_Grid)


def _strikes(grid: _Grid, spot: Any) -> list[float]:
    if (grid.strikes is None) == (grid.strike_over_spot is None):
        raise RefusedError("strikes", "a grid needs either these or strike_over_spot")
    if grid.strike_over_spot and type(spot) not in (int, float):
        raise RefusedError("spot", "is required as a number, since the grid's strikes are relative to it")
    return grid.strikes or [ratio * spot for ratio in grid.strike_over_spot or ()]


def _by_time(rows: Rows, times: int, strikes: int, warnings: list[str]) -> Rows:
    """It may have come with a row for each strike."""
    shape = (len(rows), *{len(row) for row in rows})
    if shape not in ((times, strikes), (strikes, times)):
        raise RefusedError(GRID, f"should have {times} rows, one for each time, of {strikes} entries, or the reverse")
    warnings += ["the grid is square, and was read with a row for each time"] * (times == strikes > 1)
    return rows if shape == (times, strikes) else [list(row) for row in zip(*rows, strict=True)]


def grid_as_body(document: Json, default_spot: Any, warnings: list[str]) -> Json:
    """`volatilities` has null for a gap. One smile may give a `time` and a `forward`."""
    document = dict(document)
    if "time" in document and "times" not in document:
        document["times"] = [document.pop("time")]
    if "forward" in document and "spot" not in document:
        document |= {"spot": document.pop("forward"), "underlying": "future"}
    grid = validate(_ADAPTER, {name: value for name, value in document.items() if name in _Grid.names})
    strikes = _strikes(grid, document.get("spot", default_spot))
    rows = _by_time(grid.volatilities, len(grid.times), len(strikes), warnings)
    quotes = [
        {"maturity": time, "strike": strike, "volatility": volatility}
        for time, row in zip(grid.times, rows, strict=True)
        for strike, volatility in zip(strikes, row, strict=True)
        if volatility is not None
    ]
    if unused := [shortened(name) for name in document if name not in _Grid.names | ChainRequest.names]:
        warnings.append(f"fields that were not used: {some_of(unused)}")
    return {name: value for name, value in document.items() if name in ChainRequest.names} | {"quotes": quotes}
