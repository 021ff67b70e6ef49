"""The implied volatilities of a block's quotes: plain vanillas together, and any other row by itself."""

import math
from contextlib import suppress
from typing import Any

import numpy as np
import polars as pl

from kernels.arrays import Floats
from kernels.closed_form.many import Vanillas
from kernels.implied_volatility.many import american_volatilities, european_volatilities, present_values, some
from schemas.implied_volatility import STAND_IN, ImpliedVolatility, read_quote
from schemas.limits import MAX_VOLATILITY
from schemas.problem import RefusedError
from schemas.result import Result
from workers.batches.frames import ASK, BID, FAULT, IMPLIED, QUOTE, ROW, fault_json, request_of, with_nulls
from workers.batches.quantos import QUANTO
from workers.batches.vanillas import IS_AMERICAN, options_of, plain_vanillas
from workers.implied_volatility.inversion import DEFAULT_TOLERANCE, Inversion
from workers.markets.references import Markets
from workers.pricers.control import Control, Within
from workers.pricers.methods.exercise_boundary.arrays import price_americans

VOLATILITY, ERROR, BID_VOLATILITY, ASK_VOLATILITY = IMPLIED
MODEL_VOLATILITY = "model.volatility"
SURELY_BELOW = 1e-12  # of the spot and the strike: far more than the rounding of an option's least value
BUDGET_SHARE = 0.25  # of a row's, for each of its three quotes; its price has the rest


def _american_prices(options: Vanillas, accuracy: Floats) -> tuple[Floats, Floats]:
    return price_americans(*options, np.maximum(accuracy, SURELY_BELOW * options.strike))[:2]


def _least_values(options: Vanillas, is_american: Any) -> Floats:
    """What no volatility goes below: the forward's gain, or an American's payoff."""
    asset, cash = present_values(options)
    payoff = np.where(is_american, options.sign * (options.spot - options.strike), 0.0)
    return np.maximum(np.maximum(options.sign * (asset - cash), payoff), 0.0)


def _volatilities(options: Vanillas, is_american: Any, quotes: Floats, tolerance: Floats) -> tuple[Floats, Floats]:
    """With their errors. Both are NaN where there is no quote, or no volatility was found within the tolerance."""
    volatility, error = np.full((2, quotes.size), np.nan)
    is_open = quotes > _least_values(options, is_american)
    if (at := np.flatnonzero(is_open & ~is_american)).size:
        volatility[at], error[at] = european_volatilities(some(options, at), quotes[at], MAX_VOLATILITY)
    if (at := np.flatnonzero(is_open & is_american)).size:
        found = american_volatilities(_american_prices, some(options, at), quotes[at], tolerance[at], MAX_VOLATILITY)
        volatility[at], error[at] = found
    return np.where(error <= tolerance, volatility, np.nan), np.where(error <= tolerance, error, np.nan)


def _solved(rows: pl.DataFrame, tolerance: Floats) -> pl.DataFrame:
    options, is_american = options_of(rows), rows.select(IS_AMERICAN).to_series().to_numpy()
    quotes, bids, asks = (rows[name].to_numpy() for name in (QUOTE, BID, ASK))
    found = {
        **dict(zip((VOLATILITY, ERROR), _volatilities(options, is_american, quotes, tolerance), strict=True)),
        BID_VOLATILITY: _volatilities(options, is_american, bids, tolerance)[0],
        ASK_VOLATILITY: _volatilities(options, is_american, asks, tolerance)[0],
    }
    least = _least_values(options, is_american)
    low = np.flatnonzero(quotes < least - SURELY_BELOW * (options.spot + options.strike))
    messages = (
        f"no volatility gives {quote:.10g}: the option is worth at least {value:.10g}"
        for quote, value in zip(quotes[low].tolist(), least[low].tolist(), strict=True)
    )
    faults = pl.Series(FAULT, dtype=pl.String).clear(rows.height)
    if low.size:
        faults.scatter(low, [fault_json("price", message) for message in messages])
    return pl.DataFrame(found, nan_to_null=True).with_columns(faults)


def solve_together(block: pl.DataFrame, most_seconds: float) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The block with the columns in `IMPLIED`, and its solved rows as `plain_vanillas` gives them.

    A solved row has its volatility, and one whose quote is too low has a fault. One that has no quote to meet may
    still have a bid or an ask.
    """
    block = with_nulls(block, FAULT, "tolerance")
    trial = block.with_columns(
        pl.when(pl.col(QUOTE).is_not_null()).then(FAULT).alias(FAULT), pl.lit(STAND_IN).alias(MODEL_VOLATILITY)
    )
    # A quanto's yield depends on the volatility, so it is solved by itself.
    is_solvable = (pl.col("method=").fill_null('"auto"') == '"auto"') & pl.col(QUANTO).is_null()
    rows = plain_vanillas(trial, most_seconds).filter(is_solvable)
    places = block[ROW].search_sorted(rows[ROW])
    solved = _solved(rows, np.fmin(block["tolerance"].gather(places).to_numpy(), DEFAULT_TOLERANCE))
    found = {one.name: one.clear(block.height).scatter(places, one) for one in solved}
    found[FAULT] = block[FAULT].fill_null(found[FAULT])
    ready = rows.with_columns(solved[VOLATILITY].alias(MODEL_VOLATILITY)).drop_nulls(MODEL_VOLATILITY)
    return block.with_columns(found[VOLATILITY].alias(MODEL_VOLATILITY), **found), ready


class SolvedAlone:
    """One row's volatilities, by the search that suits its option. Raises `RefusedError` if its quote has none."""

    def __init__(self, cells: dict[str, Any], markets: Markets, control: Control, most_seconds: float) -> None:
        self._request = markets.resolved_quote(request_of(cells))
        self._control, self._most_seconds = control, most_seconds
        self._request.pop("greeks", None)
        # A row's tolerance is its price's. It holds for the volatility too only where that asks for more than usual.
        self._tolerance = math.inf
        if type(tolerance := self._request.get("tolerance")) in (int, float) and 0 < tolerance < math.inf:
            self._tolerance = self._request.pop("tolerance")
        self.found = self._solve(cells[QUOTE])
        self.columns = {VOLATILITY: self.found.volatility, ERROR: self.found.error}
        for name, quote in ((BID_VOLATILITY, cells[BID]), (ASK_VOLATILITY, cells[ASK])):
            with suppress(RefusedError):
                if quote and (side := self._solve(quote)).converged:
                    self.columns[name] = side.volatility

    def _solve(self, price: float) -> ImpliedVolatility:
        quote = read_quote(self._request | {"price": price})
        inversion = Inversion(quote)
        if self._tolerance <= inversion.span.scaled(DEFAULT_TOLERANCE):
            inversion.tolerance = self._tolerance
        return inversion.solve(Within(self._control), BUDGET_SHARE * min(quote.max_seconds, self._most_seconds))

    def judged(self, result: Result) -> Result:
        """A row has converged only if its volatility has too."""
        warnings = list(dict.fromkeys([*self.found.warnings, *result.warnings]))
        return result.model_copy(update={"converged": result.converged and self.found.converged, "warnings": warnings})
