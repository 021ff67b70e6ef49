"""Requests that combine what is hard: steep curves, negative rates, crowded dates, large dividends, close barriers."""

import numpy as np

from tests.draws import log_uniform, pick

SPOT = 100.0
LEVY_MODELS = ("merton", "kou", "variance_gamma", "nig", "cgmy")


def times(rng, maturity, most):
    """In order, and at times crowded against today, the maturity or each other."""
    shares = rng.uniform(0.02, 1, rng.integers(1, most + 1))
    gap = log_uniform(rng, 1e-3, 0.05)
    extra = pick(rng, [], [], [1.0], [1.0], [gap], [1 - gap], [1 - gap, 1.0], [shares[0] * (1 - gap)])
    return (maturity * np.unique([*shares, *extra])).tolist()


def schedule(rng, maturity, most):
    return int(rng.integers(1, most + 1)) if rng.random() < 0.4 else times(rng, maturity, most)


def _curve(rng, maturity, forward, power=1):
    """From forward rates or volatilities that are drawn anew for each period."""
    pillars = np.array(times(rng, maturity * rng.uniform(0.7, 1.3), 3))
    totals = np.cumsum(np.diff(pillars, prepend=0.0) * [forward() ** power for _ in pillars])
    return {"times": pillars.tolist(), "values": ((totals / pillars) ** (1 / power)).tolist()}


def _rate(rng, maturity, low, high):
    if rng.random() < 0.25:
        return _curve(rng, maturity, lambda: rng.uniform(low, high))
    return pick(rng, 0.0, *rng.uniform(low, high, 5).tolist())


def _volatility(rng, maturity):
    level = log_uniform(rng, 0.04, min(1.0, 1.5 / maturity**0.5))
    return _curve(rng, maturity, lambda: level * log_uniform(rng, 0.2, 1.5), 2) if rng.random() < 0.25 else level


def _several(rng, maturity, assets):
    model = {
        "spot": (SPOT * np.exp(rng.normal(size=assets) * pick(rng, 0.0, 0.1, 0.4))).tolist(),
        "dividend_yield": [_rate(rng, maturity, -0.03, 0.1) for _ in range(assets)],
    }
    if rng.random() < 0.25:
        loadings = rng.normal(size=(assets, rng.integers(1, assets + 1)))
        return model | {"loadings": (loadings * log_uniform(rng, 0.05, 0.4) / max(maturity**0.3, 1)).tolist()}
    rows = rng.normal(size=(assets, assets + 1)) + pick(rng, 0.0, 1.0, 5.0)
    correlation = pick(rng, np.corrcoef(np.hstack([rows, -rows])).tolist(), rng.uniform(-0.99 / (assets - 1), 0.99))
    return model | {"volatility": [_volatility(rng, maturity) for _ in range(assets)], "correlation": correlation}


def _own_fields(rng, name, maturity):
    size = log_uniform(rng, 0.08, min(0.6, 1.2 / maturity**0.5))
    match name:
        case "merton":
            jumps = {"jump_mean": rng.uniform(-0.4, 0.2), "jump_volatility": pick(rng, 0.0, *rng.uniform(0, 0.4, 4))}
            return jumps | {"jump_intensity": log_uniform(rng, 0.02, 4) / max(maturity, 1)}
        case "kou":
            tails = {"up_rate": log_uniform(rng, 4, 60), "down_rate": log_uniform(rng, 2, 60)}
            return tails | {"jump_intensity": log_uniform(rng, 0.05, 8), "up_probability": rng.random()}
        case "variance_gamma":
            return {"sigma": size, "nu": log_uniform(rng, 0.01, 0.7), "theta": rng.uniform(-0.4, 0.2)}
        case "nig":
            alpha = log_uniform(rng, 4, 50)
            return {"alpha": alpha, "beta": alpha * rng.uniform(-0.7, 0.3), "delta": size**2 * alpha}
        case "cgmy":
            tails = {"g": log_uniform(rng, 3, 20), "m": log_uniform(rng, 4, 20)}
            return tails | {"c": size**2 * 2, "y": rng.uniform(0.3, 1.6)}
        case "heston":
            reversion = {"kappa": log_uniform(rng, 0.1, 6), "theta": size**2 * log_uniform(rng, 0.3, 2)}
            return reversion | {"v0": size**2, "sigma": log_uniform(rng, 0.05, 1.2), "rho": rng.uniform(-0.95, 0.3)}
        case "lognormal_volatility":
            swings = log_uniform(rng, 0.05, 1.0) / max(maturity**0.5, 1)
            return {"volatility": size, "vol_of_vol": swings, "rho": rng.uniform(-0.9, 0)}
    return {}


