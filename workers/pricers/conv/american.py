"""Americans, by Richardson extrapolation of Bermudans as their dates double."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from kernels.convergence import error_from_differences, richardson_weights, shows_order
from kernels.estimate import Estimate
from schemas.times import SAME_TIME
from workers.pricers import payoffs
from workers.pricers.conv.european import one_plain_asset
from workers.pricers.conv.frame import too_volatile
from workers.pricers.conv.full_grid import FullGrid
from workers.pricers.conv.grids import grid_seconds
from workers.pricers.conv.ladder import Ladder, combined_greeks
from workers.pricers.conv.one_asset import OneAssetDates, may_exercise_in_a_band, seconds_for
from workers.pricers.interface import LevelUnavailableError, Objection, Pricer, SpotGreeks, Task
from workers.pricers.processes import LEVY_MODELS

ORDERS = (1.0, 1.5)  # of the error in the time step (Howison 2007)
ORDERS_ON_A_RIDGE = (0.5, 1.0)  # where exercise pays most along a concave kink
ORDER_LEEWAY = 0.35
# A step in which the drift outruns this share of the deviation jumps the layer where exercise is decided.
RESOLVED_DRIFT = 0.5
FASTEST_RATIO = 0.25
# On curves or between two boundaries, exercise may pay only in a window that every Bermudan so far steps over.
UNSEEN_WINDOW = 0.1  # of the most that waiting one step can cost
USUAL_RUNGS, FIRST_EXTRAPOLATED = 5, 128  # for the cost alone: Bermudans, and the dates of the last
LINEAR_GAP = 0.02  # the loss from waiting one step is this close to linear in it only inside the exercise region


def _intrinsic(task: Task[Any]) -> float:
    return payoffs.struck_payoff(task.option, payoffs.underlying_of(task.option, np.array(task.market.spots))).item()


def _knots(task: Task[Any]) -> list[float]:
    """Every Bermudan has these dates: dividends, and pillars where there are few."""
    pillars = task.market.knots(0.0, task.maturity)
    return sorted(
        {
            0.0,
            task.maturity,
            *(pillars if len(pillars) <= 16 else ()),
            *(t for t, _ in task.market.dividends(task.maturity)),
        }
    )


class Extrapolated(Pricer[Any]):
    method = "conv"
    exercises = ("american",)
    takes_curves = True
    bermudan: ClassVar[type[Pricer[Any]]]
    fewest_dates: ClassVar[int]
    most_dates: ClassVar[int]
    bermudan_share: ClassVar[float]  # of the tolerance

    def _dated(self, task: Task[Any], rung: int) -> Task[Any]:
        spans = zip(pairwise(_knots(task)), self.counts, strict=False)
        dates = np.concatenate([np.linspace(start, end, (count << rung) + 1)[1:] for (start, end), count in spans])
        if task.option.right == "put":  # a kink just after a dividend would have to be resampled unsmoothed
            paid = [time for time, _ in task.market.dividends(task.maturity) if time < task.maturity - SAME_TIME]
            dates = dates[~np.isin(dates, paid)]
        option = task.option.model_copy(update={"exercise_dates": dates.tolist()})
        return replace(task, option=option, tolerance=self.bermudan_share * self.task.tolerance)

    def _bermudan(self, rung: int) -> Pricer[Any] | None:
        """With the first one's dates doubled this often. Today is not among them."""
        if rung and sum(self.counts) << rung > self.most_dates:
            return None
        return self.bermudan(self._dated(self.task, rung), self.control)

    def _step_sizes(self) -> tuple[float, float]:
        """For the first Bermudan: the most that waiting for a date can cost, and a step's drift over its deviation."""
        option, market = self.task.option, self.task.market
        times = np.array([0.0, *self._dated(self.task, 0).option.times])
        knots = np.array(market.knots(0.0, option.maturity))
        step, spans = float(np.diff(times).max()), np.diff(knots)
        rates, yields = (
            np.diff(market.interest(knots)) / spans,
            np.diff([term(knots) for term in market.yields]) / spans,
        )
        deviation = min(filter(None, (market.deviation(step, asset) for asset in range(market.assets))), default=0.0)
        drift = step * float(np.abs(rates - yields).max()) / deviation if deviation else math.inf
        if self.is_on_ridge or getattr(option, "aggregate", None) == "geometric":
            return math.inf, drift
        # A convex payoff loses only the interest on what it would receive.
        weights = option.weights_for(market.assets) if hasattr(option, "weights") else [1.0]
        amounts = option.sign * np.array([*(np.array(weights) * market.spots), -option.strike])[:, None]
        growth = np.exp(np.maximum(-np.vstack([yields, rates]), 0.0) @ spans)
        return step * float(np.maximum(amounts * np.vstack([yields, rates]), 0.0).max(axis=1) @ growth), drift

    @property
    def is_on_ridge(self) -> bool:
        option = self.task.option
        return self.task.market.assets > 1 and (getattr(option, "aggregate", None), option.right) in (
            ("min", "call"),
            ("max", "put"),
        )

    def estimates(self) -> Iterator[Estimate]:
        task = self.task
        self.ladder = ladder = Ladder(self._bermudan, "the number of exercise dates has reached its limit")
        self.counts = [
            math.ceil(self.fewest_dates * (end - start) / task.maturity) for start, end in pairwise(_knots(task))
        ]
        orders = ORDERS_ON_A_RIDGE if self.is_on_ridge else ORDERS
        self.weights = richardson_weights((4, 2, 1), orders)
        (waiting, drift), intrinsic = self._step_sizes(), _intrinsic(task)
        self.never_early = waiting == 0
        may_be_brief = waiting < math.inf and (not task.market.is_flat(task.maturity) or may_exercise_in_a_band(task))
        values: list[float] = []
        limits: list[float] = []
        try:
            while True:
                rung = len(values)
                value, noise, _ = ladder[rung].estimate
                values.append(value)
                low, high = max(value - noise, intrinsic), max(value + noise + waiting / 2**rung, intrinsic)
                estimate = Estimate((low + high) / 2, (high - low) / 2, ladder.evaluations)
                if rung >= 2 and drift / 2 ** ((rung - 2) / 2) <= RESOLVED_DRIFT:
                    limits.append(float(self.weights @ values[-3:]))
                    error = self._extrapolation_error(values, limits, orders[0])
                    if may_be_brief and not shows_order(values, 2, orders[0], ORDER_LEEWAY):
                        error += UNSEEN_WINDOW * waiting / 2**rung
                    if error < estimate.error:
                        estimate = Estimate(limits[-1], error, estimate.evaluations).within(low, high)
                self.level = max(rung - 2, 0)
                self.details.update(ladder[rung].pricer.details, exercise_dates=sum(self.counts) << rung)
                yield estimate
        except LevelUnavailableError:
            self.limit = ladder.limit

    def _extrapolation_error(self, values: list[float], limits: list[float], order: float) -> float:
        noise = float(np.abs(self.weights) @ [estimate.error for _, estimate in self.ladder.rungs[-3:]])
        if not shows_order(values, 2, order, ORDER_LEEWAY):
            return noise + abs(limits[-1] - values[-1]) + error_from_differences(values, 2**-0.5, 0.5)
        if len(limits) < 3:  # the first correction is trusted, and the second is all doubt
            first = values[-1] + (values[-1] - values[-2]) / (2**order - 1)
            return noise + max(4 * abs(limits[-1] - first), abs(first - values[-1]) / 2)
        return noise + error_from_differences(limits, 0.5, FASTEST_RATIO)

    def _is_exercised(self, level: int) -> bool:
        coarse, fine = (_intrinsic(self.task) - self.ladder[level + k].estimate.value for k in (1, 2))
        return fine > 0 and abs(coarse - 2 * fine) <= LINEAR_GAP * coarse

    def _terms(self, level: int) -> list[tuple[float, Pricer[Any], int, int]]:
        """The weight, pricer, rung and the pricer's own level of each Bermudan in the extrapolation."""
        if self.never_early:
            return [(1.0, self.ladder[0].pricer, 0, level)]
        pricers = [self.ladder[level + k].pricer for k in range(3)]
        return [(self.weights[k], pricer, level + k, pricer.level + 1) for k, pricer in enumerate(pricers)]

    def value_at(self, task: Task[Any], level: int) -> float:
        if not self.never_early and self._is_exercised(level):
            return _intrinsic(task)
        return sum(
            weight * pricer.value_at(self._dated(task, rung), at) for weight, pricer, rung, at in self._terms(level)
        )

    def spot_greeks(self, level: int) -> SpotGreeks | None:
        if not self.never_early and self._is_exercised(level):
            return self._payoff_greeks()
        return combined_greeks((weight, pricer, at) for weight, pricer, _, at in self._terms(level))

    def _payoff_greeks(self) -> SpotGreeks | None:
        option = self.task.option
        return (np.array([option.sign]), np.zeros((1, 1))) if option.type == "vanilla" else None


