"""A fitted model's price for every quote, by the pricers that serve a client's requests."""

from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from kernels.arrays import Floats, Integers
from kernels.calibration.cubics import interpolated
from schemas.curves import Curve
from schemas.request import read_request
from workers.calibration.board import Board
from workers.pricers.choice import DEFAULT_TOLERANCE, Plan, plan
from workers.pricers.control import Control, Within
from workers.pricers.driver import drive
from workers.pricers.interface import Task
from workers.pricers.methods.conv.chains import SharedTransform
from workers.pricers.methods.finite_difference.chains import SharedSolve

SECONDS_EACH = 2.0  # for an option that is priced by itself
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

    def with_yield_for_dividends(self, paid: Curve) -> Self:
        other, model = copy(self), self._request.model.model_copy(update={"dividend_yield": paid, "dividends": None})
        other._request = self._request.model_copy(update={"model": model})
        return other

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

    def _by_transforms(self, longest: Task[Any], tolerances: Floats) -> ModelPrices:
        board, found = self._board, ModelPrices(np.zeros(tolerances.size), np.full(tolerances.size, np.inf))
        for years, own in zip(board.maturities.tolist(), board.by_expiry, strict=True):
            self._control.report()
            transform = SharedTransform(
                replace(longest, option=longest.option.model_copy(update={"maturity": years})), []
            )
            if transform.is_possible:
                shared = transform.prices(self._signs[own], board.strike[own], tolerances[own])
                found.price[own], found.error[own] = shared.price, shared.error
        return found

    def europeans(self) -> ModelPrices:
        """Every quote as a European: all from one solve, or each expiry's from one transform."""
        longest, tolerances = self._plan(-1, self.tolerance).task, np.full(self._signs.size, self.tolerance)
        if (solve := SharedSolve(longest, [], Within(self._control))).is_possible:
            found = ModelPrices(*solve.prices(self._signs, self._board.strike, self._board.years, tolerances)[:2])
        else:
            found = self._by_transforms(longest, tolerances)
        for quote in np.flatnonzero(~np.isfinite(found.error)).tolist():
            found.price[quote], found.error[quote] = self.alone(quote, self.tolerance, is_american=False)
        return found

    def _extras_of_one_kind(self, plain: ModelPrices, own: Integers, tolerances: Floats) -> ModelPrices:
        """Quotes that differ only in strike. Their extra is far smoother than their price, so a few give the rest."""
        strikes, first, places = np.unique(self._board.strike[own], return_index=True, return_inverse=True)

        def extra(index: int) -> tuple[float, float]:
            quote = own[first[index]]
            price, error = self.alone(quote, KNOT_SHARE * tolerances[quote], is_american=self._board.is_american[quote])
            return price - plain.price[quote], error + plain.error[quote]

        values, errors = interpolated(extra, strikes, tolerances[own[first]])
        return ModelPrices(values[places], errors[places])

    def extras(self, plain: ModelPrices, wanted: Integers, tolerances: Floats) -> ModelPrices:
        """What the quotes that are wanted are worth beyond `plain`; 0 for the others."""
        board, found = self._board, ModelPrices(*np.zeros((2, self._signs.size)))
        terms = np.column_stack([board.expiry, board.is_american, self._signs])[wanted]
        kinds, kind_of = np.unique(terms, axis=0, return_inverse=True)
        for kind in range(len(kinds)):
            self._control.progress, own = kind / len(kinds), wanted[kind_of == kind]
            found.price[own], found.error[own] = self._extras_of_one_kind(plain, own, tolerances)
        return found
