"""One-asset vanillas and digitals, as one Fourier integral."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from kernels.arrays import Floats
from kernels.conv.european import StruckIntegral
from kernels.estimate import EPSILON, Estimate
from schemas.options import CallOrPut
from workers.pricers.closed_form.formulas import payment_of
from workers.pricers.interface import LevelUnavailableError, Objection, Pricer, SpotGreeks, Task
from workers.pricers.processes import LEVY_MODELS, law_of

SECONDS = 5e-4
ROUNDING_ULPS = 4.0


def one_plain_asset(task: Task[Any]) -> Objection | None:
    if task.market.assets > 1 or getattr(task.option, "weights", None) not in (None, [1.0]):
        return Objection(
            "option.weights", f"prices this option under {task.market.model.type} on one unweighted asset only"
        )
    return None


class _Decomposed:
    """The price as a sum known from the forward, plus the integral."""

    def __init__(self, task: Task[Any]) -> None:
        option, market = task.option, task.market
        payment, self.discount = payment_of(option), market.discount(task.maturity)
        forward, strike = market.spot * math.exp(market.carry(task.maturity)), max(option.strike, 0.0)
        is_call = option.right == "call"
        shares = payment.asset * forward if is_call else 0.0
        self.known = np.array([shares + (0.0 if is_call == (strike > 0) else payment.cash), shares, 0.0])
        self.rounding = ROUNDING_ULPS * EPSILON * (1 + market.gross_carry(task.maturity))
        self.integral: StruckIntegral | None = None
        if strike > 0 and (payment.cash or payment.asset):
            log_strike = math.log(strike / forward)
            above, below = option.sign * payment.cash, -option.sign * payment.asset * strike
            law = law_of(market, task.maturity)
            self.integral = StruckIntegral(law, log_strike, self.rounding + EPSILON * abs(log_strike), above, below)
        elif not is_call:
            self.known[:] = 0.0

    def at(self, level: int) -> Floats:
        if self.integral and level >= self.integral.levels:
            raise LevelUnavailableError
        return self.discount * (self.known + (self.integral.at(level).value if self.integral else 0.0))


class FourierIntegral(Pricer[CallOrPut]):
    method = "conv"
    options = ("vanilla", "digital")
    models = (*LEVY_MODELS, "heston")
    takes_curves = True

    @classmethod
    def cost(cls, task: Task[Any]) -> float | Objection:
        return one_plain_asset(task) or SECONDS

    def estimates(self) -> Iterator[Estimate]:
        self.parts = parts = _Decomposed(self.task)
        known = float(parts.known[0])
        if parts.integral is None:
            yield Estimate(parts.discount * known, parts.discount * parts.rounding * abs(known))
            return
        self.details["contour_angle"] = parts.integral.angle
        for self.level, (value, error, points) in enumerate(parts.integral.refinements()):
            error += parts.rounding * (abs(known) + abs(value[0]))
            yield Estimate(parts.discount * (known + float(value[0])), parts.discount * error, points)
        if not (parts.integral.is_at_rounding and parts.integral.has_derivatives):
            self.limit = "the characteristic function dies away too slowly"

    def value_at(self, task: Task[Any], level: int) -> float:
        return float(_Decomposed(task).at(level + 1)[0])

    def spot_greeks(self, level: int) -> SpotGreeks:
        _, slope, bend = self.parts.at(level + 1)
        return np.array([slope / self.task.market.spot]), np.array([[bend / self.task.market.spot**2]])

    def caveat_on_greeks(self) -> str | None:
        is_smooth = self.parts.integral is None or self.parts.integral.has_derivatives
        return None if is_smooth else "the price is not smooth at this strike, so the Greeks may be off"
