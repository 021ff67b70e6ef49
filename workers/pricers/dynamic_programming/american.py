"""How much more an American can be worth than a Bermudan on the same terms.

Whoever would exercise between two dates can wait for the next. If the payoff is convex, Jensen's inequality says that
this loses at most the interest on the cash due and the yield on the assets due. Otherwise the assets' own moves
during the wait are added.
"""

import math
from typing import Any

import numpy as np

from kernels.arrays import Floats
from schemas.options import Weighted
from workers.pricers.interface import Task


def american_gap(task: Task[Any], periods: int, states: Floats) -> Floats:
    """The bound at states (assets, points), for that many even periods."""
    option, market, wait = task.option, task.market, task.maturity / periods
    knots = np.array(market.knots(0.0, task.maturity))
    years = np.diff(knots)
    rates, yields = np.diff(market.interest(knots)) / years, np.diff([term(knots) for term in market.yields]) / years
    weights = np.array(option.weights_for(market.assets) if isinstance(option, Weighted) else [1.0])
    aggregate = getattr(option, "aggregate", "arithmetic")
    amounts = option.sign * weights[:, None] * states
    if aggregate == "geometric":  # one lognormal asset, with a yield of its own
        covariances = np.array([market.covariance(*piece) for piece in zip(knots, knots[1:], strict=False)])
        convexity = (covariances @ weights - covariances.diagonal(axis1=1, axis2=2)) @ weights / (2 * years)
        yields = (rates - weights @ (rates - yields) - convexity)[None]
        amounts = option.sign * (states ** weights[:, None]).prod(axis=0, keepdims=True)

    # Each leg is an amount that is received or paid on exercise, and the rate at which waiting wears it down.
    amounts = np.vstack([amounts, np.full(states.shape[1], -option.sign * option.strike)])
    wear = np.vstack([yields, rates])
    growth = np.exp(np.maximum(-wear, 0.0) @ years)[:, None]  # the most that a discounted leg can gain on average
    losses = -np.expm1(-wait * wear)
    lost = growth * np.maximum(
        np.maximum(amounts * losses.max(axis=1)[:, None], amounts * losses.min(axis=1)[:, None]), 0
    )
    if aggregate == ("min" if option.right == "call" else "max"):
        diffusion = (np.diff([term(knots) for term in market.variances]) / years).max(axis=1) * wait
        for asset, variance in enumerate(diffusion):
            # E|R - 1| for a mean-one return R: at most its diffusion's deviation, and what the jumps add.
            moves = math.sqrt(math.expm1(variance)) + _jumps_move(task, asset, wait)
            lost[asset] += growth[asset] * np.abs(amounts[asset]) * moves
    return lost.sum(axis=0)


def _jumps_move(task: Task[Any], asset: int, wait: float) -> float:
    """A bound on E|J - 1| for the compensated product J of the jumps in this time: 2 intensity time E|jump - 1|."""
    model = task.market.model
    mean, variance = model.each("jump_mean")[asset], model.each("jump_volatility")[asset] ** 2
    square = math.exp(2 * mean + 2 * variance) - 2 * math.exp(mean + variance / 2) + 1
    return 2 * float(model.each("jump_intensity")[0]) * wait * math.sqrt(max(square, 0.0))
