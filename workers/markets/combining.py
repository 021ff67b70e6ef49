"""Several markets of one asset each as one model, in which every asset keeps its forward."""

from functools import lru_cache
from typing import Any

import numpy as np

from schemas.curves import Curve
from schemas.problem import RefusedError
from workers.markets.named import REMEMBERED, Json, NamedMarket, as_json, clash, curves_at, market_of
from workers.pricers.term_structures import TermStructure

FIELD = "model.market"
# The model of several assets that each set of types makes. A flat volatility is a local one too.
JOINT_TYPES = {
    frozenset({"black_scholes"}): "black_scholes",
    frozenset({"merton"}): "merton",
    frozenset({"local_volatility"}): "local_volatility",
    frozenset({"black_scholes", "local_volatility"}): "local_volatility",
}
PER_ASSET = ("spot", "volatility", "jump_mean", "jump_volatility")
ONE_ASSET_ONLY = {"quanto": "a quanto", "loadings": "loadings"}


def _refusal(number: int, reason: str) -> RefusedError:
    return RefusedError(FIELD, f"entry [{number}] cannot be one of several assets: {reason}")


def _only(value: Any) -> Any:
    return value[0] if isinstance(value, list) else value


def _yield_beside(rate: float | Curve, asset: Json) -> float | Json:
    """q + r - r_own, so that the carry at the shared rate r is the asset's own.

    Each rate x time is linear between its pillars and flat outside, so the sum is exact on the union of the pillars.
    """
    own = asset.get("rate", 0.0)
    paid = own if asset.get("underlying") == "future" else asset.get("dividend_yield", 0.0)
    terms = [TermStructure(given) for given in (paid, rate, own)]
    times = np.unique([time for term in terms for time in term.pillars] or 1.0)
    values = (terms[0](times) + (terms[1](times) - terms[2](times))) / times
    return {"times": times.tolist(), "values": values.tolist()} if any(t.pillars for t in terms) else float(values[0])


def _joint_type(markets: tuple[NamedMarket, ...]) -> str:
    kinds = frozenset(market.type for market in markets)
    if kinds not in JOINT_TYPES:
        able = "black_scholes and local_volatility markets combine, and so do merton ones"
        raise RefusedError(FIELD, f"{' and '.join(sorted(kinds))} cannot make a model of several assets; {able}")
    return JOINT_TYPES[kinds]


def _asset(number: int, market: NamedMarket, latest: NamedMarket) -> Json:
    """Its fields on the latest of the valuation dates, with none in a list."""
    age = market.age_at(latest.clock.today) if latest.clock else 0.0
    if isinstance(spot := market.fields["spot"], list) and len(spot) > 1:
        raise _refusal(number, "it is several already")
    if market.dividends_from(latest.clock, age) if latest.clock else market.fields.get("dividends"):
        raise _refusal(number, "it has cash dividends; give it a dividend_yield instead")
    for field, what in ONE_ASSET_ONLY.items():
        if market.fields.get(field):
            raise _refusal(number, f"it has {what}")
    return {name: _only(value) for name, value in curves_at(market, max(age, 0.0)).items()}


def _latest(markets: tuple[NamedMarket, ...]) -> NamedMarket:
    latest = markets[0]
    for market in markets:
        if market.clock and (not latest.clock or latest.age_at(market.clock.today) > 0):
            latest = market
    return latest


@lru_cache(REMEMBERED)
def combined(markets: tuple[NamedMarket, ...]) -> NamedMarket:
    """It discounts at the first one's rate, and lacks the correlation. Raises `RefusedError` if they do not combine."""
    kind, latest = _joint_type(markets), _latest(markets)
    assets = [_asset(number, market, latest) for number, market in enumerate(markets)]
    counting = {name: value for market in reversed(markets) for name, value in market.counting.items()}
    if any(clash(market, counting) for market in markets):
        raise RefusedError(FIELD, "the markets count their years by different day counts or business days")
    if len(intensities := {asset.get("jump_intensity") for asset in assets}) > 1:
        raise RefusedError(FIELD, "several assets under merton jump together, so they need the same jump_intensity")
    for number, (market, asset) in enumerate(zip(markets, assets, strict=True)):
        if market.type != kind and isinstance(asset["volatility"], Curve):
            raise _refusal(number, "beside a local volatility, its own volatility must be one number")
    rate = assets[0].get("rate", 0.0)
    model = {name: [asset[name] for asset in assets] for name in PER_ASSET if name in assets[0]}
    model_wide = {"type": kind, "rate": rate, "correlation": 0.0, "jump_intensity": intensities.pop()}
    listed = {
        "dividend_yield": [_yield_beside(rate, asset) for asset in assets],
        "quoted": [asset.get("quoted") for asset in assets],
    }
    fields = model | listed | {name: value for name, value in model_wide.items() if value is not None}
    joint = market_of(as_json(fields), valuation_date=latest.valuation_date).fields
    del joint["correlation"]
    return NamedMarket(joint, latest.valuation_date, counting)
