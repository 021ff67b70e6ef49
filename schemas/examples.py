"""A sample of every kind of option and of every model, for the API's pages and the capability table."""

from typing import Any, NamedTuple

Json = dict[str, Any]


class Sample(NamedTuple):
    option: Json
    assets: int = 1


def _call(kind: str, assets: int = 1, **fields: Any) -> Sample:
    return Sample({"type": kind, "right": "call", "strike": 100, "maturity": 1, **fields}, assets)


OPTIONS = {
    "European vanilla": _call("vanilla"),
    "digital": _call("digital"),
    "arithmetic basket": _call("basket", 3),
    "geometric basket": _call("basket", 3, aggregate="geometric"),
    "basket digital": _call("digital", 3),
    "geometric Asian": _call("asian", average="geometric", fixings=12),
    "continuous barrier": _call("barrier", knock="out", lower=85),
    "continuous lookback": _call("lookback"),
}

_MARKET = {"spot": 100, "rate": 0.03}
MODELS: dict[str, Json] = {
    "black_scholes": {"type": "black_scholes", **_MARKET, "volatility": 0.2},
    "merton": {
        "type": "merton",
        **_MARKET,
        "volatility": 0.2,
        "jump_intensity": 0.5,
        "jump_mean": -0.1,
        "jump_volatility": 0.15,
    },
}


def several_assets(model: Json, assets: int) -> Json:
    if assets == 1 or "spot" not in model:
        return model
    return model | {"spot": [100, 95, 110, 105, 90][:assets], "correlation": 0.5}


def example(option: str, model: str = "black_scholes", **fields: Any) -> Json:
    """A whole request, from the samples of these names."""
    sample = OPTIONS[option]
    return {"option": sample.option, "model": several_assets(MODELS[model], sample.assets), **fields}
