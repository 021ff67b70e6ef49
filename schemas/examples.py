"""A sample of every kind of option and of every model, for the API's pages and the capability table."""

from typing import Any, NamedTuple

Json = dict[str, Any]


class Sample(NamedTuple):
    """An example option, with the assets and model that it needs."""

    option: Json
    assets: int = 1
    model: str = "black_scholes"  # the usual one


def _call(kind: str, assets: int = 1, **fields: Any) -> Sample:
    return Sample({"type": kind, "right": "call", "strike": 100, "maturity": 1, **fields}, assets)


OPTIONS = {
    "European vanilla": _call("vanilla"),
    "Bermudan vanilla": _call("vanilla", right="put", exercise="bermudan", exercise_dates=12),
    "American vanilla": _call("vanilla", right="put", exercise="american"),
    "digital": _call("digital"),
    "arithmetic basket": _call("basket", 3),
    "geometric basket": _call("basket", 3, aggregate="geometric"),
    "best-of basket": _call("basket", 3, aggregate="max"),
    "Bermudan basket": _call("basket", 2, right="put", exercise="bermudan", exercise_dates=4),
    "American basket": _call("basket", 2, right="put", exercise="american"),
    "basket digital": _call("digital", 3),
    "arithmetic Asian": _call("asian", fixings=12),
    "continuous Asian": _call("asian", fixings="continuous"),
    "basket Asian": _call("asian", 3, fixings=12),
    "geometric Asian": _call("asian", average="geometric", fixings=12),
    "continuous barrier": _call("barrier", knock="out", lower=85),
    "discrete barrier": _call("barrier", knock="out", lower=85, monitoring=12),
    "Bermudan barrier": _call("barrier", knock="in", lower=85, monitoring=12, exercise="bermudan", exercise_dates=4),
    "American barrier": _call("barrier", right="put", knock="out", upper=115, exercise="american"),
    "continuous lookback": _call("lookback"),
    "discrete lookback": _call("lookback", monitoring=12),
    "performance award": Sample({"type": "performance", "strike": 0, "maturity": 3, "bonus": [0, 0, 1, 1.5, 2]}, 5),
    "mortgage pool": Sample(
        {"type": "cmo", "months": 256, "payment": 1, "prepayment": [0.01, -0.005, 10, 0.5]}, 1, "mortgage_rate"
    ),
    "custom contract": Sample(
        {
            "type": "custom",
            "maturity": 1,
            "dates": 4,
            "payoff": "max(K - s, 0)",
            "value": "max(K - s, hold)",
            "constants": {"K": 100},
        }
    ),
}

