"""The `closed_form` method."""

from workers.pricers.closed_form.certain import Certain
from workers.pricers.closed_form.pricer import ClosedForm

PRICERS = (ClosedForm, Certain)
