"""Every pricer. A new one is a module and a line here."""

from typing import Any

from workers.pricers.closed_form.certain import Certain
from workers.pricers.closed_form.pricer import ClosedForm
from workers.pricers.interface import Pricer
from workers.pricers.sparse_grid.sums import LognormalSum

PRICERS: tuple[type[Pricer[Any]], ...] = (
    ClosedForm,
    Certain,
    LognormalSum,
)
