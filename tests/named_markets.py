"""Markets for tests, with their forwards worked out apart from the service."""

import json
import math

import numpy as np

from workers.markets.given import documents_of, first_from
from workers.markets.references import Markets
from workers.pricers import price

TODAY = "2030-01-02"
FLAT = {"type": "black_scholes", "spot": 100, "rate": 0.04, "volatility": 0.2}
RATES = {"times": [0.25, 1, 2], "values": [0.05, 0.04, 0.03]}
YIELDS = {"times": [0.5, 1.5], "values": [0.01, 0.02]}
QUOTED = {"times": [73 / 365, 146 / 365, 1], "lowest": [90, 80, 70], "highest": [110, 125, 120]}
HESTON = {
    "type": "heston",
    "spot": 100,
    "rate": RATES,
    "v0": 0.04,
    "kappa": 2,
    "theta": 0.05,
    "sigma": 0.5,
    "rho": -0.6,
}


def total(curve, years):
    """Rate x time, by the rule in the docs."""
    if not isinstance(curve, dict):
        return curve * years
    times, values = np.array(curve["times"]), np.array(curve["values"])
    return values[-1] * years if years > times[-1] else float(np.interp(years, [0, *times], [0, *(times * values)]))


def forward(model, years):
    return model["spot"] * math.exp(total(model.get("rate", 0), years) - total(model.get("dividend_yield", 0), years))


def table_model(volatilities, times=QUOTED["times"], skew=0.0, knots=8):
    """A local volatility that is each of these until each time; with no skew, it depends on the time alone."""
    model = {"type": "local_volatility", "spot": 100, "rate": RATES, "dividend_yield": YIELDS}
    slices = [
        {
            "time": time,
            "forward": forward(model, time),
            "scale": level * math.sqrt(time),
            "start": -2,
            "spacing": 4 / (knots - 3),
            "coefficients": (math.log(level) - skew * np.linspace(-1, 1, knots)).tolist(),
        }
        for time, level in zip(times, volatilities, strict=True)
    ]
    return model | {"volatility": {"spot": 100, "slices": slices}}


LEVELS = [0.3, 0.2, 0.25]
STEPS = table_model(LEVELS) | {"quoted": QUOTED}


def black_on_steps(right, strike, end, start=0.0, spot=100):
    """Black's formula for `STEPS`, seen from `start` years on."""
    knots = np.array([0, *QUOTED["times"][:-1], 100]).clip(start, end)
    deviation, sign = math.sqrt(np.diff(knots) @ np.square(LEVELS)), 1 if right == "call" else -1
    ahead, discount = spot * forward(STEPS, end) / forward(STEPS, start), total(RATES, start) - total(RATES, end)
    d1 = math.log(ahead / strike) / deviation + deviation / 2
    asset, cash = (math.erfc(-sign * d / 2**0.5) / 2 for d in (d1, d1 - deviation))
    return sign * math.exp(discount) * (ahead * asset - strike * cash)


def documents(today=TODAY, **models):
    """By name; `any` is the file that has none."""
    files = {name: json.dumps({"model": model, "valuation_date": today}).encode() for name, model in models.items()}
    return documents_of({"" if name == "any" else name: content for name, content in files.items()})


def vanilla(market, strike=100, maturity=0.5, right="call", model=None, **more):
    option = {"type": "vanilla", "right": right, "strike": strike, "maturity": maturity}
    return {"option": option, "model": {"market": market, **(model or {})}, **more}


def priced(request, given):
    return price(Markets(first_from(given)).resolved(request))
