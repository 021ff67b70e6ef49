"""The Europeans of one model, priced together: by one transform for each maturity, or by one solve for all."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from pydantic_core import from_json

from kernels.arrays import Floats
from kernels.compiling import computing_clock
from schemas.limits import MAX_YEARS
from schemas.problem import RefusedError
from schemas.request import GREEKS, PriceRequest, read_request
from workers.batches.frames import ROW
from workers.markets.references import Markets
from workers.pricers.choice import plan
from workers.pricers.control import Control, InterruptionError, Within
from workers.pricers.extrapolation import has_market_limits, warned_among
from workers.pricers.methods.conv.chains import SharedTransform
from workers.pricers.methods.conv.lewis import LewisEuropean
from workers.pricers.methods.finite_difference.chains import SharedSolve
from workers.pricers.methods.finite_difference.pricer import FiniteDifferencePricer
from workers.pricers.methods.shared_prices import SharedPrices
from workers.pricers.models import model_of
from workers.pricers.models.base import HasCharacteristicFunction, LocalDiffusion

FEWEST_ROWS = 2
ROWS_AT_ONCE = 2048  # of a transform, between looks at the clock
MOST_SAMPLES = 20  # maturities that are refused before the fault is taken to be the model's
Json = dict[str, Any]
log = logging.getLogger(__name__)


class OwnFields(NamedTuple):
    """What the rows of one model do not share, each (rows,). NaN stands for a field that is left out."""

    rows: Floats  # their numbers
    strikes: Floats
    signs: Floats
    tolerances: Floats
    years: Floats

    def at(self, places: Any) -> "OwnFields":
        return OwnFields._make(field[places] for field in self)

    def tolerances_or(self, default: float) -> Floats:
        return np.where(np.isnan(self.tolerances), default, self.tolerances)


class _Chain(NamedTuple):
    """Rows that one request stands for, but for their own fields. It is that of their longest maturity."""

    request: PriceRequest
    own: OwnFields


def _allows(request: PriceRequest, method: str) -> bool:
    return request.method.type in ("auto", method) and request.method.model_fields_set <= {"type"}


def _warnings(request: PriceRequest, own: OwnFields) -> list[str | None]:
    """What each row would get if it were priced alone."""
    found: list[str | None] = [None] * own.rows.size
    if has_market_limits(request):
        for text, where in warned_among(request, own.years, dict.fromkeys(request.option.price_levels, own.strikes)):
            for row in np.flatnonzero(where).tolist():
                found[row] = f"{found[row]}; {text}" if found[row] else text
    return found


def _columns(chain: _Chain, found: SharedPrices, tolerances: Floats, method: str, started: float) -> Json:
    count = found.price.size
    return {
        ROW: chain.own.rows,
        "price": found.price,
        "error": found.error,
        "converged": found.is_good,
        **{name: found.greeks.get(name, np.full(count, np.nan)) for name in GREEKS},
        "tolerance": tolerances,
        "evaluations": found.evaluations,
        "seconds": np.full(count, (computing_clock() - started) / count),
        "maturity": chain.own.years,
        "method": [method] * count,
        "warnings": _warnings(*chain),
    }


class Sharing:
    """Prices the rows that share these terms: a request as JSON that lacks only their own fields."""

    def __init__(self, terms: Json, markets: Markets, control: Control, most_seconds: float) -> None:
        self._terms, self._markets, self._control, self._most_seconds = terms, markets, control, most_seconds

    def _request(self, maturity: float | str) -> PriceRequest | None:
        """For a maturity in years, or as JSON."""
        self._control.report()
        with suppress(RefusedError):  # which each of its rows will report
            given = from_json(maturity, allow_inf_nan=True) if isinstance(maturity, str) else maturity
            option = self._terms["option"] | {"strike": 1.0, "right": "call", "maturity": given}
            return read_request(self._markets.resolved(self._terms | {"option": option}))
        return None

    def _by_maturity(self, own: OwnFields, places: dict[Any, list[int]]) -> Iterator[_Chain]:
        for maturity, at in places.items():
            if request := self._request(maturity):
                yield _Chain(request, own.at(at)._replace(years=np.full(len(at), request.option.maturity)))

    def _by_model(self, own: OwnFields, places: dict[Any, list[int]]) -> Iterator[_Chain]:
        """An expiry's hour can move a dividend or a pillar, so not all maturities need see the same model."""
        chains = list(self._by_maturity(own, {text: at for text, at in places.items() if isinstance(text, str)}))
        in_years = own.at((own.years > 0) & (own.years <= MAX_YEARS))
        if in_years.rows.size and (request := self._request(float(in_years.years.max()))):
            chains.append(_Chain(request, in_years))
        chains = sorted((chain for chain in chains if chain.own.years[0]), key=lambda c: -c.request.option.maturity)
        while chains:
            longest = chains[0].request
            alike = [(c.request.model, c.request.rolled_from) == (longest.model, longest.rolled_from) for c in chains]
            parts = (chain.own for chain, is_alike in zip(chains, alike, strict=True) if is_alike)
            yield _Chain(longest, OwnFields._make(map(np.concatenate, zip(*parts, strict=True))))
            chains = [chain for chain, is_alike in zip(chains, alike, strict=True) if not is_alike]

    def _transformed(self, chain: _Chain) -> Iterator[Json]:
        started, task = computing_clock(), plan(chain.request, self._most_seconds).task
        transform = SharedTransform(task, chain.request.greeks)
        for first in range(0, chain.own.rows.size * transform.is_possible, ROWS_AT_ONCE):
            own = chain.own.at(slice(first, first + ROWS_AT_ONCE))
            found = transform.prices(own.signs, own.strikes, tolerances := own.tolerances_or(task.tolerance))
            yield _columns(chain._replace(own=own), found, tolerances, LewisEuropean.method, started)
            started = computing_clock()

    def _solved(self, chain: _Chain) -> Iterator[Json]:
        started, chosen, control = computing_clock(), plan(chain.request, self._most_seconds), Within(self._control)
        control.deadline, own = chosen.request.max_seconds, chain.own
        if (solve := SharedSolve(chosen.task, chain.request.greeks, control)).is_possible:
            tolerances = own.tolerances_or(chosen.task.tolerance)
            found = solve.prices(own.signs, own.strikes, own.years, tolerances)
            yield _columns(chain, found, tolerances, FiniteDifferencePricer.method, started)

    def results(self, own: OwnFields, expiries: list[str | None]) -> Iterator[Json]:
        """Result columns, a few rows at a time, with `converged` saying which to keep.

        `expiries` has the maturities that are not numbers, as JSON. If this fails, the rows get their problems
        one by one.
        """
        try:
            yield from self._results(own, expiries)
        except InterruptionError:
            raise
        except Exception:
            log.exception("a chain could not be priced together")

    def _results(self, own: OwnFields, expiries: list[str | None]) -> Iterator[Json]:
        places: dict[Any, list[int]] = {}
        for place, (years, expiry) in enumerate(zip(own.years.tolist(), expiries, strict=True)):
            places.setdefault(expiry or years, []).append(place)
        sample = next(filter(None, map(self._request, islice(places, MOST_SAMPLES))), None)
        if not sample or not sample.option.is_european:
            return
        model = model_of(sample.model)
        if isinstance(model, LocalDiffusion) and _allows(sample, FiniteDifferencePricer.method):
            chains, price = self._by_model(own, places), self._solved
        elif isinstance(model, HasCharacteristicFunction) and _allows(sample, LewisEuropean.method):
            places = {maturity: at for maturity, at in places.items() if len(at) >= FEWEST_ROWS}
            chains, price = self._by_maturity(own, places), self._transformed
        else:
            return
        for chain in chains:
            with suppress(RefusedError):
                yield from price(chain) if chain.own.rows.size >= FEWEST_ROWS else ()
