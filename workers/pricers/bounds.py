"""What a price lies between under any model: the estimate of last resort."""

import math
from typing import Any

import numpy as np

from schemas.options import Asian, Barrier, CallOrPut, Digital, Lookback
from workers.pricers.interface import Task

SAFETY = 1 + 1e-12  # for the rounding of the bounds themselves


def floor_of(task: Task[Any]) -> float:
    """0 for an option that cannot be worth less than nothing."""
    option = task.option
    if not isinstance(option, CallOrPut):
        return option.floor
    if isinstance(option, Digital) and option.pays == "asset" and min(option.weights or [1]) < 0:
        return -ceiling_of(task)
    if isinstance(option, Lookback) and option.strike is None and isinstance(option.monitoring, list):
        return 0.0 if option.times[-1:] == [task.maturity] else -ceiling_of(task)
    return 0.0


def has_ceiling(task: Task[Any]) -> bool:
    """Without working it out, for most options."""
    is_usual = isinstance(task.option, CallOrPut) and not isinstance(task.option, Lookback)
    return (is_usual and task.aggregate != "geometric") or ceiling_of(task) < math.inf


def ceiling_of(task: Task[Any]) -> float:
    """The most that the assets and the cash in the payoff can be worth; infinite where that is unknown."""
    option, market = task.option, task.market
    if not isinstance(option, CallOrPut):
        return option.ceiling(market.spot * math.exp(-market.yields[0](task.maturity)))
    times = np.array(market.knots(0.0, task.maturity))
    is_early = not option.is_european or isinstance(option, Barrier)
    discounts = np.exp(-market.interest(times)) if is_early else np.full(times.size, market.discount(task.maturity))
    values = np.array(market.spots)[:, None] * np.exp(market.carries(times)) * discounts
    assets = values.max(axis=1) if is_early or isinstance(option, Asian | Lookback) else values[:, -1]
    cash = float(discounts.max())

    if isinstance(option, Digital) and option.pays == "cash":
        return SAFETY * cash * option.cash
    weights = np.array(task.weights)
    strike = getattr(option, "strike", None)
    if isinstance(option, Lookback):
        seen = math.inf if option.monitoring == "continuous" else len(option.times) * float(assets[0])
        highest = cash * (option.extreme or market.spot) + seen + float(assets[0])
        return SAFETY * (
            highest if option.side > 0 else cash * (strike or option.extreme or market.spot) + float(assets[0])
        )
    if task.aggregate == "geometric" and strike is not None:
        if weights.min() < 0 or abs(weights.sum() - 1) > SAFETY - 1:  # no mean of prices
            return SAFETY * cash * strike if option.right == "put" else math.inf
    fixed = cash * max(map(abs, getattr(option, "past_fixings", None) or [0.0]))
    if strike is None or isinstance(option, Digital):
        return SAFETY * (2 * float(np.abs(weights) @ assets) + fixed)
    gains = float(np.maximum(option.sign * weights, 0.0) @ assets) + cash * max(-option.sign * strike, 0.0)
    return SAFETY * (gains + fixed + cash * getattr(option, "rebate", 0.0))
