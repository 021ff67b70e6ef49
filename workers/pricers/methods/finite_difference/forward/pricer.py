"""One European under a table. The forward equation's mesh moves with the table, so it needs far fewer nodes."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import count
from typing import ClassVar

import numpy as np

from kernels.estimate import ErrorTerms, Estimate, LevelUnavailableError
from schemas.examples import VOLATILITY_TABLE, Json
from schemas.request import GREEKS, Greek
from workers.pricers.contracts.struck import OneAssetPayoff
from workers.pricers.control import Control
from workers.pricers.interface import Objection, Pricer, SpotGreeks, Task
from workers.pricers.methods.finite_difference.cost import one_factor_seconds
from workers.pricers.methods.finite_difference.forward.problem import ForwardOptions, TablePath, path_of
from workers.pricers.methods.finite_difference.forward.sequence import FIRST_JUDGED_LEVEL, ForwardSequence
from workers.pricers.models.base import LocalDiffusion

MOST_WORK = 4e8  # nodes times steps times rows, in one level
EXAMPLE_MODEL = {"type": "local_volatility", "spot": 100, "volatility": VOLATILITY_TABLE}


def _problem(task: Task[OneAssetPayoff]) -> tuple[TablePath, ForwardOptions] | None:
    if (path := path_of(task)) is None:
        return None
    own = path.options(*np.array([[task.option.sign], [task.option.strike], [task.maturity]], float))
    return (path, own) if own.are_on_mesh[0] else None


class ForwardDifferences(Pricer[OneAssetPayoff]):
    """Its level k combines grids k and k + 1."""

    method = "finite_difference"
    options = (OneAssetPayoff,)
    models = (LocalDiffusion,)
    takes_curves = takes_dividends = converges_unevenly = True
    examples: ClassVar[tuple[Json, ...]] = (
        {"option": {"type": "vanilla", "right": "put", "strike": 100, "maturity": 1}, "model": EXAMPLE_MODEL},
    )

    def __init__(self, task: Task[OneAssetPayoff], control: Control) -> None:
        super().__init__(task, control)
        self._greeks: dict[int, dict[Greek, float]] = {}

    @classmethod
    def cost(cls, task: Task[OneAssetPayoff]) -> float | Objection:
        if _problem(task) is None:
            return Objection("model.type", "solves the forward equation only under a table")
        precision = min(1e-6 * task.option.size(task.market) / task.tolerance, 1e9)
        return one_factor_seconds(precision, len(task.market.dividends(task.maturity)), has_boundary=True)

    def _sequence(self, greeks: Sequence[Greek]) -> ForwardSequence:
        if (problem := _problem(self.task)) is None:
            raise LevelUnavailableError
        return ForwardSequence(*problem, greeks, self.control.checkpoint)

    @cached_property
    def _with_greeks(self) -> ForwardSequence:
        return self._sequence(GREEKS)

    def estimates(self) -> Iterator[Estimate]:
        sequence = self._sequence(())
        for finest in count(FIRST_JUDGED_LEVEL):
            prices, named = sequence.prices(finest)
            terms = ErrorTerms(**{name: float(term[0]) for name, term in named.items()})
            self.level = finest - 1
            self.details.update(steps=sequence.steps(finest), nodes=sequence.layout.cells(finest) + 1)
            yield Estimate(float(prices[0]), terms, sequence.evaluations)
            if terms.extrapolation + terms.discretisation < terms.total / 2 or sequence.work(finest + 1) > MOST_WORK:
                break
        self.limit = "the grid has reached its largest size"

    def first_greek_level(self) -> int:
        return FIRST_JUDGED_LEVEL - 3

    def _greeks_at(self, level: int) -> dict[Greek, float]:
        if level not in self._greeks:
            if self._with_greeks.work(level + 1) > MOST_WORK:
                raise LevelUnavailableError
            found = self._with_greeks.greeks(level + 1, GREEKS)
            self._greeks[level] = {name: float(limits[-1, 0]) for name, limits in found.items()}
        return self._greeks[level]

    def spot_greeks(self, level: int) -> SpotGreeks:
        greeks = self._greeks_at(level)
        return np.array([greeks["delta"]]), np.array([[greeks["gamma"]]])

    def tangent_at(self, task: Task[OneAssetPayoff], level: int) -> float:
        """The equation gives each Greek, so a bump of today, of the rate or of the volatility moves along it."""
        greeks, own, bumped = self._greeks_at(level), self.task.market, task.market
        if years := self.task.maturity - task.maturity:
            return years * greeks["theta"]
        volatility = bumped.model.vega_level(0) - own.model.vega_level(0)
        return volatility * greeks["vega"] + (bumped.interest(1.0) - own.interest(1.0)) * greeks["rho"]
