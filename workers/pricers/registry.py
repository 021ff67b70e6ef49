"""Every pricer. A new one is a module and a line here."""

from typing import Any

from workers.pricers import dynamic_programming, rankings
from workers.pricers.closed_form.certain import Certain
from workers.pricers.closed_form.pricer import ClosedForm
from workers.pricers.conv.american import BasketAmerican, OneAssetAmerican
from workers.pricers.conv.european import FourierIntegral
from workers.pricers.conv.one_asset import OneAssetDates
from workers.pricers.conv.reduction import reduced
from workers.pricers.conv.several_assets import Combination, FullGrid
from workers.pricers.interface import Pricer
from workers.pricers.sparse_grid.sums import LognormalSum

PRICERS: tuple[type[Pricer[Any]], ...] = (
    ClosedForm,
    Certain,
    FourierIntegral,
    OneAssetDates,
    OneAssetAmerican,
    reduced(OneAssetDates),
    reduced(OneAssetAmerican),
    FullGrid,
    Combination,
    BasketAmerican,
    LognormalSum,
    *rankings.PRICERS,
    *dynamic_programming.PRICERS,
)
