"""Early exercise on one asset, priced instead by its integral equation or by quadrature over a few dates."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from tests.draws import Draw, log_uniform, pick, rates


def black(sign, forward, strike, deviation):
    d = np.log(np.maximum(forward, 1e-300) / strike) / deviation + deviation / 2
    return sign * (forward * ndtr(sign * d) - strike * ndtr(sign * (d - deviation)))


def _marched_put(spot, rate, held, deviation, steps):
    """Strike and maturity 1. Kim's value-matching equation, marched on a mesh of squares with log B linear between."""
    roots = (np.arange(steps + 1) / steps) ** 1.5
    logs = np.full(steps + 1, np.log(rate / held) if held > rate else 0.0)

    def rule(points):
        abscissas, weights = np.polynomial.legendre.leggauss(points)
        angles = np.pi / 4 * (1 + abscissas)
        return np.sin(angles), np.cos(angles), np.pi / 4 * weights * np.sin(2 * angles)

    def value(x, step, sines, cosines, weights):
        root = roots[step]
        lags, spreads = (root * cosines) ** 2, deviation * root * cosines
        d = (x - np.interp(root * sines, roots, logs) + (rate - held) * lags) / spreads - spreads / 2
        gains = rate * np.exp(-rate * lags) * ndtr(-d) - held * np.exp(x - held * lags) * ndtr(-d - spreads)
        european = np.exp(-rate * root**2) * black(-1, np.exp(x + (rate - held) * root**2), 1.0, deviation * root)
        return european + root**2 * weights @ gains

    inner = rule(3 * steps)
    for step in range(1, steps + 1):

        def gap(x, step=step):
            logs[step] = x
            return value(x, step, *inner) + np.expm1(x)

        high = logs[step - 1]
        fall = deviation * (roots[step] - roots[step - 1])
        while gap(high - fall) > 0 and fall < 20:
            fall *= 2
        logs[step] = brentq(gap, high - fall, high, xtol=1e-13) if gap(high - fall) < 0 < gap(high) else high
    return 1 - spot if np.log(spot) <= logs[-1] else value(np.log(spot), steps, *rule(600))


def american_truth(option, model):
    """The price and its uncertainty, for at most one boundary."""
    spot, strike, maturity = model["spot"], option["strike"], option["maturity"]
    rate, held = model.get("rate", 0) * maturity, model.get("dividend_yield", 0) * maturity
    if option["right"] == "call":
        spot, strike, rate, held = strike, spot, held, rate
    deviation = model["volatility"] * maturity**0.5
    if rate <= 0 and held >= rate:
        return np.exp(-rate) * black(-1, spot * np.exp(rate - held), strike, deviation), 1e-14 * strike
    coarse, fine = (strike * _marched_put(spot / strike, rate, held, deviation, steps) for steps in (40, 80))
    return fine, abs(fine - coarse) + 1e-10 * strike


def _american(rng):
    spot, maturity, volatility = log_uniform(rng, 0.01, 1e4), log_uniform(rng, 0.003, 30), log_uniform(rng, 0.03, 1.2)
    right = pick(rng, "put", "put", "call")
    earned, forgone = log_uniform(rng, 0.002, 0.12), pick(rng, 0.0, rng.uniform(-0.03, 0.1), rng.uniform(0, 0.1))
    earned = pick(rng, earned, earned, earned, abs(forgone))
    rate, held = (earned, forgone) if right == "put" else (forgone, earned)
    strike = spot * np.exp(rng.normal() * min(volatility * maturity**0.5, 0.7))
    option = {"type": "vanilla", "right": right, "strike": strike, "maturity": maturity, "exercise": "american"}
    return option, {
        "type": "black_scholes",
        "spot": spot,
        "volatility": volatility,
        "rate": rate,
        "dividend_yield": held,
    }


def _draw(option, model, method, tolerance, truth):
    request = {"option": option, "model": model, "method": method, "tolerance": tolerance * model["spot"]}
    return Draw(request | {"max_seconds": 20}, *map(float, truth))


def boundary(rng):
    option, model = _american(rng)
    return _draw(option, model, "exercise_boundary", log_uniform(rng, 1e-9, 1e-2), american_truth(option, model))


def perpetual(rng):
    """So long-dated, or with so strong a drift, that the perpetual put's formula is exact."""
    rate, volatility = log_uniform(rng, 0.02, 0.6), log_uniform(rng, 1e-4, 0.15)
    held = rate * rng.uniform(-0.5, 0.5)
    drift = rate - held - volatility**2 / 2
    maturity = rng.uniform(30, 90) / (rate + drift**2 / volatility**2 / 2) * pick(rng, 1, 100)
    if maturity > min(100, 40 / rate) or drift <= 0:
        return perpetual(rng)
    power = (drift + np.sqrt(drift**2 + 2 * rate * volatility**2)) / volatility**2
    edge = 100 * power / (1 + power)
    spot = edge * np.exp(log_uniform(rng, 1e-4, 4) / power)
    option = {"type": "vanilla", "right": "put", "strike": 100, "maturity": maturity, "exercise": "american"}
    model = {"type": "black_scholes", "spot": spot, "volatility": volatility, "rate": rate, "dividend_yield": held}
    truth = 100 / (1 + power) * (spot / edge) ** -power
    return _draw(option, model, "exercise_boundary", log_uniform(rng, 1e-9, 1e-4), (truth, 1e-11))


