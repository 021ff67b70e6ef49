"""The `conv` method."""

from workers.pricers.conv import asians
from workers.pricers.conv.american import BasketAmerican, OneAssetAmerican
from workers.pricers.conv.combination import Combination
from workers.pricers.conv.european import FourierIntegral
from workers.pricers.conv.full_grid import FullGrid
from workers.pricers.conv.one_asset import OneAssetDates
from workers.pricers.interface import PricerType
from workers.pricers.reduction import reduced

# Where all refuse a request, the reason given is that of the first that came closest.
PRICERS: tuple[PricerType, ...] = (
    OneAssetDates,
    FourierIntegral,
    OneAssetAmerican,
    FullGrid,
    Combination,
    BasketAmerican,
    reduced(OneAssetDates),
    reduced(OneAssetAmerican),
    *asians.PRICERS,
)
