"""One asset's dates and dividends, and the coordinates in which a recursion sees them."""

from typing import Any, NamedTuple

import numpy as np

from kernels.arrays import Floats
from kernels.conv.line.drops import Drop
from kernels.conv.line.recursion import Piece, Recursion, steps_of
from kernels.conv.line.walk import Walk
from schemas.times import SAME_TIME
from workers.pricers.interface import Task
from workers.pricers.processes import jumps_of

DEEPEST_DROP = 0.1  # the grid's centre follows a dividend at most this far down


class Event(NamedTuple):
    time: float
    dividend: float = 0.0  # an event with none is one of the option's dates


def events_of(task: Task[Any], times: list[float]) -> list[Event]:
    """In order. A date at a dividend's time sees the dropped price, but an American call is exercised just before."""
    maturity = task.maturity
    dates = sorted({*times, maturity})
    before = task.is_american and task.option.right == "call"
    events = [Event(time) for time in dates]
    if not (dividends := task.market.dividends(maturity)):
        return events
    grid = np.array(dates)
    for time, amount in dividends:
        nearest = dates[np.abs(grid - time).argmin()]
        time = nearest if abs(nearest - time) <= SAME_TIME else time
        if not (before and time == maturity):
            events.append(Event(time, amount))
    return sorted(events, key=lambda event: (event.time, (event.dividend > 0) == before))


class Frame:
    """What x means on each event. With tilt 0 the price is level exp(x); with tilt 1 it is level exp(-x),
    and values are per unit of what today's spot has become, dividends apart."""

    def __init__(self, task: Task[Any], tilt: float, events: list[Event]) -> None:
        market = task.market
        self.task, self.events, self.walk = task, events, Walk(jumps_of(market.model), tilt)
        self.times = times = np.array([event.time for event in events])
        self.variances, self.discounts = market.variances[0](times), np.exp(-market.interest(times))
        self.deviation = market.deviation(task.maturity)
        self.carries = market.carry(times)
        self.levels = market.spot * np.exp(self.carries + self.walk.drift(times, self.variances))
        self.drops: dict[int, Drop] = {}
        for k in (k for k, event in enumerate(events) if event.dividend):
            amount = events[k].dividend / self.levels[k]
            self.drops[len(events) - 2 - k] = drop = Drop(amount, max(1 - amount, DEEPEST_DROP))
            self.levels[k:] *= drop.after
        self.shares = market.spot * np.exp(self.carries) * self.discounts  # today's value of the asset on each event

    def position(self, price: float, at: Any = slice(None)) -> Any:
        with np.errstate(divide="ignore"):
            return self.walk.direction * np.log(price / self.levels[at])

    def between(self, low: float, high: float, at: Any = slice(None)) -> Floats:
        return np.array([self.position(price, at) for price in (low, high)[:: int(self.walk.direction)]])

    def payment(self, asset: float, cash: float) -> tuple[Floats, Floats]:
        """asset * S + cash on each event, as (constant, growing)."""
        if self.walk.tilt:
            return asset * self.shares, cash * self.shares / self.levels
        return cash * self.discounts, asset * self.levels * self.discounts

    def piece(self, asset: float, cash: float, low: float, high: float) -> Piece:
        """A payment at maturity."""
        return Piece(*self.between(low, max(high, low), -1), *(part[-1] for part in self.payment(asset, cash)))

    def recursion(self, payoff: list[Piece], largest: float, *, is_convex: bool = False) -> Recursion:
        steps = np.array([self.times[::-1], self.variances[::-1]])
        steps[:, :-1] -= steps[:, 1:]
        dates = steps_of(steps[0], steps[1])
        worthless = min(largest / self.shares.max(), 1.0)
        return Recursion(self.walk, self.deviation, payoff, dates, largest, is_convex, self.drops, worthless)

    def set_rule(self, recursion: Recursion, rule: int, applies: Any, **columns: Floats) -> None:
        """On the events before maturity that `applies` marks."""
        steps = len(self.events) - 2 - np.flatnonzero(applies[:-1])
        recursion.dates.rule[steps] = rule
        for name, values in columns.items():
            getattr(recursion.dates, name)[steps] = values[:-1][applies[:-1]]

    @property
    def on_dates(self) -> Any:
        return np.array([not event.dividend for event in self.events])
