"""Europeans of many strikes and maturities under one table, with their Greeks, from Dupire's forward equation."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from kernels.arrays import Flags, Floats
from kernels.finite_difference.dupire import DELTA, GAMMA, PRICE, RHO, VEGA
from kernels.finite_difference.scheme import Pacer
from kernels.finite_difference.strike_mesh import FARTHEST
from schemas.request import Greek
from workers.pricers.contracts.struck import OneAssetPayoff
from workers.pricers.control import Control, OutOfTimeError
from workers.pricers.greeks.refinement import AGREEMENT, greek_noise
from workers.pricers.interface import Task
from workers.pricers.methods.finite_difference import errors
from workers.pricers.methods.finite_difference.cost import LARGEST_DEVIATION
from workers.pricers.methods.finite_difference.forward import ForwardLayout, ForwardOptions, TablePath
from workers.pricers.methods.shared_prices import SharedPrices, payments_of
from workers.pricers.models.base import LocalDiffusion

ROWS: dict[Greek, list[int]] = {
    "delta": [DELTA],
    "gamma": [GAMMA],
    "theta": [DELTA, GAMMA],
    "vega": [VEGA],
    "rho": [RHO],
}
LEAST_STRIPPED = 0.1  # of the spot, that the dividends must leave: the mesh moves with the forward
SMALLEST_DEVIATION = 1e-6  # an option with less has only the bounds that any model obeys
# Nodes times steps times rows, in one level. It may take about as long as pricing alone the options that still need it.
MOST_WORK, WORK_PER_OPTION = 4e8, 2e7
AGREEING = 3  # limits, as for a single price's Greeks


def _path_of(task: Task[OneAssetPayoff]) -> TablePath | None:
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


class SharedSolve:
    """Prices a task's option at other strikes and rights, and at maturities up to its own, if `is_possible`."""

    def __init__(self, task: Task[OneAssetPayoff], greeks: Sequence[Greek], control: Control) -> None:
        self.task, self._greeks, self._control = task, greeks, control
        self._kinds = np.array(sorted({PRICE, *(kind for name in greeks for kind in ROWS[name])}))
        path = None if greeks and task.market.model.lists_greeks else _path_of(task)
        self.is_possible = path is not None
        if path is not None:
            self._path = path

    def prices(self, signs: Floats, strikes: Floats, maturities: Floats, tolerances: Floats) -> SharedPrices:
        """Each is (options,), in any order. Every price has an error that holds, even if it is not good."""
        path, (asset, cash) = self._path, payments_of(self.task.option, signs, strikes)
        if maturities.max(initial=0.0) > self.task.maturity:
            raise ValueError("a maturity is later than the task's")
        times = path.snapped(maturities)
        forwards, discounts = path.forwards(times), np.exp(-path.market.interest(times))
        # The payment is that many calls or puts, and a jump at the strike, which is their derivative in it.
        amounts = signs * discounts * np.array([asset * forwards, -(asset * strikes + cash)])
        with np.errstate(divide="ignore"):
            logs = np.log(strikes / forwards)
        ceilings = discounts * (np.abs(asset) * path.market.spot * np.exp(path.market.carry(times)) + np.abs(cash))
        greeks = {name: np.full(signs.size, np.nan) for name in self._greeks}
        found = SharedPrices(ceilings / 2, ceilings / 2, np.zeros(signs.size, int), greeks, np.zeros(signs.size, bool))
        deviations = np.sqrt(np.interp(times, path.times, path.variances()))
        order = np.flatnonzero((deviations >= SMALLEST_DEVIATION) & (np.abs(logs) < FARTHEST))
        if (order := order[np.argsort(times[order], kind="stable")]).size == 0:
            return found
        options = ForwardOptions(signs[order], logs[order], amounts[:, order], times[order])
        moved = (ceilings * (times - maturities))[order] / times[order]
        with suppress(OutOfTimeError):
            for level in self._levels(options, deviations[order], tolerances[order] - moved):
                own = order[: level.price.size]
                found.price[own] = np.clip(level.price, 0.0, ceilings[own]) + 0.0  # never -0.0
                found.error[own] = np.minimum(level.error + moved[: own.size], ceilings[own])
                found.evaluations[own], found.is_good[own] = level.evaluations, level.is_good
                for name, values in level.greeks.items():
                    greeks[name][own] = values + 0.0
        return found

    def _levels(self, options: ForwardOptions, deviations: Floats, tolerances: Floats) -> Iterator[SharedPrices]:
        """Ever better prices. Each level stops at the last maturity that is not yet good, and leaves out the rest."""
        layout, pacer = ForwardLayout(self._path, options.maturities), Pacer(self._control.checkpoint)
        values, level, work = np.empty((0, self._kinds.size, deviations.size)), 0, 0
        while True:
            count, horizon = options.signs.size, float(options.maturities[-1])
            values = np.concatenate([values[..., :count], layout.solve(level, options, self._kinds, pacer)[None]])
            work += layout.work(level, horizon)
            if level >= errors.FIRST_JUDGED_LEVEL:
                limits, (falling, lasting) = (
                    errors.limits_of(values),
                    _errors(layout, options, deviations[:count], values[:, PRICE]),
                )
                greeks, are_settled = self._greeks_of(limits[-AGREEING:])
                is_met = falling + lasting <= tolerances[:count]
                yield SharedPrices(
                    limits[-1, PRICE], falling + lasting, np.full(count, work), greeks, is_met & are_settled
                )
                waiting = np.flatnonzero(np.where(is_met, ~are_settled, falling > lasting))
                if not waiting.size:
                    return
                horizon = float(options.maturities[waiting[-1]])
                if self._kinds.size * layout.work(level + 1, horizon) > min(MOST_WORK, WORK_PER_OPTION * waiting.size):
                    return
                options = options.first(int(np.searchsorted(options.maturities, horizon, "right")))
            level += 1

    def _greeks_of(self, limits: Floats) -> tuple[dict[Greek, Floats], Flags]:
        """From the last limits (limits, rows, options); and whether they agree on all of an option's Greeks."""
        market, rows = self._path.market, dict(zip(self._kinds.tolist(), limits.swapaxes(0, 1), strict=True))
        greeks, are_settled = {}, np.ones(limits.shape[-1], bool)
        for name in self._greeks:
            if name == "theta":
                values = self._theta(rows)
            else:
                values = rows[ROWS[name][0]] / market.spot ** {"delta": 1, "gamma": 2}.get(name, 0)
            allowed = AGREEMENT[AGREEING] * np.abs(values[-1]) + greek_noise(name, self.task)
            greeks[name] = values[-1]
            are_settled &= np.abs(np.diff(values, axis=0)).max(axis=0) <= allowed
        return greeks, are_settled

    def _theta(self, rows: dict[int, Floats]) -> Floats:
        """By the backward equation, with today's rates and volatility."""
        market, soon = self._path.market, float(self._path.times[1])
        function = market.model_as(LocalDiffusion).volatility_function(0)
        volatility = function(np.array(market.age), np.array(market.spot))
        drift = (market.interest(soon) * rows[PRICE] - market.carry(soon) * rows[DELTA]) / soon
        return drift - 0.5 * np.square(volatility) * rows[GAMMA]


def _errors(
    layout: ForwardLayout, options: ForwardOptions, deviations: Floats, values: Floats
) -> tuple[Floats, Floats]:
    """Of the last limit of the prices (levels, options): the errors that a finer level lessens, and the others."""
    level, strikes = len(values) - 1, np.exp(options.logs)
    mesh, horizon = layout.mesh(level), float(options.maturities[-1])
    # What an error of 1 in the calls near a strike does to a price. Their slope changes over about a deviation.
    sizes = np.abs(options.amounts[0]) + np.abs(options.amounts[1]) / (
        np.minimum(strikes, 1.0) * np.minimum(deviations, 1.0)
    )
    missed = layout.unresolved(level - 1)[np.searchsorted(layout.path.times, options.maturities)]
    # A put is worth less than its strike, and an error at the top end fades in proportion to the strike.
    beyond = errors.MISMATCH * math.exp(-FARTHEST) * (1 + np.count_nonzero(layout.path.dividends)) * (1 + strikes)
    rounding = errors.rounding_error(1.0, mesh.z.size, layout.step_count(level, horizon), mesh.spacing)
    return errors.errors_of_limits(values) + sizes * missed, sizes * (beyond + rounding)
