"""Where a task's grids have their nodes and their time steps."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from kernels.arrays import Floats
from kernels.finite_difference.mesh import FEWEST_CELLS, FIRST_LEVEL_MADE, Focus, Mesher
from kernels.finite_difference.scheme import Period
from workers.pricers.contracts.struck import KnockablePayoff
from workers.pricers.interface import Task
from workers.pricers.market import Market
from workers.pricers.methods.finite_difference.claims import Knots, claim_of
from workers.pricers.methods.finite_difference.equation import PricingEquation

OUTSIDE_SHARE = 0.005  # of the tolerance, for the paths that reach one end of the mesh
COMMONEST = 1e-7  # the largest probability of that, which the Greeks need
SAME_PRICE = 1e-10  # relative: a jump in the volatility this near another anchor is taken to be on it
NARROWEST = 1e-4  # of a focus, in deviations at maturity
SOON = 0.5  # a first event before the deviation is this share of its last gets a focus of its own
AT_NARROWEST = 2.0  # the weight of the focus on narrow features around the spot
SLOW_DRIFT, CELLS_PER_DRIFT = 1.0, 3.0  # in deviations; a faster forward gets a focus, with more cells the faster it is
FIRST_PERIOD_SHARE = 0.5  # of the steps of a whole life: nothing smooths the errors of the period that begins today
STEPS_AFTER_A_JUMP = 2.0  # times as many even steps, where a barrier leaves a jump on each date
STEPS_PER_GROWTH = 4.0  # for each unit of rate x time, and each deviation that the forward drifts


class _Stretch(NamedTuple):
    """The steps from one knot to the next, even in u = ((event - t) / length)^(1 / power)."""

    event: float  # the next one
    length: float  # since the one before
    power: int
    start: float  # u at the later knot
    end: float
    steps: int  # at level 0


def size_of(task: Task[KnockablePayoff]) -> float:
    """Bounds how far the value is from a straight line in the price, at any price and time, in today's money."""
    option, market = task.option, task.market
    terms, (gearing, cash) = option.knock_terms(), option.gearing_and_cash()
    scale = abs(option.strike) + market.price_scale(task.maturity)
    largest = abs(gearing) * scale + abs(cash) + (terms.rebate if terms else 0.0)
    discounts = (min(market.interest(time), market.yields[0](time)) for time in market.knots(0.0, task.maturity))
    return largest * math.exp(-min(discounts))


