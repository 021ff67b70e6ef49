"""A position revalued on its surface along simulated paths: its loss and its exposure at each date."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from kernels.arrays import Floats
from kernels.dynamic_programming.problem import simulate
from kernels.dynamic_programming.surface import Surface
from kernels.sampling.confidence import ONE_SIDED_MISS, half_width

DEVIATIONS = float(ndtri(1 - ONE_SIDED_MISS))


class Outlook(NamedTuple):
    """One date, in its own money."""

    live: Floats  # (paths,): the value of what is left of the contract, with what it pays on this date
    cash: Floats  # what it has paid before, with interest
    ended: float  # the share of paths on which nothing is left after this date
    outside: float  # the share on which it lives outside the fitted region
    error: float  # the surface's estimate of its own, on average


def outlooks(surface: Surface, paths: int, growth: Floats, generator: np.random.Generator) -> Iterator[Outlook]:
    """For each date. `growth` (periods, variables) scales each step's states, for a drift that is not the model's.

    The rule's value is a payment plus its slope times `hold`. So the slope is how much of the contract lives on:
    none after exercise or a knock-out, and all of it after a coupon.
    """
    problem, states = surface.problem, np.repeat(surface.problem.today[:, None], paths, axis=1)
    held, cash = np.ones(paths), np.zeros(paths)
    for date in range(1, problem.periods + 1):
        states = simulate(problem.branches(date - 1), states, generator) * growth[date - 1, :, None]
        cash = cash / problem.period_discount(date - 1)
        values, errors, is_inside = surface.on_date(date, states)
        hold = slope = np.zeros(paths)
        if date < problem.periods:
            hold = surface.sheets[date - 1].cells.read(states).values
            slope = problem.slope(date, states, hold, surface.scale)
        outside, error = np.mean((held != 0) & ~is_inside), np.abs(held) @ errors / paths
        yield Outlook(held * values, cash, float(np.mean(held * slope == 0)), float(outside), float(error))
        cash, held = cash + held * (values - slope * hold), held * slope


def mean_of(samples: Floats) -> tuple[float, float]:
    """With its sampling error, as the next two are."""
    return float(samples.mean()), half_width(samples)


def quantile_of(samples: Floats, level: float) -> tuple[float, float]:
    """The number of samples below the true quantile is binomial, so two order statistics enclose it."""
    middle, reach = level * samples.size, DEVIATIONS * math.sqrt(level * (1 - level) * samples.size) + 1
    ranks = np.clip(np.ceil([middle - reach, middle, middle + reach]).astype(int) - 1, 0, samples.size - 1)
    low, quantile, high = np.partition(samples, ranks)[ranks]
    return float(quantile), float(max(quantile - low, high - quantile))


def shortfall_of(losses: Floats, level: float) -> tuple[float, float]:
    """The mean beyond the quantile q, as q + E(loss - q)+ / (1 - level), which is right where q is an atom too."""
    quantile, _ = quantile_of(losses, level)
    return mean_of(quantile + np.maximum(losses - quantile, 0.0) / (1 - level))
