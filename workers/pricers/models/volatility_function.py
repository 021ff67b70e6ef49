"""What a method may ask of one asset's local volatility sigma(S, t). Its time counts from the model's own today."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from kernels.arrays import Floats
from kernels.models.spline_volatility import SplineSlices

FIELD = "model.volatility"
LOWEST_PRICE = 1e-30  # a price below it has been absorbed at 0, and a formula need not be defined there
LARGEST_LOCAL_VOLATILITY = 150.0  # at the highest price that can be reached; a table's cannot exceed it


class Region(NamedTuple):
    """Times and prices."""

    start: float
    end: float
    low: float
    high: float


class Breakpoints(NamedTuple):
    """The lines along which a volatility jumps or has a kink, each ascending."""

    times: list[float]
    prices: list[float]


class SplineTable(NamedTuple):
    """A table's splines, and the forward that they move with: its log is linear between these times."""

    slices: SplineSlices
    times: Floats
    log_forwards: Floats

    def log_forward(self, times: Floats) -> Floats:
        return np.interp(times, self.times, self.log_forwards)


class VolatilityFunction(ABC):
    """A local volatility."""

    table: SplineTable | None = None  # where it is exactly one, for a kernel that evaluates it itself

    @abstractmethod
    def __call__(self, times: Floats, prices: Floats) -> Floats:
        """Broadcasts to the shape of times and positive prices together. NaN where a formula is undefined."""

    @abstractmethod
    def breakpoints(self, region: Region) -> Breakpoints:
        """Those inside the region at a fixed time or price. A grid puts its nodes on them."""

    @abstractmethod
    def unresolved(self, times: Floats, prices: Floats) -> Floats | None:
        """How far the volatility may be, inside each open cell, from a function that the cell's size resolves.

        (times - 1, prices - 1), from the cells' ascending edges; None where that is 0 throughout. It counts a jump
        inside a cell, and a feature narrower than one, whether or not any node sees it.
        """

    @abstractmethod
    def least(self, region: Region) -> float:
        """A quick lower bound over the region, which may be loose or negative."""

    @abstractmethod
    def largest(self, region: Region) -> float:
        """A quick upper bound over the region, which may be loose or infinite. 0 proves that it vanishes there."""

    @abstractmethod
    def check(self, region: Region) -> None:
        """Raises `RefusedError` if it is negative, not finite or too large anywhere in the region."""
