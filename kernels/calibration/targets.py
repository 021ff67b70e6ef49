"""What a parametric model is fitted to: mid volatilities, each with a weight."""

import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from kernels.arrays import Floats, Integers
from kernels.calibration.smile import Smile

# No model of a few parameters holds a raw chain's last days or its far wings, and chasing them spoils the rest.
FULL_WEIGHT_YEARS = 30 / 365
FULL_WEIGHT_DELTA = 0.1
LEAST_TAPER = 1e-3
USUAL_MISFIT = 0.025  # of the volatility: a spread that is much narrower earns no more weight
OUTLYING_MISS = 0.15  # of the chain's median volatility at the money
NEVER_OUTLYING = 1e6


class Target(NamedTuple):
    """One expiry. The arrays are (quotes,), by ascending strike."""

    years: float
    at_the_money: float  # a volatility
    moneyness: Floats
    volatility: Floats
    weight: Floats  # of a miss, before it is squared
    outlying: float  # a miss m counts as this times asinh(m / this), so that a few bad quotes cannot steer the fit


def _target(smile: Smile, at_the_money: float, outlying: float) -> Target:
    """A quote with no spread has the weight 1, and any other has less."""
    deviation = smile.mid * np.sqrt(smile.years)
    delta = ndtr(-np.abs(deviation / 2 - smile.moneyness / deviation))
    taper = min(smile.years / FULL_WEIGHT_YEARS, 1.0) * np.minimum(delta / FULL_WEIGHT_DELTA, 1.0)
    half_spread = (smile.ask - smile.bid) / 2
    weight = np.maximum(taper, LEAST_TAPER) / np.hypot(1.0, half_spread / (USUAL_MISFIT * at_the_money))
    has_spread = half_spread > 0
    outlying = outlying if has_spread.any() else NEVER_OUTLYING
    return Target(smile.years, at_the_money, smile.moneyness, smile.mid, np.where(has_spread, weight, 1.0), outlying)


def targets_of(smiles: Sequence[Smile]) -> list[Target]:
    """By ascending expiry. There is at least one smile, and none is empty."""
    smiles = sorted(smiles, key=lambda smile: smile.years)
    levels = [float(np.interp(0.0, smile.moneyness, smile.mid)) for smile in smiles]
    outlying = OUTLYING_MISS * statistics.median(levels)
    return [_target(smile, level, outlying) for smile, level in zip(smiles, levels, strict=True)]


def _pooled(weights: Floats, most: int) -> tuple[Integers, Floats]:
    """Members evenly spread by weight, each with a weight that stands for its neighbours too."""
    cumulative = np.cumsum(weights)
    kept = np.unique(np.searchsorted(cumulative, cumulative[-1] * (np.arange(most) + 0.5) / most))
    firsts = np.concatenate([[0], (kept[1:] + kept[:-1] + 1) // 2])
    return kept, np.sqrt(np.add.reduceat(weights**2, firsts))


def _fewer_quotes(target: Target, most: int) -> Target:
    if target.moneyness.size <= most:
        return target
    kept, weight = _pooled(target.weight, most)
    return target._replace(moneyness=target.moneyness[kept], volatility=target.volatility[kept], weight=weight)


def thinned(targets: Sequence[Target], expiries: int, quotes: int) -> list[Target]:
    """At most so many expiries and quotes in all, with about the same sum of squares."""
    if len(targets) > expiries:
        norms = np.array([np.linalg.norm(target.weight) for target in targets])
        kept, pooled = _pooled(norms, expiries)
        targets = [
            targets[i]._replace(weight=targets[i].weight * w / norms[i]) for i, w in zip(kept, pooled, strict=True)
        ]
    return [_fewer_quotes(target, quotes // len(targets)) for target in targets]
