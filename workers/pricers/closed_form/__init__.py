"""The `closed_form` method."""

from workers.pricers.closed_form.certain import Certain
from workers.pricers.closed_form.pricer import ClosedForm
from workers.pricers.interface import PricerType

PRICERS: tuple[PricerType, ...] = (ClosedForm, Certain)
