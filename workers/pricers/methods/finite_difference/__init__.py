"""The `finite_difference` method."""

from workers.pricers.interface import PricerType
from workers.pricers.methods.finite_difference.forward.pricer import ForwardDifferences
from workers.pricers.methods.finite_difference.heston import HestonDifferences
from workers.pricers.methods.finite_difference.local_volatility import LocalDifferences
from workers.pricers.methods.finite_difference.one_factor import LognormalDifferences, NormalDifferences

PRICERS: tuple[PricerType, ...] = (
    LognormalDifferences,
    NormalDifferences,
    LocalDifferences,
    ForwardDifferences,
    HestonDifferences,
)
