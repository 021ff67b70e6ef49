"""A stored model as seen from later on: its curves and its local volatility keep their dates."""

import math
import re
from bisect import bisect_right
from typing import Any

import numpy as np

from schemas.curves import Curve
from schemas.local_volatility import TIME, VolatilityTable
from schemas.times import CURVES, SAME_TIME
from workers.pricers.models.local_volatility.table import TableVolatility
from workers.pricers.term_structures import TermStructure

Json = dict[str, Any]
LATER_TODAY = 1e-8  # years
TIME_NAME = re.compile(rf"\b{TIME}\b")


def is_smile(given: Any) -> bool:
    """Whether a model's `volatility` is a formula or a table, for which no one quoted number can stand."""
    return isinstance(given, str | VolatilityTable) or (isinstance(given, dict) and "slices" in given)


def aged_smile(given: str | dict[str, Any], age: float) -> str | dict[str, Any]:
    if isinstance(given, str):
        return TIME_NAME.sub(f"({TIME}+{age!r})", given)
    # The last slice goes on for ever, so once it has passed it is given another year.
    ahead = [each for each in given["slices"] if each["time"] > age + SAME_TIME]
    ahead = ahead or [given["slices"][-1] | {"time": age + 1}]
    table = TableVolatility(VolatilityTable.model_validate(given))
    spot, *forwards = map(math.exp, table.log_forward(np.array([age, *(each["time"] for each in ahead)])))
    slices = [each | {"time": each["time"] - age, "forward": at} for each, at in zip(ahead, forwards, strict=True)]
    return {"spot": spot, "slices": slices}


def with_aged_curves(fields: Json, age: float, left: float) -> Json:
    """A model's fields this many years later, good for the years that are `left`."""
    aged = dict(fields)
    for name, power in CURVES.items():
        if isinstance(given := fields.get(name), list):
            aged[name] = [_aged(entry, power, age, left) for entry in given]
        elif given:
            aged[name] = _aged(given, power, age, left)
    if isinstance(quanto := fields.get("quanto"), dict):
        aged["quanto"] = with_aged_curves(quanto, age, left)
    if quoted := fields.get("quoted"):
        aged["quoted"] = _aged_range(quoted, age)
    return aged


def _aged_range(quoted: Any, age: float) -> Any:
    """The last expiry to have passed stays, as today's."""
    if isinstance(quoted, list):
        return [_aged_range(one, age) for one in quoted]
    if not isinstance(quoted, dict):
        return quoted
    first = max(bisect_right(quoted["times"], age) - 1, 0)
    ahead = {name: entries[first:] for name, entries in quoted.items()}
    return ahead | {"times": [max(time - age, 0.0) for time in ahead["times"]]}


def _aged(given: Any, power: int, age: float, left: float) -> Any:
    """A curve as seen from later on: its forward rates keep their dates."""
    if not isinstance(given, str | dict) or not age:
        return given
    if isinstance(given, str) or is_smile(given):
        return aged_smile(given, age)
    term, end = TermStructure(Curve.model_construct(**given), power, age), max(left, LATER_TODAY)
    times = [*(time for time in term.pillars if LATER_TODAY < time < end - LATER_TODAY), end]
    return {"times": times, "values": [(term(time) / time) ** (1 / power) for time in times]}
