"""The `sparse_grid` method."""

from typing import Any

from workers.pricers.interface import Pricer
from workers.pricers.sparse_grid.monitored import MonitoredOnGrid
from workers.pricers.sparse_grid.mortgage import PoolOnGrid
from workers.pricers.sparse_grid.sums import LognormalSum
from workers.pricers.sparse_grid.volatility import VolatilityOnGrid

PRICERS: tuple[type[Pricer[Any]], ...] = (LognormalSum, MonitoredOnGrid, PoolOnGrid, VolatilityOnGrid)
