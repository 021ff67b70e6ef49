"""Greeks for every method: differences on a frozen discretisation, refined until two levels agree."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from kernels.arrays import Floats
from schemas.request import Greek
from workers.pricers import bumps
from workers.pricers.control import OutOfTimeError
from workers.pricers.interface import LevelUnavailableError, Pricer, SpotGreeks, Task

ACCURACY = 1e-4  # of a Greek's largest entry
AGREEMENT = {2: 0.3 * ACCURACY, 3: 0.7 * ACCURACY}  # among this many levels
NOISE = 1e-11  # of the underlying's size: a Greek that moves the price by less counts as 0
# Shares of an input's scale. Levels alternate between them, so that agreement also rules out a step too wide.
STEPS = (1e-3, 2e-3)
WIDE_STEPS = 20  # times those, with differences of fourth order
MOST_LEVELS = 12


class ConvergesUnevenly:
    """Marks a pricer whose levels often agree by chance, so that its Greeks must agree over three."""


class Rippled(ConvergesUnevenly):
    """Marks a pricer whose value ripples as an input moves a boundary across its nodes. Wide steps average that out."""


class _Differences:
    """The Greeks at one level."""

    def __init__(self, pricer: Pricer[Any], level: int) -> None:
        self.pricer, self.task, self.level = pricer, pricer.task, level
        self.step = STEPS[level % len(STEPS)]
        self.assets = range(self.task.market.assets)

    def _value(self, task: Task[Any]) -> float:
        if not self.pricer.has_exact_greeks:
            self.pricer.control.checkpoint()
        return self.pricer.value_at(task, self.level)

    @cached_property
    def _centre(self) -> float:
        return self._value(self.task)

    def _slope(self, direction: bumps.Direction) -> float:
        h = self.step * direction.scale
        way = direction.only
        if not way and isinstance(self.pricer, Rippled):
            h *= WIDE_STEPS
            far_down, down, up, far_up = (self._value(direction.moved(k * h)) for k in (-2, -1, 1, 2))
            return (8 * (up - down) - (far_up - far_down)) / (12 * h)
        if not way:
            up, down = self._value(direction.moved(h)), self._value(direction.moved(-h))
            if math.isnan(up) == math.isnan(down):
                return (up - down) / (2 * h)
            way = 1.0 if math.isnan(down) else -1.0  # the input is at the edge of what the method takes
        h *= way
        return (4 * self._value(direction.moved(h)) - self._value(direction.moved(2 * h)) - 3 * self._centre) / (2 * h)

    @cached_property
    def _own(self) -> SpotGreeks | None:
        return self.pricer.spot_greeks(self.level)

    @cached_property
    def _in_spots(self) -> bumps.SpotDifferences:
        steps = np.array([self.step * bumps.spot_scale(self.task, asset) for asset in self.assets])
        return bumps.SpotDifferences(self._value, self.task, steps)

    def delta(self) -> Floats:
        return self._in_spots.delta() if self._own is None else self._own[0]

    def gamma(self) -> Floats:
        return self._in_spots.gamma(self._centre) if self._own is None else self._own[1]

    def vega(self) -> Floats:
        return np.array([self._slope(bumps.volatility(self.task, asset)) for asset in self.assets])

    def theta(self) -> Floats:
        return np.array(self._slope(bumps.today(self.task)))

    def rho(self) -> Floats:
        return np.array(self._slope(bumps.rate(self.task)))


def _first_level(pricer: Pricer[Any], names: list[Greek], price_seconds: float) -> int:
    """The level before the price's own, or a coarser one if the budget would not cover two."""
    evaluations = 2 * len(names) * pricer.task.market.assets
    excess = 2 * evaluations * price_seconds / max(pricer.control.remaining(), price_seconds * 1e-3, 1e-9)
    return max(pricer.level - 1 - math.ceil(math.log2(max(excess, 1.0))), 0)


def _noise(name: Greek, task: Task[Any]) -> float:
    spot = max(map(abs, task.market.spots)) or 1.0
    return NOISE * {"delta": 1.0, "gamma": 1.0 / spot}.get(name, spot)


def _doubt(values: list[Floats], levels: int) -> float:
    """The largest change over the last few levels."""
    return float(np.abs(np.diff(values[-levels:], axis=0)).max()) if len(values) >= levels else math.inf


def _refine(pricer: Pricer[Any], history: dict[Greek, list[Floats]], doubts: dict[Greek, float], first: int) -> None:
    """Adds each level's Greeks to their history, and takes those that have settled out of the doubts."""
    for level in range(first, first + 1 if pricer.has_exact_greeks else pricer.level + MOST_LEVELS + 2):
        differences = _Differences(pricer, level)
        # Levels too coarse for the price itself may agree by chance, or even be the same grid.
        agreeing = 3 if level < pricer.level or isinstance(pricer, ConvergesUnevenly) else 2
        for name in list(doubts):
            compute: Callable[[], Floats] = getattr(differences, name)
            with np.errstate(all="ignore"):
                value = compute()
            if np.isfinite(value).all():
                history[name].append(value)
                doubts[name] = 0.0 if pricer.has_exact_greeks else _doubt(history[name], agreeing)
                if doubts[name] <= AGREEMENT[agreeing] * np.abs(value).max() + _noise(name, pricer.task):
                    del doubts[name]
        if not doubts:
            return


def compute_greeks(
    pricer: Pricer[Any], names: list[Greek], price_seconds: float, warnings: list[str]
) -> dict[str, Any]:
    """The Greeks by name. Any that cannot be vouched for adds to `warnings`."""
    history: dict[Greek, list[Floats]] = {name: [] for name in names}
    doubts = dict.fromkeys(names, math.inf)  # the last change of each Greek that has not settled
    with suppress(OutOfTimeError, LevelUnavailableError):
        _refine(pricer, history, doubts, _first_level(pricer, names, price_seconds))
    latest = {name: values[-1] for name, values in history.items() if values}
    for name, doubt in doubts.items():
        if name not in latest:
            warnings.append(f"{name} is left out: no finite value was found within the budget")
        else:
            extent = f": it last moved by {doubt:.2g}" if doubt < math.inf else ""
            warnings.append(f"{name} may be off by more than {ACCURACY:g} of its size{extent}")
    if "rho" in latest and bumps.rate(pricer.task).only:
        warnings.append("rho is one-sided: with no rate or yield, early exercise bends the price within a basis point")
    if caveat := pricer.caveat_on_greeks():
        warnings.append(caveat)
    is_list = pricer.task.market.model.lists_greeks
    return {
        name: (latest[name] + 0.0).tolist() if is_list else latest[name].item() + 0.0
        for name in names
        if name in latest
    }