def american_tree(rng):
    option, model = _american(rng)
    return _draw(option, model, "tree", log_uniform(rng, 3e-6, 1e-2), american_truth(option, model))


def total(given, time, power=1):
    """Rate x time or variance x time, from a number or a curve."""
    if not isinstance(given, dict):
        return given**power * time
    times, values = np.array(given["times"]), np.array(given["values"]) ** power
    return values[-1] * time if time > times[-1] else np.interp(time, [0, *times], [0, *(values * times)])


def one_date_truth(option, model, date):
    """An option with one earlier date, on which a dividend may fall and, unless it is European, exercise may be."""
    sign, strike, maturity = (1 if option["right"] == "call" else -1), option["strike"], option["maturity"]
    interest, paid, variance = (
        np.diff([0, total(model.get(field, 0), date, power), total(model.get(field, 0), maturity, power)])
        for field, power in (("rate", 1), ("dividend_yield", 1), ("volatility", 2))
    )
    dividend = sum(found["amount"] for found in model.get("dividends", []))

    def mean(points):
        z = np.linspace(-9, 9 + variance[0] ** 0.5, points)
        before = model["spot"] * np.exp(interest[0] - paid[0] - variance[0] / 2 + variance[0] ** 0.5 * z)
        after = np.maximum(before - dividend, 0)
        held = np.exp(-interest[1]) * black(sign, after * np.exp(interest[1] - paid[1]), strike, variance[1] ** 0.5)
        taken = {"european": strike, "bermudan": after, "american": before}[option["exercise"]]
        values = np.maximum(held, sign * (taken - strike))
        return np.exp(-interest[0]) * values @ np.exp(-z * z / 2) * (z[1] - z[0]) / np.sqrt(2 * np.pi)

    return mean(200_001), 2e-9 * (model["spot"] + strike)


def _one_date(rng, *, dividends):
    spot, maturity, volatility = log_uniform(rng, 0.01, 1e4), log_uniform(rng, 0.01, 5), log_uniform(rng, 0.05, 0.6)
    date, strike = maturity * rng.uniform(0.02, 0.98), spot * np.exp(rng.normal() * volatility * maturity**0.5)
    option = {"type": "vanilla", "right": pick(rng, "call", "put"), "strike": strike, "maturity": maturity}
    option |= {"exercise": "bermudan", "exercise_dates": [date]}
    model = {"type": "black_scholes", "spot": spot, "volatility": volatility, **rates(rng)}
    if rng.random() < 0.5:
        times = [0.3 * maturity, 0.8 * maturity]
        model["volatility"] = {"times": times, "values": [volatility, volatility * rng.uniform(0.7, 1)]}
        model["rate"] = {"times": times, "values": rng.uniform(0.02, 0.05, 2).tolist()}
    if dividends:
        model["dividends"] = [{"time": date, "amount": spot * log_uniform(rng, 0.002, 0.3)}]
        exercise = pick(rng, "european", "bermudan", "american")
        if exercise != "bermudan":
            option = {name: value for name, value in option.items() if name != "exercise_dates"} | {
                "exercise": exercise
            }
        if exercise == "american":  # such a call is exercised just before the dividend or never
            option["right"], model["dividend_yield"] = "call", 0.0
            model["rate"] = model["rate"] if isinstance(model["rate"], dict) else abs(model["rate"])
    return option, model, one_date_truth(option, model, date)


def dated_tree(rng):
    option, model, truth = _one_date(rng, dividends=rng.random() < 0.7)
    return _draw(option, model, "tree", log_uniform(rng, 1e-7, 1e-2), truth)


def random_tree(rng):
    """A vanilla, or the same as a basket of copies of the asset, whose tree has no control variate."""
    option, model, truth = _one_date(rng, dividends=False)
    method = {"type": "random_tree", "seed": int(rng.integers(2**31))}
    request, *truth = _draw(option, model, method, log_uniform(rng, 2e-4, 1e-2), truth)
    if rng.random() < 0.6:
        request["option"] = option | {"type": "basket", "aggregate": pick(rng, "arithmetic", "max", "geometric")}
        request["model"] = model | {"spot": [model["spot"]] * 2, "correlation": 1}
        request["tolerance"] = log_uniform(rng, 0.02, 0.1) * max(truth[0], 0.1 * model["spot"])
    return Draw(request, *truth)


FAMILIES = (boundary, perpetual, american_tree, dated_tree, random_tree)