_MARKET = {"spot": 100, "rate": 0.03}
_JUMPS = {"jump_intensity": 0.5, "jump_mean": -0.1, "jump_volatility": 0.15}
_VARIANCE = {"v0": 0.04, "kappa": 1.5, "theta": 0.05, "sigma": 0.5, "rho": -0.7}
MODELS: dict[str, Json] = {
    "black_scholes": {"type": "black_scholes", **_MARKET, "volatility": 0.2},
    "merton": {"type": "merton", **_MARKET, "volatility": 0.2, **_JUMPS},
    "kou": {
        "type": "kou",
        **_MARKET,
        "volatility": 0.2,
        "jump_intensity": 1,
        "up_probability": 0.3,
        "up_rate": 20,
        "down_rate": 10,
    },
    "variance_gamma": {"type": "variance_gamma", **_MARKET, "sigma": 0.2, "nu": 0.1, "theta": -0.15},
    "nig": {"type": "nig", **_MARKET, "alpha": 15, "beta": -5, "delta": 0.5},
    "cgmy": {"type": "cgmy", **_MARKET, "c": 0.3, "g": 6, "m": 10, "y": 0.8},
    "heston": {"type": "heston", **_MARKET, **_VARIANCE},
    "bates": {"type": "bates", **_MARKET, **_VARIANCE, **_JUMPS},
    "lognormal_volatility": {
        "type": "lognormal_volatility",
        **_MARKET,
        "volatility": 0.2,
        "vol_of_vol": 0.3,
        "rho": -0.5,
    },
    "local_volatility": {"type": "local_volatility", **_MARKET, "volatility": "0.14 + 0.15 / (1 + (s / 95)**4)"},
    "bachelier": {"type": "bachelier", **_MARKET, "volatility": 20},
    "mortgage_rate": {"type": "mortgage_rate", "initial_rate": 0.007, "volatility": 0.02},
    "custom": {
        "type": "custom",
        "rate": 0.03,
        "state": {"s": 100},
        "noise": {"z": "normal"},
        "step": {"s": "s + speed * (100 - s) * dt + 20 * sqrt(dt) * z"},
        "constants": {"speed": 1.5},
    },
}
_SLICE = {"time": 1, "forward": 100, "scale": 0.2, "start": -1, "spacing": 1, "coefficients": [-1, -1.5, -2, -2]}
VOLATILITY_TABLE = {"spot": 100, "slices": [_SLICE]}
CURVE = {"times": [0.5, 1], "values": [0.02, 0.03]}
DIVIDENDS = [{"time": 0.4, "amount": 1}]
BOOK = """label,right,strike,maturity,exercise,spot,volatility,rate
A-1,call,100,0.5,european,101.5,22 %,0.04
A-2,put,95,1,american,101.5,25 %,0.04
"""
CHAIN_TABLE = """Spot: 100,As of 2027-03-01
Expiry,Call Bid,Call Ask,Strike,Put Bid,Put Ask
2027-09-01,13.95,14.15,90,2.17,2.27
2027-09-01,10.15,10.35,95,3.28,3.38
2027-09-01,6.85,7.00,100,4.85,5.00
2027-09-01,4.20,4.30,105,7.05,7.25
2027-09-01,2.30,2.40,110,10.05,10.25
"""
CHAIN = {
    "spot": 100,
    "rate": 0.04,
    "dividend_yield": 0,
    "quotes": [
        {"maturity": maturity, "strike": strike, "volatility": volatility}
        for maturity, smile in {0.5: (0.26, 0.235, 0.21, 0.195, 0.19), 1.0: (0.25, 0.23, 0.215, 0.2, 0.195)}.items()
        for strike, volatility in zip((80, 90, 100, 110, 120), smile, strict=True)
    ],
}
HISTORY = {
    "dates": ["2026-03-02", "2026-03-03", "2026-03-04", "2026-03-05", "2026-03-06"],
    "prices": {"ACME": [100, 101.2, 100.4, 102.1, 101.5], "GLOBEX": [50, 50.4, 50.3, 51.2, 50.6]},
}


def several_assets(model: Json, assets: int) -> Json:
    if assets == 1 or "spot" not in model:
        return model
    return model | {"spot": [100, 95, 110, 105, 90][:assets], "correlation": 0.5}


def example(option: str, model: str | None = None, *, dividends: bool = False, **fields: Any) -> Json:
    """A whole request, from the samples of these names."""
    sample = OPTIONS[option]
    market = several_assets(MODELS[model or sample.model], sample.assets) | (
        {"dividends": DIVIDENDS} if dividends else {}
    )
    return {"option": sample.option, "model": market, **fields}


HOLDINGS = {
    "positions": [
        {"label": "protective put", "quantity": 200, "symbols": ["ACME"], "request": example("American vanilla")},
        {"label": "knock-out", "quantity": -100, "symbols": ["ACME"], "request": example("continuous barrier")},
        {
            "label": "basket",
            "quantity": 50,
            "symbols": ["ACME", "GLOBEX", "INITECH"],
            "request": example("arithmetic basket"),
        },
    ]
}
QUOTES = {"quotes": [{"symbol": "ACME", "spot": 101.25}, {"symbol": "GLOBEX", "spot": 94.5, "volatility": 0.22}]}