class OneAssetAmerican(Extrapolated):
    options = ("vanilla",)
    models = LEVY_MODELS
    takes_dividends = True
    bermudan = OneAssetDates
    fewest_dates, most_dates, bermudan_share = 8, 2**15, 0.04

    @classmethod
    def cost(cls, task: Task[Any]) -> float | Objection:
        if objection := one_plain_asset(task) or too_volatile(task):
            return objection
        market, knots = task.market, np.array(task.market.knots(0.0, task.maturity))
        changes = task.option.sign * np.diff([market.interest(knots), -market.yields[0](knots)])
        if changes.min() >= 0:  # waiting costs nothing, so the first Bermudan is the answer
            return seconds_for(task, cls.fewest_dates)
        dates = min(max(0.25 * (market.spot / task.tolerance) ** 0.5, FIRST_EXTRAPOLATED), cls.most_dates)
        return sum(seconds_for(task, int(dates) >> rung) for rung in range(USUAL_RUNGS))


class BasketAmerican(Extrapolated):
    options = ("basket",)
    models = FullGrid.models
    is_coarse = True
    bermudan = FullGrid
    fewest_dates, most_dates, bermudan_share = 2, 2**10, 0.1

    @classmethod
    def cost(cls, task: Task[Any]) -> float | Objection:
        if isinstance(objection := FullGrid.cost(task), Objection):
            return objection
        dates = min(max(0.2 * (task.market.spot / task.tolerance) ** 0.5, 16), cls.most_dates)
        return 1.3 * grid_seconds(task, int(dates), cls.bermudan_share)
