"""Europeans of many strikes and maturities under one table, with their Greeks, from Dupire's forward equation."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import count

import numpy as np

from kernels.arrays import Floats
from schemas.request import Greek
from workers.pricers.contracts.struck import OneAssetPayoff
from workers.pricers.control import Control, OutOfTimeError
from workers.pricers.greeks.refinement import AGREEMENT, greek_noise
from workers.pricers.interface import Task
from workers.pricers.methods.finite_difference.forward.problem import path_of
from workers.pricers.methods.finite_difference.forward.sequence import FIRST_JUDGED_LEVEL, ForwardSequence
from workers.pricers.methods.shared_prices import SharedPrices, payments_of

AGREEING = 3  # limits, as for a single price's Greeks
# Nodes times steps times rows in a further level: in all, and for each option that needs it, which might cost as much
# if it were priced by itself.
MOST_WORK, WORK_PER_OPTION = 3e9, 4e7


class SharedSolve:
    """Prices a task's option at other strikes and rights, and at maturities up to its own, if `is_possible`."""

    def __init__(self, task: Task[OneAssetPayoff], greeks: Sequence[Greek], control: Control) -> None:
        self.task, self._greeks, self._control = task, greeks, control
        self._path = None if greeks and task.market.model.lists_greeks else path_of(task)
        self.is_possible = self._path is not None

    def prices(self, signs: Floats, strikes: Floats, maturities: Floats, tolerances: Floats) -> SharedPrices:
        """Each is (options,), in any order. Every price has an error that holds, even if it is not good.

        One that the mesh cannot hold, such as an expired one, has only the bounds that any model obeys, and no Greeks.
        """
        if self._path is None or maturities.max(initial=0.0) > self.task.maturity:
            raise ValueError("these options cannot share the task's solve")
        options, market = self._path.options(signs, strikes, maturities), self.task.market
        asset, cash = np.abs(payments_of(self.task.option, signs, strikes))
        ceilings = asset * market.spot * np.exp(-market.yields[0](maturities)) + cash * np.exp(
            -market.interest(maturities)
        )
        greeks = {name: np.full(signs.size, np.nan) for name in self._greeks}
        found = SharedPrices(ceilings / 2, ceilings / 2, np.zeros(signs.size, int), greeks, np.zeros(signs.size, bool))
        if not (order := np.flatnonzero(options.are_on_mesh)).size:
            return found
        options = options.taken(order := order[np.argsort(options.maturities[order], kind="stable")])
        moved = options.sizes() * (1 - maturities[order] / options.maturities)  # onto a dividend
        sequence = ForwardSequence(self._path, options, self._greeks, self._control.checkpoint)
        with suppress(OutOfTimeError):
            for level in self._levels(sequence, tolerances[order] - moved):
                own = order[: level.price.size]
                found.price[own] = np.clip(level.price, 0.0, ceilings[own]) + 0.0  # never -0.0
                found.error[own] = np.minimum(level.error + moved[: own.size], ceilings[own])
                found.evaluations[own], found.is_good[own] = level.evaluations, level.is_good
                for name, values in level.greeks.items():
                    greeks[name][own] = values + 0.0
        return found

    def _levels(self, sequence: ForwardSequence, tolerances: Floats) -> Iterator[SharedPrices]:
        """Ever better prices. Each level stops at the last maturity that is not yet good, and leaves out the rest."""
        for level in count(FIRST_JUDGED_LEVEL):
            prices, terms = sequence.prices(level)
            errors, are_settled, greeks = np.sum([*terms.values()], axis=0), np.ones(prices.size, bool), {}
            for name, limits in sequence.greeks(level, self._greeks).items():
                greeks[name], changes = limits[-1], np.abs(np.diff(limits[-AGREEING:], axis=0)).max(axis=0)
                are_settled &= changes <= AGREEMENT[AGREEING] * np.abs(limits[-1]) + greek_noise(name, self.task)
            are_met = errors <= tolerances[: prices.size]
            yield SharedPrices(
                prices, errors, np.full(prices.size, sequence.evaluations), greeks, are_met & are_settled
            )
            can_fall = terms["extrapolation"] + terms["discretisation"] > errors / 2
            if not (waiting := np.flatnonzero(np.where(are_met, ~are_settled, can_fall))).size:
                return
            sequence.keep(float(sequence.options.maturities[waiting[-1]]))
            if sequence.work(level + 1) > min(MOST_WORK, WORK_PER_OPTION * waiting.size):
                return
