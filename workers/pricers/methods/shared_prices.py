"""What the methods that price many Europeans at once have in common."""

from typing import NamedTuple

import numpy as np

from kernels.arrays import Flags, Floats, Integers
from schemas.request import Greek
from workers.pricers.contracts.struck import OneAssetPayoff


class SharedPrices(NamedTuple):
    """Each is (options,)."""

    price: Floats
    error: Floats
    evaluations: Integers
    greeks: dict[Greek, Floats]
    is_good: Flags  # whether the price is within its tolerance, and every Greek within its accuracy


def payments_of(option: OneAssetPayoff, signs: Floats, strikes: Floats) -> tuple[Floats, Floats]:
    """The units of the asset and the cash that the option pays in the money, at other rights and strikes.

    The cash is linear in the strike, so two strikes give it at all of them.
    """
    asset, cash = np.empty((2, strikes.size))
    for right, own in (("call", signs > 0), ("put", signs < 0)):
        at_0, at_1 = (option.model_copy(update={"right": right, "strike": strike}).payment() for strike in (0.0, 1.0))
        asset[own], cash[own] = at_0.asset, at_0.cash + (at_1.cash - at_0.cash) * strikes[own]
    return asset, cash
