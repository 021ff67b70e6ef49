"""Ways to push an awkward request to an extreme. Each changes the option and the model in place, where it applies."""

import numpy as np

from tests.draws import log_uniform, pick
from tests.draws.awkward import SPOT

SCHEDULES = ("exercise_dates", "fixings", "monitoring")


def _change(model, field, change):
    if field in model:
        given = model[field]
        model[field] = list(map(change, given)) if isinstance(given, list) else change(given)


def _times(factor):
    def scaled(given):
        if isinstance(given, dict):
            return given | {"values": [factor * value for value in given["values"]]}
        return (factor * np.array(given)).tolist()

    return scaled


def spiky_rates(rng, option, model):
    times = np.sort(rng.uniform(0, 1.1 * option["maturity"], rng.integers(17, 60)))

    def curve(_):
        forwards = np.full(times.size, rng.uniform(-0.02, 0.06))
        forwards[rng.integers(0, times.size, 2)] = rng.uniform(-0.9, 0.9)
        return {"times": times.tolist(), "values": (np.cumsum(np.diff(times, prepend=0) * forwards) / times).tolist()}

    _change(model, pick(rng, "rate", "dividend_yield"), curve)


def high_rates(rng, option, model):
    _change(model, pick(rng, "rate", "dividend_yield"), _times(rng.uniform(2, 8)))


def calm_or_wild(rng, option, model):
    scaled = _times(pick(rng, log_uniform(rng, 1e-4, 0.2), rng.uniform(1.5, 4)))
    _change(model, "volatility", scaled)
    _change(model, "loadings", scaled)


def one_still_asset(rng, option, model):
    if isinstance(model.get("volatility"), list):
        model["volatility"][0] = pick(rng, 0.0, 1e-3, 1e-2)
    elif model["type"] in ("merton", "kou"):
        model["volatility"] = pick(rng, 0.0, 1e-3, 1e-2)


def nearly_singular(rng, option, model):
    gap = pick(rng, 0.0, log_uniform(rng, 1e-8, 1e-2))
    if "correlation" in model:
        model["correlation"] = (1 - gap) * pick(rng, 1, -1 / (len(model["spot"]) - 1))


def far_strike(rng, option, model):
    if option.get("strike"):
        option["strike"] *= pick(rng, 0.0, log_uniform(rng, 1e-3, 0.5), log_uniform(rng, 2, 100))


def barrier_at_the_spot(rng, option, model):
    gap = log_uniform(rng, 1e-6, 1e-2)
    if "lower" in option or "upper" in option:
        option |= {"lower": SPOT * (1 - gap)} if "lower" in option else {"upper": SPOT * (1 + gap)}


def dates_moments_apart(rng, option, model):
    gap, maturity = log_uniform(rng, 1e-6, 1e-3), option["maturity"]
    for dates in (option[field] for field in SCHEDULES if isinstance(option.get(field), list)):
        dates.append(pick(rng, maturity * gap, maturity * (1 - gap), dates[0] * (1 - gap)))


def large_dividends(rng, option, model):
    if not isinstance(model["spot"], list):
        times = option["maturity"] * np.append(rng.random(rng.integers(0, 6)), pick(rng, 1e-4, 0.5, 1 - 1e-4))
        model["dividends"] = [{"time": time, "amount": log_uniform(rng, 0.1, 120)} for time in times.tolist()]


def rare_or_large_jumps(rng, option, model):
    if model["type"] == "merton":
        model["jump_mean"] = pick(rng, -3.0, 1.0, model["jump_mean"])
    _change(model, "jump_intensity", _times(pick(rng, 1e-3, 0.3)))


PUSHES = (
    spiky_rates,
    high_rates,
    calm_or_wild,
    one_still_asset,
    nearly_singular,
    far_strike,
    barrier_at_the_spot,
    dates_moments_apart,
    large_dividends,
    rare_or_large_jumps,
)


def pushed(rng, request):
    """By up to three of them."""
    for _ in range(rng.integers(4)):
        pick(rng, *PUSHES)(rng, request["option"], request["model"])
    return request
