"""Random requests whose true price is known by means that share no code with the pricers.

A family is a function from a NumPy generator to a `Draw`. Tests run a few hundred of each;
benchmarks/honesty.py runs thousands.
"""

from typing import NamedTuple

import numpy as np

from workers.pricers import price


class Draw(NamedTuple):
    request: dict
    truth: float
    uncertainty: float


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def rates(rng):
    return {"rate": rng.uniform(-0.02, 0.1), "dividend_yield": rng.uniform(-0.01, 0.06)}


def assert_honest(family, draws, least_converged=0.95, **changes):
    """Every error covers the truth, and the method does not get there by refusing to converge."""
    converged = 0
    for seed in range(draws):
        request, truth, uncertainty = family(np.random.default_rng(seed))
        result = price(request | changes)
        assert abs(result.price - truth) <= result.error + uncertainty, (seed, request, truth, result)
        converged += result.converged
    assert converged >= least_converged * draws
