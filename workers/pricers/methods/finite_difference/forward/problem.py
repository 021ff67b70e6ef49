"""From a task to what the forward equation reads: the forward's path through a table, and options along it."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kernels.arrays import Flags, Floats, Integers
from kernels.finite_difference.strike_mesh import FARTHEST
from kernels.models.spline_volatility import spline_volatilities
from kernels.timeline import TIE
from workers.pricers.contracts.struck import OneAssetPayoff
from workers.pricers.interface import Task
from workers.pricers.methods.finite_difference.claims import Knots
from workers.pricers.methods.finite_difference.cost import LARGEST_DEVIATION
from workers.pricers.methods.shared_prices import payments_of
from workers.pricers.models.base import LocalDiffusion
from workers.pricers.models.volatility_function import SplineTable

LEAST_STRIPPED = 0.1  # of the spot, that the dividends must leave: the mesh moves with the forward
SMALLEST_DEVIATION = 1e-6  # below it, rounding in a strike over its forward would show


class ForwardOptions(NamedTuple):
    """Europeans as the equation sees them. Each is worth amounts[0] f + amounts[1] df/dx.

    There f is the call or the put over discount x forward, and x is the strike over the forward.
    """

    signs: Floats  # (options,)
    logs: Floats  # of x
    amounts: Floats  # (2, options)
    maturities: Floats
    deviations: Floats  # of the log price by then, at the forward

    @property
    def are_on_mesh(self) -> Flags:
        return (self.deviations >= SMALLEST_DEVIATION) & (np.abs(self.logs) < FARTHEST)

    def taken(self, some: Integers) -> "ForwardOptions":
        return ForwardOptions._make(field.take(some, axis=-1) for field in self)

    def sizes(self) -> Floats:
        """What an error of 1 in the calls near a strike does to a price. Their slope changes over about a deviation."""
        widths = np.exp(np.minimum(self.logs, 0.0)) * np.minimum(self.deviations, 1.0)
        return np.abs(self.amounts[0]) + np.abs(self.amounts[1]) / widths


class TablePath:
    """The forward until a task's maturity, and the table's variance along it. Periods run from knot to knot."""

    def __init__(self, task: Task[OneAssetPayoff], table: SplineTable) -> None:
        self.task, self.market, self.table = task, task.market, table
        knots = Knots(task, (table.slices.ends[:-1] - task.market.age).tolist())
        self.times, self.dividends = np.array(knots.times), np.array(knots.dividends)
        # The spot less the dividends so far, which grows into the forward at the carry.
        self.stripped = task.market.spot - np.cumsum(self.dividends * np.exp(-task.market.carry(self.times)))
        self._middles = 0.5 * (self.times[1:] + self.times[:-1])
        self.slices = np.searchsorted(table.slices.ends, task.market.age + self._middles)

    def offsets(self, times: Floats, periods: Integers) -> Floats:
        """log(forward / the table's forward) at times within these periods."""
        own = np.log(self.stripped[periods]) + self.market.carry(times)
        return own - self.table.log_forward(self.market.age + times)

    def volatilities(self, logs: Floats) -> Floats:
        """(periods, logs): in the middle of each period, at these log(price / forward)."""
        found = np.add.outer(self.offsets(self._middles, np.arange(self.slices.size)), logs)
        spline_volatilities(self.table.slices, self.slices, found)
        return found

    @cached_property
    def variances(self) -> Floats:
        """(knots,): the total at the forward."""
        return np.append(0.0, np.cumsum(np.square(self.volatilities(np.zeros(1))[:, 0]) * np.diff(self.times)))

    def options(self, signs: Floats, strikes: Floats, maturities: Floats) -> ForwardOptions:
        """The task's option on other terms. A maturity that ties with a dividend sees it, and so is moved onto it."""
        paid = np.append(self.times[self.dividends > 0], math.inf)
        following = paid[np.searchsorted(paid, maturities)]
        times = np.where(following - maturities <= TIE, following, maturities)
        stripped = self.stripped[np.searchsorted(self.times, times, "right") - 1]
        forwards, discounts = stripped * np.exp(self.market.carry(times)), np.exp(-self.market.interest(times))
        # The payment is that many calls or puts, and a jump at the strike, which is their derivative in it.
        asset, cash = payments_of(self.task.option, signs, strikes)
        amounts = signs * discounts * np.array([asset * forwards, -(asset * strikes + cash)])
        with np.errstate(divide="ignore"):
            logs = np.log(strikes / forwards)
        return ForwardOptions(signs, logs, amounts, times, np.sqrt(np.interp(times, self.times, self.variances)))


def path_of(task: Task[OneAssetPayoff]) -> TablePath | None:
    """None where the forward equation cannot serve. A formula may jump at a price, which this mesh moves across."""
    market, model = task.market, task.market.model
    if not (isinstance(task.option, OneAssetPayoff) and isinstance(model, LocalDiffusion)):
        return None
    if task.exercise != "european" or task.weights != [1.0] or task.is_deterministic:
        return None
    if (table := model.volatility_function(0).table) is None or market.deviation(task.maturity) > LARGEST_DEVIATION:
        return None
    path = TablePath(task, table)
    return path if path.stripped[-1] >= LEAST_STRIPPED * market.spot else None
