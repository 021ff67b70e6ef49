"""A fitted model's price for every quote, by the pricers that serve a client's requests."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from kernels.arrays import Floats, Integers
from schemas.request import read_request
from workers.calibration.board import Board
from workers.pricers.choice import DEFAULT_TOLERANCE, Plan, plan
from workers.pricers.control import Control, Within
from workers.pricers.driver import drive
from workers.pricers.methods.conv.chains import SharedTransform
from workers.pricers.methods.finite_difference.chains import SharedSolve

SECONDS_EACH = 2.0  # for an option that is priced by itself
FIRST_KNOTS = 3
SAFETY = 2.0  # times a spline's miss before the last halving, and times the errors of its knots
KNOT_SHARE = 0.25  # of the tolerance


class ModelPrices(NamedTuple):
    """Each is (quotes,)."""

    price: Floats
    error: Floats


class ModelPricer:
    """Prices a board's contracts under one model, which is read only once."""

    def __init__(self, fields: dict[str, Any], board: Board, signs: Floats, control: Control) -> None:
        option = {"type": "vanilla", "right": "call", "strike": fields["spot"], "maturity": float(board.years[-1])}
        self._request = read_request({"option": option, "model": fields, "max_seconds": SECONDS_EACH})
        self._board, self._signs, self._control = board, signs, control
        self.tolerance = DEFAULT_TOLERANCE * fields["spot"]

    def _plan(self, quote: int, tolerance: float, *, is_american: bool = False) -> Plan:
        terms = {
            "right": "call" if self._signs[quote] > 0 else "put",
            "strike": float(self._board.strike[quote]),
            "maturity": float(self._board.years[quote]),
            "exercise": "american" if is_american else "european",
        }
        option = self._request.option.model_copy(update=terms)
        return plan(self._request.model_copy(update={"option": option, "tolerance": tolerance}))

    def alone(self, quote: int, tolerance: float, *, is_american: bool) -> tuple[float, float]:
        result = drive(self._plan(quote, tolerance, is_american=is_american), Within(self._control))
        return result.price, result.error

    def europeans(self) -> ModelPrices:
        """Every quote as a European: all from one solve, or each expiry's from one transform."""
        board, signs = self._board, self._signs
        found = ModelPrices(np.zeros(signs.size), np.full(signs.size, np.inf))
        tolerances = np.full(signs.size, self.tolerance)
        if (solve := SharedSolve(self._plan(-1, self.tolerance).task, [], Within(self._control))).is_possible:
            found = ModelPrices(*solve.prices(signs, board.strike, board.years, tolerances)[:2])
        else:
            for own in board.by_expiry:
                self._control.report()
                if (transform := SharedTransform(self._plan(own.start, self.tolerance).task, [])).is_possible:
                    found.price[own], found.error[own] = transform.prices(
                        signs[own], board.strike[own], tolerances[own]
                    )[:2]
        for quote in np.flatnonzero(~np.isfinite(found.error)).tolist():
            found.price[quote], found.error[quote] = self.alone(quote, self.tolerance, is_american=False)
        return found

    def extras(self, plain: ModelPrices, wanted: Integers, tolerances: Floats) -> ModelPrices:
        """What the quotes that are wanted are worth beyond `plain`; 0 for the others."""
        board, found = self._board, ModelPrices(*np.zeros((2, self._signs.size)))
        kinds = 4 * board.expiry[wanted] + 2 * board.is_american[wanted] + (self._signs[wanted] > 0)

        def extra(quote: int) -> tuple[float, float]:
            price, error = self.alone(quote, KNOT_SHARE * tolerances[quote], is_american=board.is_american[quote])
            return price - plain.price[quote], error + plain.error[quote]

        for done, kind in enumerate(present := np.unique(kinds)):
            own = wanted[kinds == kind]
            strikes, first, places = np.unique(board.strike[own], return_index=True, return_inverse=True)
            values, errors = _interpolated(extra, own[first], strikes, tolerances[own[first]])
            found.price[own], found.error[own] = values[places], errors[places]
            self._control.progress = done / present.size
        return found


def _interpolated(
    exact: Callable[[int], tuple[float, float]], quotes: Integers, strikes: Floats, tolerances: Floats
) -> tuple[Floats, Floats]:
    """A function of the strike that is smooth but dear, with its errors, from a spline through some of its values.

    Each gap between knots is halved until the spline has foretold the value in its middle.
    """
    values, errors, misses = np.zeros((3, strikes.size))
    knots = np.unique(np.linspace(0, strikes.size - 1, FIRST_KNOTS).round().astype(int))
    values[knots], errors[knots] = np.array([exact(quote) for quote in quotes[knots]]).T
    halves = list(pairwise(knots))
    while gaps := [(low, high) for low, high in halves if high - low > 1]:
        spline, halves = CubicSpline(strikes[knots], values[knots]), []
        for low, high in gaps:
            middle = (low + high) // 2
            values[middle], errors[middle] = exact(quotes[middle])
            misses[low:high] = miss = abs(values[middle] - spline(strikes[middle]))
            knots = np.insert(knots, np.searchsorted(knots, middle), middle)
            halves += [(low, middle), (middle, high)] * bool(SAFETY * miss > tolerances[low : high + 1].min())
    if (between := np.setdiff1d(np.arange(strikes.size), knots)).size:
        values[between] = CubicSpline(strikes[knots], values[knots])(strikes[between])
        errors[between] = SAFETY * (misses[between] + np.interp(between, knots, errors[knots]))
    return values, errors