def market(rng, name, maturity, assets=1, dates=()):
    """Some dividends fall on `dates`."""
    model = {"type": name, "spot": SPOT, "rate": _rate(rng, maturity, -0.05, 0.12), **_own_fields(rng, name, maturity)}
    if assets > 1:
        return model | _several(rng, maturity, assets)
    model["dividend_yield"] = _rate(rng, maturity, -0.05, 0.1)
    if name in ("black_scholes", "merton", "kou"):
        model["volatility"] = _volatility(rng, maturity)
    if rng.random() < 0.3:
        paid = [pick(rng, time, time, *dates[:1], *dates[-1:]) for time in times(rng, maturity, 2)]
        model["dividends"] = [{"time": time, "amount": log_uniform(rng, 0.1, 12)} for time in paid]
    return model


def _spread(rng, maturity):
    return min(log_uniform(rng, 0.05, 0.5) * maturity**0.5, 0.8)


def _struck(rng, kind, maturity):
    strike = SPOT * float(np.exp(rng.normal() * pick(rng, 0.0, 1.0, 1.0, 2.0) * _spread(rng, maturity)))
    return {"type": kind, "right": pick(rng, "call", "put"), "strike": strike, "maturity": maturity}


def vanilla(rng, maturity, exercise):
    dates = {"exercise_dates": schedule(rng, maturity, 8)} if exercise == "bermudan" else {}
    return _struck(rng, "vanilla", maturity) | {"exercise": exercise, **dates}


def digital(rng, maturity):
    return _struck(rng, "digital", maturity) | pick(rng, {"cash": SPOT}, {"pays": "asset"})


def barrier(rng, maturity, monitoring):
    lower, upper = SPOT * np.exp([-1, 1] * rng.uniform(-0.1, 2, 2) ** 2 * _spread(rng, maturity))
    levels = pick(rng, {"lower": lower}, {"upper": upper}, {"lower": lower, "upper": upper})
    terms = {"knock": pick(rng, "in", "out"), "rebate": pick(rng, 0.0, 0.0, 5.0), "monitoring": monitoring}
    return _struck(rng, "barrier", maturity) | levels | terms


def lookback(rng, maturity, monitoring):
    option = _struck(rng, "lookback", maturity) | {"monitoring": monitoring} | pick(rng, {}, {"strike": None})
    looks_up = (option["right"] == "call") == (option["strike"] is not None)
    extreme = SPOT * float(np.exp((1 if looks_up else -1) * rng.random() * _spread(rng, maturity)))
    return option | pick(rng, {}, {"extreme": extreme})


def asian(rng, maturity, fixings):
    option = _struck(rng, "asian", maturity) | {"fixings": fixings} | pick(rng, {}, {}, {"strike": None})
    if fixings != "continuous" and rng.random() < 0.3:
        option["past_fixings"] = (SPOT * rng.uniform(0.7, 1.3, rng.integers(1, 9))).tolist()
    return option | {"average": pick(rng, "arithmetic", "arithmetic", "geometric")}


