"""Asians on one asset, under every Lévy model."""

from workers.pricers.conv.asians.arithmetic import ArithmeticAsian
from workers.pricers.conv.asians.continuous import continuous
from workers.pricers.conv.asians.dividends import AsianWithDividends
from workers.pricers.conv.asians.geometric import GeometricAsian
from workers.pricers.interface import PricerType

_SCHEDULED = (ArithmeticAsian, GeometricAsian, AsianWithDividends)
PRICERS: tuple[PricerType, ...] = (*_SCHEDULED, *map(continuous, _SCHEDULED))
