"""Tables of local volatility like those that a fit to a real chain gives."""

import math

import numpy as np

from tests.draws import log_uniform, pick

SPACING = 0.25
HOURS = 1 / (365 * 24)


def _curve(times, totals):
    return {"times": times.tolist(), "values": (totals / times).tolist()}


def fitted_like(rng, count=None):
    """A model with slices from hours to years long, whose volatility wiggles and is up to tenfold in the wings.

    Its curves have a pillar at each slice, and start with yields of up to 100 %. The spot is the table's.
    """
    count, level = count or pick(rng, 3, 12, 30, 50), log_uniform(rng, 0.1, 0.7)
    first, last = log_uniform(rng, 2 * HOURS, 0.03), log_uniform(rng, 0.3, 5)
    times = np.sort(first + (last - first) * np.append([0, 1], rng.random(count - 2)) ** 3)
    times += np.arange(count) * 6 * HOURS
    interest = rng.uniform(0, 0.06) * times + rng.normal(0, 1e-5, count)
    carries = (
        interest
        - rng.uniform(-0.05, 0.04) * times
        + first * rng.uniform(-1, 1) * min(1, 1e-3 / first)
        + rng.normal(0, 1e-4, count)
    )
    skew, wiggle, slices = rng.uniform(0, 0.5), pick(rng, 0.03, 0.1, 0.25), []
    for time, carry in zip(times.tolist(), carries.tolist(), strict=True):
        scale = level * math.sqrt(time)
        start, end = (
            -min(rng.uniform(2, 5), math.asinh(3.5 / scale)),
            min(rng.uniform(1.5, 3.5), math.asinh(1.5 / scale)),
        )
        z = start + SPACING * np.arange(-1, round((end - start) / SPACING) + 2)
        smile = np.minimum(0.3 * (np.hypot(z, 1) - 1) - skew * z, math.log(min(10, 3 / level)))
        logs = math.log(level) + rng.normal(0, 0.25) + smile + rng.normal(0, wiggle, z.size)
        terms = {"time": time, "forward": 100 * math.exp(carry), "scale": scale, "start": start, "spacing": SPACING}
        slices.append(terms | {"coefficients": logs.tolist()})
    curves = {"rate": _curve(times, interest), "dividend_yield": _curve(times, interest - carries)}
    return {"type": "local_volatility", "spot": 100, "volatility": {"spot": 100, "slices": slices}, **curves}