def on_basket(rng, option, assets):
    """A vanilla's or a digital's terms, on an aggregate of several assets."""
    aggregate = pick(rng, "arithmetic", "arithmetic", "geometric", "max", "min")
    option = option | {"type": option["type"].replace("vanilla", "basket"), "aggregate": aggregate}
    if aggregate in ("max", "min"):
        return option | pick(rng, {}, {"weights": rng.uniform(0.8, 1.2, assets).tolist()})
    if aggregate == "arithmetic" and rng.random() < 0.4:
        weights = rng.uniform(0.3, 1, assets) * np.append([1, -1], rng.choice([1, -1], assets - 2))
        return option | {"weights": weights.tolist(), "strike": option["strike"] + SPOT * (weights.sum() - 1)}
    return option | {"weights": rng.dirichlet(np.ones(assets)).tolist()}


def award(rng, maturity, assets):
    signs = {"".join(rng.choice(["+", "-"], assets - 1)): rng.uniform(0, 2) for _ in range(3)}
    option = {
        "type": "performance",
        "strike": pick(rng, 0.0, SPOT * rng.uniform(0.7, 1.3)),
        "maturity": maturity,
        "bonus": pick(rng, "linear", "outperform_all", rng.uniform(0, 2, assets).tolist(), signs),
        "compare": pick(rng, "price", "total"),
    }
    return option | pick(rng, {}, {"must_beat": [1]}, {"initial_spot": (SPOT * rng.uniform(0.8, 1.2, assets)).tolist()})


def _one_asset(rng, option, *models):
    listed = (option.get(name) for name in ("exercise_dates", "fixings", "monitoring"))
    dates = next((given for given in listed if isinstance(given, list)), [option["maturity"]])
    return {"option": option, "model": market(rng, pick(rng, *models), option["maturity"], dates=dates)}


def _years(rng):
    return log_uniform(rng, 0.01, 15)


def european(rng):
    option = pick(rng, vanilla(rng, _years(rng), "european"), digital(rng, _years(rng)))
    return _one_asset(rng, option, "black_scholes", "black_scholes", *LEVY_MODELS[:4], "heston", "lognormal_volatility")


def bermudan(rng):
    return _one_asset(rng, vanilla(rng, _years(rng), "bermudan"), "black_scholes", "black_scholes", "merton")


def american(rng):
    return _one_asset(rng, vanilla(rng, _years(rng), "american"), "black_scholes")


def on_dates(rng):
    maturity = _years(rng)
    option = pick(rng, barrier, barrier, lookback, asian, asian)(rng, maturity, schedule(rng, maturity, 5))
    return _one_asset(rng, option, "black_scholes", "black_scholes", "black_scholes", pick(rng, *LEVY_MODELS[:4]))


def continuous(rng):
    option = pick(rng, barrier, lookback, asian)(rng, _years(rng), "continuous")
    return _one_asset(rng, option, *["black_scholes"] * 3, pick(rng, *LEVY_MODELS[:4]))


def european_basket(rng):
    maturity, assets = _years(rng), int(rng.integers(2, 5))
    option = on_basket(rng, pick(rng, *[vanilla(rng, maturity, "european")] * 2, digital(rng, maturity)), assets)
    return {"option": option, "model": market(rng, pick(rng, *["black_scholes"] * 3, "merton"), maturity, assets)}


def bermudan_basket(rng):
    maturity = _years(rng)
    option = on_basket(rng, vanilla(rng, maturity, "bermudan") | {"exercise_dates": schedule(rng, maturity, 3)}, 2)
    return {"option": option, "model": market(rng, pick(rng, *["black_scholes"] * 4, "merton"), maturity, 2)}


def awards(rng):
    maturity, assets = _years(rng), int(rng.integers(2, 7))
    model = market(rng, pick(rng, *["black_scholes"] * 4, "merton"), maturity, assets)
    return {"option": award(rng, maturity, assets), "model": model}


KINDS = (european, bermudan, american, on_dates, continuous, european_basket, bermudan_basket, awards)
