"""What an option pays, given prices."""

from typing import Any

import numpy as np

from kernels.arrays import Floats
from kernels.closed_form.european import Payment, struck, vanilla
from schemas.options import Aggregated, Asian, CallOrPut, Digital, Lookback, Weighted


def underlying_of(option: CallOrPut, prices: Floats) -> Floats:
    """(assets, ...) -> (...): the one price, or the option's aggregate of several."""
    if not isinstance(option, Weighted):
        return np.asarray(prices[0])
    weights = np.array(option.weights_for(len(prices)))
    aggregate = option.aggregate if isinstance(option, Aggregated) else "arithmetic"
    if aggregate == "arithmetic":
        return np.tensordot(weights, prices, 1)
    weights = weights.reshape(-1, *[1] * (prices.ndim - 1))
    level: Floats
    if aggregate == "geometric":
        level = (prices**weights).prod(axis=0)
    else:
        level = (weights * prices).max(axis=0) if aggregate == "max" else (weights * prices).min(axis=0)
    return level


def struck_payoff(option: Any, underlying: Floats) -> Floats:
    """The payoff of a call, put or digital with a fixed strike."""
    gain: Floats = option.sign * (underlying - option.strike)
    if isinstance(option, Digital):
        return np.where(gain > 0, option.cash if option.pays == "cash" else underlying, 0.0)
    return np.maximum(gain, 0.0)


def average_of(option: Asian, total: Any, count: int) -> Any:
    """The average of the past fixings and `count` more, whose sum is `total`: of their logs, if it is geometric."""
    past = np.array(option.past_fixings or [])
    if option.average == "geometric":
        return np.exp((np.log(past).sum() + total) / (past.size + count))
    return (past.sum() + total) / (past.size + count)


def asian_payoff(option: Asian, average: Floats, last: Floats) -> Floats:
    return np.maximum(option.sign * (last - average if option.strike is None else average - option.strike), 0.0)


def lookback_payoff(option: Lookback, extreme: Floats, last: Floats) -> Floats:
    return option.sign * (last - extreme) if option.strike is None else struck_payoff(option, extreme)


def payment_of(option: Any) -> Payment:
    """A vanilla's or a digital's, on one price."""
    if not isinstance(option, Digital):
        return vanilla(option.sign, option.strike).between(None, None)
    asset, cash = (0.0, option.cash) if option.pays == "cash" else (1.0, 0.0)
    return struck(option.sign, option.strike, asset, cash).between(None, None)


def jumps_at_zero(option: Any) -> bool:
    """Whether it pays on any price but 0, where dividends may take the price."""
    return isinstance(option, Digital) and option.pays == "cash" and option.strike == 0 and option.sign > 0


def gearing_and_cash(option: Any) -> tuple[float, float]:
    """The payoff as gearing * gain + cash wherever the gain, sign * (underlying - strike), is positive."""
    if not isinstance(option, Digital):
        return 1.0, 0.0
    return (0.0, option.cash) if option.pays == "cash" else (option.sign, option.strike)


def product_greeks(slope: float, bend: float, powers: list[float], spots: list[float]) -> tuple[Floats, Floats]:
    """Delta and gamma of a price V(P), from P V' and P^2 V'', where P is a product of the spots' powers."""
    shares = np.divide(powers, spots)
    square = np.outer(shares, shares)
    return slope * shares, bend * square + slope * (square - np.diag(shares / spots))
