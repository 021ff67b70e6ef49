"""The `dynamic_programming` method."""

from workers.pricers.dynamic_programming.pricer import Apportioned

PRICERS = (Apportioned,)
