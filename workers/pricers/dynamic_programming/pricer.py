"""Error-apportioned dynamic programming: sweeps of rising effort, and a bracket where their summed bound is loose."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import combinations
from typing import Any, ClassVar

import numpy as np

from kernels.dynamic_programming.backward import Effort, Solution, holding, replay, solve, todays_quadrature
from kernels.dynamic_programming.bracket import bracket, sample_bounds
from kernels.dynamic_programming.expectation import Quadrature
from kernels.dynamic_programming.forward import ErrorWeight
from kernels.dynamic_programming.problem import UndefinedError, noises_of
from kernels.estimate import EPSILON, Estimate
from schemas.custom import MAX_STATE_VARIABLES, CustomModel
from schemas.models import Merton
from schemas.options import Contract
from schemas.problem import RefusedError
from schemas.surfaces import DynamicProgramming
from workers.pricers import bumps
from workers.pricers.control import Control
from workers.pricers.dynamic_programming.american import american_gap
from workers.pricers.dynamic_programming.problems import dates_of, is_american, problem_of
from workers.pricers.dynamic_programming.steps import jump_counts
from workers.pricers.interface import LevelUnavailableError, Objection, Pricer, SpotGreeks, Task

MOST_DATES = 1000
MOST_JUMPS = 200  # branches of one step
LARGEST_DEVIATION = 6.0  # of a log price at maturity; beyond it a call's value lies where no point goes
AMERICAN_DATES = (256, 64, 32, 32, 32)  # at most, by the number of variables
FEWEST_AMERICAN_DATES = 16
LEVELS = 10
FIRST_POINTS = 2**12
FIRST_LATTICE = 2**4
DEGREES = (7, 5, 4, 3, 3)  # by the number of variables
PER_TERM = 4
NOISY_PER_TERM = 8  # a lattice's error is random, and more points average it out
AIM = 0.8  # of the tolerance
FIRST_SHARE = 1e-4  # of the value's size, while there is no tolerance
STALLED = 0.9  # an error that has not fallen below this share in two levels will fall no further
BYTES_PER_NUMBER = 24  # with the copies made while fitting
FIRST_PATHS = 2**9
MOST_DOUBLINGS = 4  # of the paths, before a better fit is the better buy
BRACKET_LATTICE = 4  # times the fit's: here nothing averages its error out
GREEK_SHARE = 1e-6  # of the value's size: the tolerance at the first level
GREEK_FALL = 8.0
SPOT_STEPS = (0.04, 0.06)  # of the first period's spread; levels alternate, so agreement rules out a step too wide
SECONDS_PER_DATE = (0.01, 0.2, 0.5, 1.0, 1.0)  # by the number of variables, to a coarse tolerance
COARSE_SHARE = 1e-4

_PUT = {"type": "vanilla", "right": "put", "strike": 100, "maturity": 1, "exercise": "bermudan", "exercise_dates": 3}
_MARKET = {"type": "black_scholes", "spot": 100, "volatility": 0.2, "rate": 0.03}


@contextmanager
def refusing_undefined() -> Iterator[None]:
    try:
        yield
    except UndefinedError as undefined:
        raise RefusedError(undefined.field, str(undefined)) from None


def _noises(task: Task[Any]) -> int:
    model = task.market.model
    return len(model.noise) if isinstance(model, CustomModel) else task.market.assets


class Apportioned(Pricer[Contract]):
    method = "dynamic_programming"
    options = ("vanilla", "basket", "custom")
    models = ("black_scholes", "merton", "custom")
    exercises = ("european", "bermudan", "american")
    takes_curves = True
    examples = (
        {"option": _PUT, "model": _MARKET, "tolerance": 0.1},
        {"option": _PUT | {"type": "basket"}, "model": _MARKET | {"spot": [90, 110], "correlation": 0}, "tolerance": 1},
    )
    european_dates: ClassVar[int] = 1

    def __init__(self, task: Task[Contract], control: Control, weight: ErrorWeight | None = None) -> None:
        super().__init__(task, control)
        self.weight, self.seed = weight, task.settings(DynamicProgramming, self.method).seed
        self.free_dates = self._american_dates(task) if is_american(task) else self.european_dates
        self.solution: Solution | None = None  # behind the latest estimate
        self._for_greeks: dict[int, Solution] = {}

    @classmethod
    def is_coarse_on(cls, task: Task[Any]) -> bool:
        return _noises(task) > 1 or task.market.assets > 2 or is_american(task)

    @classmethod
    def cost(cls, task: Task[Any]) -> float | Objection:
        market, model = task.market, task.market.model
        if market.assets > MAX_STATE_VARIABLES:
            return Objection("model.spot", f"takes at most {MAX_STATE_VARIABLES} assets")
        times = dates_of(task, AMERICAN_DATES[market.assets - 1] if is_american(task) else 1)
        if times.size - 1 > MOST_DATES:
            return Objection(f"option.{task.option.schedule_field}", f"takes at most {MOST_DATES} dates")
        if max(market.deviation(task.maturity, asset) for asset in range(market.assets)) > LARGEST_DEVIATION:
            return Objection("model.volatility", f"needs volatility x sqrt(maturity) of at most {LARGEST_DEVIATION:g}")
        branches = 1.0
        if isinstance(model, Merton):
            if (jumps := jump_counts(model, np.diff(times).max(initial=0.0))[0]) > MOST_JUMPS:
                return Objection("model.jump_intensity", "cannot follow so many jumps in one period")
            if is_american(task) and getattr(task.option, "aggregate", None) == "geometric":
                return Objection("option.exercise", "does not price an American geometric basket with jumps")
            branches = jumps / 4
        # Over several noises the error falls about as fast as the square root of the work.
        digits = COARSE_SHARE * max(map(abs, market.spots)) / task.tolerance
        effort = max(min(digits, 1 / EPSILON), 1.0) ** (2 if cls.is_coarse_on(task) else 0.1)
        return SECONDS_PER_DATE[max(market.assets, _noises(task)) - 1] * max(times.size - 1, 1) * branches * effort

    @staticmethod
    def _american_dates(task: Task[Any]) -> int:
        """The fewest whose gap takes no more than half the tolerance."""
        dates, today = FEWEST_AMERICAN_DATES, np.array(task.market.spots)[:, None]
        while task.maturity and dates < AMERICAN_DATES[len(today) - 1]:
            if american_gap(task, dates, today)[0] <= task.tolerance:
                break
            dates *= 2
        return dates

    def _effort(self, level: int, tolerance: float, share: float) -> Effort:
        variables, is_noisy = self.task.market.assets, _noises(self.task) > 1
        points = FIRST_POINTS << level
        numbers = points * (variables + 1) * dates_of(self.task, self.free_dates).size
        if level >= LEVELS or (level and BYTES_PER_NUMBER * numbers > self.control.memory):
            raise LevelUnavailableError
        per_term = NOISY_PER_TERM if is_noisy else PER_TERM
        return Effort(
            tolerance, share, points, DEGREES[variables - 1], per_term, FIRST_LATTICE << level, (self.seed, level)
        )

    def estimates(self) -> Iterator[Estimate]:
        with refusing_undefined():
            if self.task.maturity == 0:
                problem = problem_of(self.task, 1)
                paid = float(problem.payoff(problem.today[:, None], None)[0])
                yield Estimate(paid, 4 * EPSILON * (abs(paid) + problem.unit))
                return
            best, evaluations = Estimate(math.nan, math.inf), 0
            for solution, estimate, record in self._bermudan_estimates():
                evaluations += estimate.evaluations
                # One that contradicts the best so far replaces it too, and widens to cover both.
                distance = abs(estimate.value - best.value)
                if distance > estimate.error + best.error:
                    best = estimate = estimate._replace(error=distance + best.error)
                if estimate.error <= best.error:
                    best, self.solution, self.details = estimate, solution, _record(solution) | record
                yield self._with_gap(best._replace(evaluations=evaluations))

    def _gap(self) -> float:
        if not is_american(self.task):
            return 0.0
        return float(american_gap(self.task, self.free_dates, np.array(self.task.market.spots)[:, None])[0])

    def _with_gap(self, bermudan: Estimate) -> Estimate:
        """An American lies between the Bermudan and that plus the gap, and is worth at least its exercise today."""
        if not is_american(self.task) or self.solution is None:
            return bermudan
        problem, gap = self.solution.problem, self._gap()
        now = float(problem.payoff(problem.today[:, None], None)[0])
        self.details["american_gap"] = gap
        return Estimate(max(bermudan.value + gap / 2, now), bermudan.error + gap / 2, bermudan.evaluations)

    def _bermudan_estimates(self) -> Iterator[tuple[Solution, Estimate, dict[str, Any]]]:
        problem, gap = problem_of(self.task, self.free_dates), self._gap()
        is_loose = noises_of(problem.branches(0)) > 1 or problem.today.size > 2
        has_bracket = is_loose and problem.is_stopping and problem.periods > 1 and self.weight is None
        errors: list[float] = []
        for level in range(LEVELS + 1):
            wanted = max(self.task.tolerance - gap / 2, gap / 8)
            try:
                effort = self._effort(level, AIM * wanted / 2**level, FIRST_SHARE / 2**level)
            except LevelUnavailableError:
                self.limit = "the error weight has as many points as it may"
                return
            solution = solve(problem, self.weight, effort, self.control.checkpoint)
            estimate = solution.today._replace(error=solution.weighted_error)
            yield solution, estimate, {}
            errors.append(estimate.error)
            for estimate, record in self._brackets(solution, level, wanted) if has_bracket else ():
                yield solution, estimate, record
                errors[-1] = min(errors[-1], estimate.error)
            if errors[-1] <= wanted < math.inf and gap / 2 + errors[-1] > self.task.tolerance:
                self.limit = f"an American is priced as a Bermudan with {self.free_dates} dates, and the gap is counted"
                return
            if level > 2 and min(errors[-2:]) > STALLED * min(errors[:-2]):
                self.limit = "more points no longer lower the error"
                return

    def _brackets(self, solution: Solution, level: int, wanted: float) -> Iterator[tuple[Estimate, dict[str, Any]]]:
        """On ever more paths, while their sampling error is what keeps the bracket wide."""
        effort, samples = solution.effort, np.empty((2, 0))
        for doubling in range(MOST_DOUBLINGS + 1):
            seed = (*effort.seed, 3, doubling)
            quadrature = Quadrature(0.0, BRACKET_LATTICE * effort.lattice, seed, self.control.checkpoint)
            samples = np.hstack([samples, sample_bounds(solution, samples.shape[1] or FIRST_PATHS, quadrature)])
            found = bracket(solution, samples)
            low, high = found.ends
            record = {"bracket": {"lower": low, "upper": high, "paths": samples.shape[1]}}
            yield Estimate((low + high) / 2, (high - low) / 2, quadrature.evaluations), record
            gap, sampling = found.upper - found.lower, found.below + found.above
            is_in_reach = gap + sampling / math.sqrt(2 ** (MOST_DOUBLINGS - doubling)) < 2 * wanted
            if not is_in_reach and doubling >= min(level, 2):
                return

    def _frozen(self, level: int) -> Solution:
        """A solution whose error weight covers the states that delta and gamma look at."""
        if self.task.maturity == 0:
            raise LevelUnavailableError
        if level not in self._for_greeks:
            problem, reach = problem_of(self.task, self.free_dates), 2 * self._spot_steps(level)
            around = ErrorWeight(problem.today - reach, problem.today + reach, np.ones((1,) * reach.size))
            effort = self._effort(level, math.inf, GREEK_SHARE / GREEK_FALL**level)
            with _unavailable_if_undefined():
                self._for_greeks = {level: solve(problem, around, effort, self.control.checkpoint)}
        return self._for_greeks[level]

    def _spot_steps(self, level: int) -> Any:
        scales = [bumps.spot_scale(self.task, asset) for asset in range(self.task.market.assets)]
        return SPOT_STEPS[level % len(SPOT_STEPS)] * np.array(scales)

    def value_at(self, task: Task[Any], level: int) -> float:
        solution, problem = self._frozen(level), problem_of(task, self.free_dates)
        if problem.periods != solution.problem.periods:
            raise LevelUnavailableError
        with _unavailable_if_undefined():
            held = replay(solution, problem, self.control.checkpoint)
        return max(held, problem.payoff(problem.today[:, None], None)[0]) if is_american(task) else held

    def spot_greeks(self, level: int) -> SpotGreeks:
        """Fourth-order differences of today's expectation alone, with steps wide enough to drown its error."""
        solution, steps = self._frozen(level), self._spot_steps(level)
        problem, first = solution.problem, solution.periods[0].fit.cells if solution.periods else None

        def value(shift: Any) -> float:
            state = (problem.today + shift * steps)[:, None]
            quadrature = todays_quadrature(solution.effort, solution.tolerance, self.control.checkpoint)
            with _unavailable_if_undefined():
                held = float(holding(problem, 0, first, quadrature.bounded)(state).values[0])
            return max(held, problem.payoff(state, None)[0]) if is_american(self.task) else held

        def derivatives(direction: Any) -> tuple[float, float]:
            far_down, down, up, far_up = (value(k * direction) for k in (-2, -1, 1, 2))
            return (8 * (up - down) - far_up + far_down) / 12, (16 * (up + down) - far_up - far_down - 30 * centre) / 12

        centre, axes = value(0.0), np.eye(steps.size)
        slopes, bends = np.array([derivatives(axis) for axis in axes]).T
        gamma = np.diag(bends)
        for i, j in combinations(range(steps.size), 2):
            gamma[i, j] = gamma[j, i] = (derivatives(axes[i] + axes[j])[1] - bends[i] - bends[j]) / 2
        return slopes / steps, gamma / np.outer(steps, steps)

    def caveat_on_greeks(self) -> str | None:
        return f"the Greeks are those of a Bermudan with {self.free_dates} dates" if is_american(self.task) else None


@contextmanager
def _unavailable_if_undefined() -> Iterator[None]:
    """A bump may leave a formula's domain, which is no fault of the request's."""
    try:
        yield
    except UndefinedError:
        raise LevelUnavailableError from None


def _record(solution: Solution) -> dict[str, Any]:
    periods = [
        {
            "time": float(time),
            "budget": float(period.budget),
            "error": period.error,
            "outside": period.outside,
            "lipschitz": period.lipschitz,
            "cells": period.fit.errors.size,
        }
        for time, period in zip(solution.problem.times[1:], solution.periods, strict=False)
    ]
    return {
        "weighted_error": solution.weighted_error,
        "quadrature_error": solution.today.error,
        "points": solution.effort.points,
        "degree": solution.effort.degree,
        "periods": periods,
    }
