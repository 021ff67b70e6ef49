"""The `sparse_grid` method."""

from workers.pricers.sparse_grid.sums import LognormalSum

PRICERS = (LognormalSum,)
