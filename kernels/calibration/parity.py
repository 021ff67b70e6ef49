"""Discount factors and forwards from put-call parity: C - P = D (F - K).

Each expiry's slope gives its D, but a short one's says next to nothing. So the slopes are smoothed into one curve by
their standard errors, and each forward is then found at its expiry's smoothed D.
"""

from typing import NamedTuple

import numpy as np

from kernels.arrays import Floats

REWEIGHTINGS = 8
OUTLIER = 2.5  # in the typical residual: a pair this far from the line counts half, and one much farther hardly at all
FEWEST_FOR_SLOPE = 3
FEWEST_FOR_SCATTER = 8  # below this many pairs, a small scatter may be luck, so their spreads are believed instead
LEAST_SCATTER = 1e-6  # in the pairs' own doubts
SHARED_ERRORS = 3.0  # times a slope's standard error, since one market maker sets all the mids, and leans one way
# What is believed of the forward rate before any quote is seen: a level, and a random walk away from it.
RATE_LEVEL, RATE_WANDER = 0.1, 0.015  # standard deviations: a year, and a year in a root year
LEAST_ERROR = 1e-9  # of rate x time, which keeps the smoothing's matrix regular


class ParityPairs(NamedTuple):
    """One expiry's calls and puts that share a strike. Each is (pairs,), by ascending strike."""

    strike: Floats
    gap: Floats  # C - P
    doubt: Floats  # about how far the gap may be off


def _weighted_median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values)
    totals = weights[order].cumsum()
    return float(values[order[np.searchsorted(totals, totals[-1] / 2)]])


def _robust_weights(misses: Floats, doubts: Floats) -> tuple[Floats, float]:
    """Cauchy's, over the doubts squared; and the typical miss, in doubts."""
    sizes = np.abs(misses / doubts)
    scatter = max(float(np.partition(sizes, sizes.size // 2)[sizes.size // 2]), LEAST_SCATTER)
    return 1 / (np.square(doubts) * (1 + np.square(sizes / (OUTLIER * scatter)))), scatter


def implied_forward(pairs: ParityPairs, discount: float) -> float:
    """A robust mean of K + (C - P) / D."""
    each = pairs.strike + pairs.gap / discount
    forward = _weighted_median(each, 1 / pairs.doubt)
    for _ in range(REWEIGHTINGS):
        weights = _robust_weights(each - forward, pairs.doubt)[0]
        forward = float(weights @ each / weights.sum())
    return forward


def implied_interest(pairs: ParityPairs) -> tuple[float, float]:
    """Rate x time from the slope alone, and its standard error, which is infinite if there is no slope."""
    strike, gap, doubt = pairs
    if strike.size < FEWEST_FOR_SLOPE:
        return 0.0, np.inf
    half = strike.size // 2  # the start is the median slope between pairs half the chain apart (after Theil 1950)
    slopes = (gap[:-half] - gap[half:]) / (strike[half:] - strike[:-half])
    discount = _weighted_median(slopes, 1 / (doubt[:-half] + doubt[half:]))
    level = _weighted_median(gap + discount * strike, 1 / doubt)
    for _ in range(REWEIGHTINGS):
        weights, scatter = _robust_weights(gap + discount * strike - level, doubt)
        centred = strike - weights @ strike / weights.sum()
        leverage = float(weights @ np.square(centred))
        discount = -float(weights @ (centred * gap)) / leverage
        level = float(weights @ (gap + discount * strike) / weights.sum())
    if discount <= 0:
        return 0.0, np.inf
    scatter = max(scatter, 1 - strike.size / FEWEST_FOR_SCATTER)
    return -np.log(discount), SHARED_ERRORS * scatter / (discount * np.sqrt(leverage))


def smoothed_interest(years: Floats, interest: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """Rate x time at every expiry with its standard error, from noisy readings at some. Each is (expiries,).

    It is the mean of a Gaussian process given the readings, and so a smoothing spline (Wahba 1978). A reading that
    lies far from the curve is given a larger error, so that it bends the curve little.
    """
    early, late = np.minimum.outer(years, years), np.maximum.outer(years, years)
    prior = RATE_LEVEL**2 * early * late + RATE_WANDER**2 * early**2 * (late / 2 - early / 6)
    read = np.flatnonzero(np.isfinite(errors))
    variances = own = np.square(errors[read]) + LEAST_ERROR**2
    for _ in range(REWEIGHTINGS):
        gains = np.linalg.solve(prior[np.ix_(read, read)] + np.diag(variances), prior[read])
        smooth = interest[read] @ gains
        variances = own + np.square(interest - smooth)[read]
    return smooth, np.sqrt(np.maximum(np.diag(prior) - (gains * prior[read]).sum(axis=0), 0.0))
