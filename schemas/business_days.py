"""Which days are business days: by an exchange's code, or from a list of holidays."""

from contextlib import suppress
from datetime import date
from functools import cache, lru_cache
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Discriminator, Field

from schemas.base import branch, nearest, shortened
from schemas.limits import MAX_DATES

WEEKDAYS, TARGET = "weekdays", "TARGET"
LIBRARYS_NAMES = {TARGET: "XECB"}
KNOWN_YEARS = range(1990, 2101)  # the library stops there
REMEMBERED = 64


@cache
def _codes() -> list[str]:
    import holidays  # most requests name no exchange, and need not wait for it

    return [WEEKDAYS, TARGET, *holidays.list_supported_financial()]


def calendar_code(text: str) -> str:
    """In its usual letter case. Raises `ValueError` for one that is not known."""
    if text.lower() == WEEKDAYS:
        return WEEKDAYS
    if text.upper() not in (codes := _codes()):
        guess = nearest(text, map(str.lower, codes))
        hint = f"did you mean '{guess if guess == WEEKDAYS else guess.upper()}'?"
        raise ValueError(f"should be {WEEKDAYS}, {TARGET}, an exchange's code or a list of holidays; {hint}")
    return text.upper()


def _holiday(value: Any) -> str:
    with suppress(TypeError, ValueError):
        return date.fromisoformat(value.isoformat() if isinstance(value, date) else value).isoformat()
    raise ValueError(f"should be an ISO date such as 2030-12-25, not {shortened(repr(value))}")


_Holiday = Annotated[str, BeforeValidator(_holiday, json_schema_input_type=date)]
Holidays = Annotated[
    Annotated[str, AfterValidator(calendar_code), branch("code")]
    | Annotated[list[_Holiday], Field(max_length=MAX_DATES), branch("list")],
    Discriminator(lambda value: "<list>" if isinstance(value, list) else "<code>"),
]


@lru_cache(REMEMBERED)
def _of_exchange(code: str) -> np.busdaycalendar:
    if code == WEEKDAYS:
        return np.busdaycalendar()
    import holidays

    closed = holidays.financial_holidays(LIBRARYS_NAMES.get(code, code), years=KNOWN_YEARS)
    return np.busdaycalendar([day not in closed.weekend for day in range(7)], list(closed))


def business_days(given: Any) -> np.busdaycalendar:
    """Of a `calendar` that is not yet validated. One that is wrong is left for its own field to refuse."""
    with suppress(ValueError):
        if isinstance(given, str):
            return _of_exchange(calendar_code(given))
        if isinstance(given, list) and len(given) <= MAX_DATES:
            return np.busdaycalendar(holidays=np.array(list(map(_holiday, given)), "datetime64[D]"))
    return _of_exchange(WEEKDAYS)