class GridLayout:
    """The nodes and steps of a task's grids. Each level has twice the cells and steps. A bumped task keeps them."""

    def __init__(self, task: Task[KnockablePayoff], equation: PricingEquation) -> None:
        self._task, self._equation = task, equation
        self.size, self.maturity, self.drift = size_of(task), task.maturity, equation.drift()
        self.outside = min(max(OUTSIDE_SHARE * task.tolerance / (self.size or 1.0), equation.rarest), COMMONEST)
        self._deviation, self._scale = equation.deviation(task.maturity), equation.scale()
        low, high = equation.reach(self.outside)
        times, prices = equation.breakpoints(low, high)
        self.knots = Knots(task, times)
        self.claim = claim_of(task.option, self.knots)
        anchors = self._anchors(low, high, prices)
        foci = [focus for focus in self._foci() if anchors[0] <= focus.price <= anchors[-1]]
        # Off a node, the strike's kink is projected to a little under the payoff, which early exercise would undo.
        self.mesher = Mesher(anchors, foci, self._scale, aligned=task.option.strike)
        gaps = np.diff(np.arcsinh(np.divide(anchors, self._scale))) / self._deviation
        self.thinnest = float(gaps.min()) / FEWEST_CELLS
        self._stretches, self._own_rates = list(self._lay_steps()), self._forward_rates(task.market)
        self._finest: list[Floats] = []
        self._finest_level = -1

    @property
    def may_exercise_today(self) -> bool:
        return self.claim.layers[-1].exercise is not None

    @property
    def gain_today(self) -> float:
        """What exercise pays today, or -inf."""
        option = self._task.option
        return option.sign * (self._task.market.spot - option.strike) if self.may_exercise_today else -math.inf

    @property
    def value_of_variance(self) -> float:
        """Roughly the most that doubling all the variance can move the price."""
        option = self._task.option
        return self.size * (1.0 if option.is_discontinuous or option.knock_terms() else min(self._deviation, 1.0))

    def deviations_to(self, prices: Floats) -> Floats:
        """From the spot, in the mesh's coordinate."""
        distances = np.arcsinh(prices / self._scale) - math.asinh(self._task.market.spot / self._scale)
        return np.abs(distances) / self._deviation

    def _anchors(self, low: float, high: float, breakpoints: list[float]) -> list[float]:
        """The mesh ends at a continuous knock-out's barrier, and has a node on a knock-in's."""
        barriers = []
        if knock := self.claim.layers[-1].knock:
            if self.claim.layers[knock.into].is_at_rest:
                low, high = max(low, knock.low), min(high, knock.high)
            barriers = [knock.low, knock.high]
        anchors = [low, high, *(price for price in barriers if low < price < high)]
        for price in breakpoints:
            if low < price < high and not any(math.isclose(price, other, rel_tol=SAME_PRICE) for other in anchors):
                anchors.append(price)
        return sorted(anchors)

    def _width_by(self, time: float) -> float:
        return max(self._equation.deviation(time), NARROWEST * self._deviation)

    def _foci(self) -> Iterator[Focus]:
        task, resolution = self._task, self._equation.resolution
        spot, width = task.market.spot, resolution.width * self._deviation
        yield Focus(spot, width, resolution.at_spot)
        if (drift := self.drift) > SLOW_DRIFT:  # the whole of the forward's path must be resolved
            forward = spot * math.exp(task.market.carry(task.maturity) / 2)
            yield Focus(forward, drift * width, CELLS_PER_DRIFT * drift * math.sqrt(drift))
        yield Focus(task.option.strike, width, resolution.at_strike)
        events = [self.knots.times[knot] for knot in sorted(self.knots.events)]
        if (soon := self._width_by(events[0])) < SOON * self._deviation and self._has_kinks():
            yield Focus(spot, resolution.width * soon, resolution.at_strike)
        if (narrowest := self._equation.narrowest()) < SOON * width:
            yield Focus(spot, max(narrowest, NARROWEST * self._deviation), AT_NARROWEST)
        if terms := task.option.knock_terms():
            width = resolution.barrier_width * self._deviation
            if not task.option.is_continuous:
                width = self._width_by(min(later - earlier for earlier, later in pairwise([0.0, *events])))
            yield from (Focus(price, width, resolution.at_barrier) for price in terms[:2] if price is not None)

    def _has_kinks(self) -> bool:
        """Whether events before maturity may leave one. A dividend only moves an American put."""
        option = self._task.option
        return bool(option.date_count or option.knock_terms() or (self._task.is_american and option.sign > 0))

    def _lay_steps(self) -> Iterator[_Stretch]:
        """An exercise boundary leaves a kink as the root of time. Steps that are even in that root keep the order."""
        task, knots, resolution = self._task, self.knots, self._equation.resolution
        market, maturity, times = task.market, task.maturity, knots.times
        drift = self.drift**1.5  # the error in a moving front's place grows as its cube
        fewest = max(STEPS_PER_GROWTH * max(market.gross_carry(maturity), drift), self._equation.fewest_steps())
        is_watched_on_dates = bool(task.option.schedules.get("monitoring")) and not resolution.is_always_graded
        for first, last in pairwise([0, *sorted(knots.events)]):
            length, has_kink = times[last] - times[first], last == knots.last or self._has_kinks()
            power = 2 if has_kink and (task.is_american or resolution.is_always_graded) else 1
            share = math.sqrt(length / maturity) if has_kink else length / maturity
            share = max(share, FIRST_PERIOD_SHARE if has_kink and not first else 0.0)
            share *= STEPS_AFTER_A_JUMP if is_watched_on_dates else 1.0
            steps = max(resolution.steps * share, power * fewest * length / maturity)
            roots = [((times[last] - time) / length) ** (1 / power) for time in times[first : last + 1]]
            for end, start in pairwise(roots):
                yield _Stretch(times[last], length, power, start, end, max(round(steps * (end - start)), 1))

    def step_count(self, level: int) -> int:
        return sum(stretch.steps for stretch in self._stretches) << level

    def work(self, level: int) -> int:
        """Nodes times steps."""
        moving = sum(not layer.is_at_rest for layer in self.claim.layers)
        return moving * self._equation.lines(level) * self.mesher.cells(level) * self.step_count(level)

    def _step_ends(self, level: int) -> list[Floats]:
        """For each period, descending. A level's are among those of any finer one."""
        if level > self._finest_level:
            self._finest_level, self._finest = max(level, FIRST_LEVEL_MADE), []
            for event, length, power, start, end, steps in self._stretches:
                count = steps << self._finest_level
                self._finest.append(event - length * (start + (end - start) / count * np.arange(count + 1)) ** power)
        return [ends[:: 1 << (self._finest_level - level)].copy() for ends in self._finest]

    def _forward_rates(self, market: Market) -> list[list[float]]:
        """The rates and the carries of the periods."""
        times = np.array(self.knots.times)
        totals = np.array([market.interest(times), market.carry(times)])
        return ((totals[:, 1:] - totals[:, :-1]) / (times[1:] - times[:-1])).tolist()

    def periods(self, market: Market, level: int) -> list[Period]:
        rates = self._own_rates if market is self._task.market else self._forward_rates(market)
        return list(map(Period, self._step_ends(level), *rates))
