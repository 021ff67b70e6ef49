"""Options under tables of local volatility: some like fits to real chains, and some that hold CEV."""

import math
from itertools import pairwise

import numpy as np

from schemas.request import read_request
from tests.draws import Draw, log_uniform, pick, rates
from tests.draws import smile_truths as truths
from workers.pricers import price
from workers.pricers.choice import plan
from workers.pricers.control import Control
from workers.pricers.driver import drive
from workers.pricers.methods.finite_difference.forward.pricer import ForwardDifferences
from workers.pricers.methods.finite_difference.local_volatility import LocalDifferences

SPACING = 0.25
HOURS = 1 / (365 * 24)
CEV_SPACING, CEV_KNOTS = 1e-3, 215  # on each side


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


def cev_table(level, elasticity):
    """level x (s / 100)^elasticity from s = 4e-8 to 2e11. On so wide a scale z is nearly log(s / 100) / 100."""
    z = CEV_SPACING * np.arange(-CEV_KNOTS - 1, CEV_KNOTS + 2)
    logs = np.clip(math.log(level) + elasticity * 100 * np.sinh(z) * (1 - CEV_SPACING**2 / 6), -20, 5)
    terms = {"forward": 100, "scale": 100, "start": -CEV_SPACING * CEV_KNOTS, "spacing": CEV_SPACING}
    return terms | {"coefficients": logs.tolist()}


def cev_as_a_table(rng):
    """The model, and its elasticity and pieces for `smile_truths.cev`. The forward moves against the table.

    A steeper one would feel the cap on a table, which stands in for absorption at 0.
    """
    elasticity, times = -rng.uniform(0.1, 0.6), np.sort([log_uniform(rng, 2 * HOURS, 5) for _ in range(4)]).tolist()
    pieces = [(start, end, log_uniform(rng, 0.1, 0.4)) for start, end in pairwise([0.0, *times])]
    slices = [cev_table(level, elasticity) | {"time": end} for _, end, level in pieces]
    model = {"type": "local_volatility", "spot": 100, "volatility": {"spot": 100, "slices": slices}, **rates(rng)}
    return model, elasticity, pieces


def cev_truth(option, model, elasticity, pieces):
    """At any spot."""
    maturity, factor = option["maturity"], (model["spot"] / 100) ** elasticity
    own = [(start, min(end, maturity), factor * level) for start, end, level in pieces if start < maturity]
    return float(truths.cev(option, model, elasticity, own))


def random_european(rng, model):
    """From the money to far in the wings, on a slice's time or between two."""
    own = pick(rng, *model["volatility"]["slices"])
    deviation = min(own["scale"], 0.7 * math.sqrt(own["time"]))
    strike = model["spot"] * math.exp(np.clip(deviation * math.sinh(rng.uniform(-2.5, 2)), -2.5, 1.5))
    maturity = own["time"] * pick(rng, 1, rng.uniform(0.5, 1))
    return {"type": "vanilla", "right": pick(rng, "call", "put"), "strike": strike, "maturity": maturity}


def off_its_market(rng, model):
    """As fitted; or with another spot, cash dividends, or flat rates."""
    last = model["volatility"]["slices"][-1]["time"]
    dividends = [{"time": time, "amount": rng.uniform(0.2, 3)} for time in np.sort(rng.uniform(0, last, 3)).tolist()]
    return model | pick(rng, {}, {"spot": 100 * math.exp(rng.normal(0, 0.03))}, {"dividends": dividends}, rates(rng))


def by_pricer(pricer, request):
    """The forward and the backward equation share no grid and no solver, so each is a truth for the other."""
    return drive(plan(read_request(request))._replace(pricers=[pricer]), Control())


def _any_payoff(rng, option):
    return option | pick(rng, {}, {}, {"type": "digital", "cash": 100}, {"type": "digital", "pays": "asset"})


def cev_in_a_table(rng):
    model, *law = cev_as_a_table(rng)
    model["spot"] = pick(rng, 100, rng.uniform(80, 120))
    option = _any_payoff(rng, random_european(rng, model))
    request = {"option": option, "model": model, "tolerance": log_uniform(rng, 1e-5, 1e-2)}
    return Draw(request, cev_truth(option, model, *law), 1e-8)


def fitted_european(rng):
    """The forward equation, against the backward one."""
    model = off_its_market(rng, fitted_like(rng, pick(rng, 3, 8)))
    request = {"option": _any_payoff(rng, random_european(rng, model)), "model": model}
    tolerance = log_uniform(rng, 1e-4, 1e-2)
    truth = by_pricer(LocalDifferences, request | {"tolerance": tolerance / 30, "max_seconds": 2})
    return Draw(request | {"tolerance": tolerance}, truth.price, truth.error)


def fitted_unexercised_american(rng):
    """The backward equation, against the forward one: with no yield and a positive rate a call is never exercised."""
    model = fitted_like(rng) | {"rate": rng.uniform(0, 0.06), "dividend_yield": 0}
    option = random_european(rng, model) | {"right": "call"}
    truth = by_pricer(ForwardDifferences, {"option": option, "model": model, "tolerance": 1e-5})
    request = {"option": option | {"exercise": "american"}, "model": model, "tolerance": log_uniform(rng, 1e-4, 1e-2)}
    return Draw(request, truth.price, truth.error)


def _fitted_barrier(rng):
    model = fitted_like(rng, pick(rng, 3, 8))
    own, side = pick(rng, *model["volatility"]["slices"]), pick(rng, 1, -1)
    option = {"type": "barrier", "knock": pick(rng, "in", "out"), "right": pick(rng, "call", "put")}
    option |= {"strike": 100 * math.exp(0.5 * own["scale"] * rng.normal()), "maturity": own["time"]}
    option["upper" if side > 0 else "lower"] = 100 * math.exp(side * own["scale"] * rng.uniform(0.2, 2))
    return {"option": option, "model": model}


def sampled_fitted_barrier(rng):
    """Sampling, against finite differences."""
    request = _fitted_barrier(rng)
    truth, deviation = price(request | {"tolerance": 1e-3}), math.sqrt(request["option"]["maturity"])
    sampled = {"method": "quasi_monte_carlo", "tolerance": log_uniform(rng, 0.2, 1) * max(deviation, 0.3)}
    return Draw(request | sampled | {"max_seconds": 3}, truth.price, truth.error)


FAMILIES = (cev_in_a_table, fitted_european, fitted_unexercised_american, sampled_fitted_barrier)
