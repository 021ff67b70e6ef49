"""The `monte_carlo` and `quasi_monte_carlo` methods."""

from typing import Any

from workers.pricers.interface import Pricer
from workers.pricers.sampling.paths import RandomPaths, SobolPaths
from workers.pricers.sampling.sums import RandomPool, RandomSum, SobolPool, SobolSum

PRICERS: tuple[type[Pricer[Any]], ...] = (SobolSum, SobolPaths, SobolPool, RandomSum, RandomPaths, RandomPool)
