"""Greeks for every method: differences on a frozen discretisation, refined until two levels agree."""

import math
from collections.abc import Callable
from functools import cached_property
from itertools import combinations, count
from typing import Any

import numpy as np

from kernels.arrays import Floats
from schemas.request import Greek
from workers.pricers import bumps
from workers.pricers.control import OutOfTimeError
from workers.pricers.interface import LevelUnavailableError, Pricer, SpotGreeks, Task

ACCURACY = 1e-4  # of a Greek's largest entry
AGREEMENT = 0.3 * ACCURACY  # between two levels
NOISE = 1e-11  # of the underlying's size: a Greek that moves the price by less counts as 0
# Shares of an input's scale. Levels alternate between them, so that agreement also rules out a step too wide.
STEPS = (1e-3, 2e-3)
MOST_LEVELS = 12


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
        if not direction.only:
            return (self._value(direction.moved(h)) - self._value(direction.moved(-h))) / (2 * h)
        h *= direction.only
        return (4 * self._value(direction.moved(h)) - self._value(direction.moved(2 * h)) - 3 * self._centre) / (2 * h)

    @cached_property
    def _own(self) -> SpotGreeks | None:
        return self.pricer.spot_greeks(self.level)

    @cached_property
    def _spot_steps(self) -> Floats:
        return np.array([self.step * bumps.spot_scale(self.task, asset) for asset in self.assets])

    def _both_ways(self, *assets: int) -> list[float]:
        shifts = ({asset: sign * self._spot_steps[asset] for asset in assets} for sign in (1, -1))
        return [self._value(bumps.with_spots(self.task, shift)) for shift in shifts]

    @cached_property
    def _up_and_down(self) -> Floats:
        return np.array([self._both_ways(asset) for asset in self.assets]).T

    def delta(self) -> Floats:
        if self._own is not None:
            return self._own[0]
        delta: Floats = (self._up_and_down[0] - self._up_and_down[1]) / (2 * self._spot_steps)
        return delta

    def gamma(self) -> Floats:
        if self._own is not None:
            return self._own[1]
        bends = self._up_and_down.sum(axis=0) - 2 * self._centre
        matrix = np.diag(bends)
        for i, j in combinations(self.assets, 2):
            matrix[i, j] = matrix[j, i] = (sum(self._both_ways(i, j)) - 2 * self._centre - bends[i] - bends[j]) / 2
        return matrix / np.outer(self._spot_steps, self._spot_steps)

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


def compute_greeks(
    pricer: Pricer[Any], names: list[Greek], price_seconds: float, warnings: list[str]
) -> dict[str, Any]:
    """The Greeks by name. Any that cannot be vouched for adds to `warnings`."""
    latest: dict[Greek, Floats] = {}
    doubts = dict.fromkeys(names, math.inf)  # the last change of each Greek that has not settled
    first = _first_level(pricer, names, price_seconds)
    try:
        for level in count(first):
            differences = _Differences(pricer, level)
            for name in list(doubts):
                compute: Callable[[], Floats] = getattr(differences, name)
                with np.errstate(all="ignore"):
                    value = compute()
                if not np.isfinite(value).all():
                    continue
                doubts[name] = float(np.abs(value - latest[name]).max()) if name in latest else math.inf
                latest[name] = value
                if pricer.has_exact_greeks or doubts[name] <= AGREEMENT * np.abs(value).max() + _noise(
                    name, pricer.task
                ):
                    del doubts[name]
            if not doubts or pricer.has_exact_greeks or level > pricer.level + MOST_LEVELS:
                break
    except (OutOfTimeError, LevelUnavailableError):
        pass
    for name, doubt in doubts.items():
        if name not in latest:
            warnings.append(f"{name} is left out: no finite value was found within the budget")
        else:
            extent = f": it last moved by {doubt:.2g}" if doubt < math.inf else ""
            warnings.append(f"{name} may be off by more than {ACCURACY:g} of its size{extent}")
    if caveat := pricer.caveat_on_greeks():
        warnings.append(caveat)
    is_list = pricer.task.market.model.lists_greeks
    return {
        name: (latest[name] + 0.0).tolist() if is_list else latest[name].item() + 0.0
        for name in names
        if name in latest
    }
