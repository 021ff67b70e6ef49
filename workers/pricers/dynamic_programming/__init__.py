"""The `dynamic_programming` method."""

from workers.pricers.dynamic_programming.pricer import Apportioned
from workers.pricers.interface import PricerType

PRICERS: tuple[PricerType, ...] = (Apportioned,)
