"""The Europeans among valid requests in years, such as a book's, priced together as a batch's are."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from pydantic import BaseModel
from pydantic_core import to_json

from schemas.limits import SMALLEST_PRICE
from schemas.result import Result
from workers.batches.chains import OPTION_TYPES
from workers.batches.frames import ROW
from workers.batches.sharing import FEWEST_ROWS, Json, OwnFields, Sharing
from workers.markets.references import NO_MARKETS
from workers.pricers.control import Control

OWN = ("strike", "right", "maturity", "tolerance", "label")


def _without_own(fields: Json) -> Json:
    return {name: value for name, value in fields.items() if name not in OWN}


def _key(terms: Json) -> bytes:
    """A market's curves and tables are objects that its requests share, so they need not be compared."""
    model = {name: id(value) if isinstance(value, BaseModel) else value for name, value in terms["model"].items()}
    return to_json(terms | {"model": model})


def _own_fields(number: int, request: Json) -> tuple[float, ...]:
    option, tolerance = request["option"], request.get("tolerance") or np.nan
    return number, option["strike"], 1.0 if option["right"] == "call" else -1.0, tolerance, option["maturity"]


def _results(columns: Json, requests: Mapping[int, Json]) -> Iterator[tuple[int, Result]]:
    for at in np.flatnonzero(columns["converged"]):
        row: dict[str, Any] = {name: np.asarray(column[at]).item() for name, column in columns.items()}
        request = requests[number := int(row[ROW])]
        result = Result(
            **{name: row[name] for name in ("price", "error", "tolerance", "method", "evaluations", "seconds")},
            converged=True,
            greeks={name: row[name] for name in request.get("greeks", ())},
            warnings=row["warnings"].split("; ") if row["warnings"] else [],
            details={"maturity": row["maturity"], "error_terms": {"discretisation": row["error"]}},
            label=request.get("label"),
        )
        yield number, result


def shared_results(requests: Mapping[int, Json], control: Control, most_seconds: float) -> dict[int, Result]:
    """By the same numbers, for those that share a transform or a solve, and converge."""
    chains: dict[bytes, tuple[Json, list[tuple[float, ...]]]] = {}
    for number, request in requests.items():
        if f'"{request["option"]["type"]}"' in OPTION_TYPES and request["option"]["strike"] >= SMALLEST_PRICE:
            terms = _without_own(request) | {"option": _without_own(request["option"])}
            chains.setdefault(_key(terms), (terms, []))[1].append(_own_fields(number, request))
    found: dict[int, Result] = {}
    for terms, rows in (chain for chain in chains.values() if len(chain[1]) >= FEWEST_ROWS):
        own = OwnFields._make(np.array(rows, float).T.copy())
        for columns in Sharing(terms, NO_MARKETS, control, most_seconds).results(own, [None] * len(rows)):
            found.update(_results(columns, requests))
    return found
