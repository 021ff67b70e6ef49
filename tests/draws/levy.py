"""One asset by `conv`: Europeans, dates and Americans."""

import math

import numpy as np
from scipy import stats
from scipy.optimize import brentq
from scipy.special import ndtr

from tests.draws import Draw, log_uniform, pick, rates
from tests.draws.dynamic_programming import bermudan_value
from tests.draws.laws import Return, discount, exponent, panels, random_model, tails_by_lewis, with_curves
from workers.pricers import price

DAY = 1 / 365


def draw_of(rng, option, model, truth_at, tightest=1e-7, noise=2e-10):
    """`truth_at(fine)` is the price by a coarse or a fine rule."""
    coarse, truth = truth_at(False), truth_at(True)
    request = {"option": option, "model": model, "method": "conv", "max_seconds": 2}
    return Draw(request | {"tolerance": log_uniform(rng, tightest, 1.0)}, truth, 3 * abs(truth - coarse) + noise)


def struck(rng, maturity, deviation):
    strike = 100 * math.exp(np.clip(rng.normal() * pick(rng, 0.3, 1, 2) * deviation, -2, 2))
    return {"right": pick(rng, "call", "put"), "strike": strike, "maturity": maturity}


def european_of(rng, option):
    return option | pick(
        rng,
        {"type": "vanilla"},
        {"type": "vanilla"},
        {"type": "digital", "cash": 100},
        {"type": "digital", "pays": "asset"},
    )


def paid(option, forward, chance, share):
    """From P(S > K) and E[S; S > K]."""
    if option["right"] == "put":
        chance, share = 1 - chance, forward - share
    if option["type"] == "digital":
        return option["cash"] * chance if "cash" in option else share
    return (share - option["strike"] * chance) * (1 if option["right"] == "call" else -1)


def tails(model, time, log_strike, fine):
    """P(X > k) and E[exp(X); X > k]. A variance gamma or NIG return is normal, given its clock."""
    if model["type"] not in ("variance_gamma", "nig"):
        return tails_by_lewis(Return(model, 0, time).cumulant, log_strike, fine)
    if model["type"] == "nig":
        mean, shape = (
            model["delta"] * time / math.sqrt(model["alpha"] ** 2 - model["beta"] ** 2),
            (model["delta"] * time) ** 2,
        )
        clock, drift, sigma = stats.invgauss(mean / shape, scale=shape), model["beta"], 1.0
    else:
        clock, drift, sigma = stats.gamma(time / model["nu"], scale=model["nu"]), model["theta"], model["sigma"]
    edges = np.log(clock.mean()) + np.array([-60, -12, -1.5, 1.5, 16])
    logs, weights = np.hstack(
        [panels(edges[k : k + 2], width / (1 + fine)) for k, width in enumerate((3, 1, 0.1, 0.7))]
    )
    times, start = np.exp(logs), (model["rate"] - model["dividend_yield"] - exponent(model, 1.0)) * time
    masses, d2 = (
        np.log(weights) + logs + clock.logpdf(times),
        (start + drift * times - log_strike) / (sigma * times**0.5),
    )
    at_rest = clock.cdf(np.exp(edges[0])) * (start > log_strike)
    shares = np.exp(masses + start + (drift + sigma**2 / 2) * times) @ ndtr(d2 + sigma * times**0.5)
    return np.exp(masses) @ ndtr(d2) + at_rest, shares + at_rest * math.exp(start)


def _european(rng, model, maturity, deviation, tails_at):
    option = european_of(rng, struck(rng, maturity, deviation))
    forward = 100 * math.exp((model["rate"] - model["dividend_yield"]) * maturity)

    def truth_at(fine):
        chance, share = tails_at(math.log(option["strike"] / 100), fine)
        return discount(model, maturity) * paid(option, forward, chance, 100 * share)

    return draw_of(rng, option, model, truth_at)


def european(rng):
    model, maturity = random_model(rng), log_uniform(rng, DAY, 30)
    return _european(
        rng, model, maturity, Return(model, 0, maturity).deviation, lambda *at: tails(model, maturity, *at)
    )


def heston(rng):
    """By the characteristic function of Albrecher and others, which stays on one branch."""
    v0, theta, kappa = log_uniform(rng, 0.005, 0.5), log_uniform(rng, 0.005, 0.3), log_uniform(rng, 0.1, 8)
    sigma, rho, maturity = log_uniform(rng, 0.05, 1.5), rng.uniform(-0.95, 0.6), log_uniform(rng, DAY, 30)
    model = {
        "type": "heston",
        "spot": 100,
        **rates(rng),
        "v0": v0,
        "kappa": kappa,
        "theta": theta,
        "sigma": sigma,
        "rho": rho,
    }
    carry = (model["rate"] - model["dividend_yield"]) * maturity

    def cumulant(z):
        if np.isscalar(z):  # the forward
            return carry
        b = kappa - rho * sigma * z
        d = np.sqrt(b * b - sigma**2 * z * (z - 1))
        g, decay = (b - d) / (b + d), np.exp(-d * maturity)
        level = kappa * theta * ((b - d) * maturity - 2 * np.log((1 - g * decay) / (1 - g)))
        return z * carry + (level + v0 * (b - d) * (1 - decay) / (1 - g * decay)) / sigma**2

    return _european(rng, model, maturity, math.sqrt(v0 * maturity), lambda *at: tails_by_lewis(cumulant, *at))


def backward(model, events, fine):
    """Nyström's method. An event is (time, rule), and rule(hold, ends) gives that date's value and its kinks.

    Values are functions of log(price / 100), in today's money.
    """
    ends, hold = Return(model, 0, events[-1][0]).reach(), np.zeros_like
    ends[0] -= 1.5 * bool(model.get("dividends"))  # they take the lowest prices lower still
    for (time, rule), start in zip(events[::-1], [*(time for time, _ in events[-2::-1]), 0], strict=True):
        value, kinks = rule(hold, ends)
        step = Return(model, start, time)
        nodes, weights = panels(np.unique(np.clip([*ends, *kinks], *ends)), (14 if fine else 20) / step.bandwidth)

        def hold(x, nodes=nodes, masses=weights * value(nodes), density=step.density()):  # noqa: B008
            return np.nan_to_num(density(nodes - np.clip(x, *ends)[:, None]), copy=False) @ masses

    return hold(np.zeros(1)).item()


def exercising(gain):
    def rule(hold, ends):
        x = np.linspace(*ends, 150)
        crossings = np.flatnonzero(np.diff(gain(x) > hold(x)))
        kinks = [brentq(lambda y: (gain(y) - hold(np.array([y]))).item(), x[k], x[k + 1]) for k in crossings]
        return lambda y: np.maximum(gain(y), hold(y)), kinks

    return rule


def paying(amount, then=lambda hold, _: (hold, [])):
    """A dividend, and `then` the rule of a date just before it."""
    return lambda hold, ends: then(lambda x: hold(np.log(np.maximum(np.exp(x) - amount / 100, 1e-300))), ends)


def gain_of(option, model, time):
    sign = 1 if option["right"] == "call" else -1
    return lambda x: discount(model, time) * sign * (100 * np.exp(x) - option["strike"])


def few_dates(rng, most=6):
    """A model, perhaps on curves, and uneven times."""
    steps = rng.uniform(1, 2, rng.integers(2, most + 1))
    times = steps.cumsum() * log_uniform(rng, 0.2, 3) / steps.sum()
    model = random_model(rng, shortest=np.diff(times, prepend=0).min())
    return with_curves(rng, model, times[-1]) if rng.random() < 0.3 else model, times.tolist()


def _with_dividends(rng, model, times, rules):
    """Some dates but the last become dividends, which are small beside the lowest likely price."""
    lowest = 100 * math.exp(Return(model, 0, times[-1]).reach(18)[0])
    amounts = {time: rng.uniform(0, min(4, lowest)) for time in times[:-1] if rng.random() < 0.25}
    events = [
        (time, paying(amounts[time]) if time in amounts else rule) for time, rule in zip(times, rules, strict=True)
    ]
    dividends = [{"time": time, "amount": amount} for time, amount in amounts.items()]
    return model | {"dividends": dividends}, [time for time in times if time not in amounts], events


def bermudan(rng):
    model, times = few_dates(rng)
    option = struck(rng, times[-1], Return(model, 0, times[-1]).deviation)
    model, dates, events = _with_dividends(
        rng, model, times, [exercising(gain_of(option, model, time)) for time in times]
    )
    option |= {"type": "vanilla", "exercise": "bermudan", "exercise_dates": dates}
    return draw_of(rng, option, model, lambda fine: backward(model, events, fine), noise=1e-8)


def barrier(rng):
    """Single and double knock-outs with rebates."""
    model, times = few_dates(rng)
    deviation = Return(model, 0, times[-1]).deviation
    option, rebate = struck(rng, times[-1], deviation), pick(rng, 0, 3)
    low, high = -rng.uniform(-0.1, 1.5) * deviation, rng.uniform(0.2, 1.5) * deviation
    low, high = pick(rng, (low, high), (low, math.inf), (-math.inf, high))

    def watching(time):
        def rule(hold, ends):
            alive, kinks = exercising(gain_of(option, model, time))(hold, ends) if time == times[-1] else (hold, [])
            return lambda x: np.where((low < x) & (x < high), alive(x), rebate * discount(model, time)), [
                *kinks,
                low,
                high,
            ]

        return rule

    model, dates, events = _with_dividends(rng, model, times, map(watching, times))
    levels = {name: 100 * math.exp(x) for name, x in (("lower", low), ("upper", high)) if math.isfinite(x)}
    option |= {"type": "barrier", "knock": "out", "monitoring": dates, "rebate": rebate, **levels}
    return draw_of(rng, option, model, lambda fine: backward(model, events, fine), noise=1e-8)


def _spitzer(terms):
    """The last coefficient of exp(sum_k terms_k s^k / k)."""
    series = [1.0]
    for n in range(1, len(terms) + 1):
        series.append(np.dot(terms[:n], series[::-1]) / n)
    return series[-1]


def by_spitzer(rng):
    """Lookbacks from today, and barriers at the spot: Spitzer's identity gives them from Europeans, however rough."""
    model, dates, maturity = random_model(rng), pick(rng, 2, 5, 12, 26), log_uniform(rng, 0.1, 10)
    times, is_up = np.arange(1, dates + 1) * maturity / dates, rng.random() < 0.5
    forwards = np.exp((model["rate"] - model["dividend_yield"]) * times)
    option = {"right": "call" if is_up else "put", "strike": 100, "maturity": maturity, "monitoring": dates}
    knock = {"type": "barrier", "knock": "out", "lower" if is_up else "upper": 100}
    option |= pick(rng, {"type": "lookback"}, knock)

    def truth_at(fine):
        chances, shares = np.array([tails(model, time, 0.0, fine) for time in times]).T
        if not is_up:
            chances, shares = 1 - chances, forwards - shares
        gain = _spitzer(shares) - _spitzer(chances) if "knock" in option else _spitzer(shares + 1 - chances) - 1
        return 100 * discount(model, maturity) * (gain if is_up else -gain)

    return draw_of(rng, option, model, truth_at, 1e-5, noise=1e-8)


def american_call_with_dividends(rng):
    """With no yield and positive rates, it is exercised only just before a dividend."""
    model, times = few_dates(rng, 4)
    model |= {"rate": rng.uniform(0, 0.06), "dividend_yield": 0}
    option = struck(rng, times[-1], 0.15) | {"type": "vanilla", "right": "call", "exercise": "american"}
    amounts = rng.uniform(0, 5, len(times) - 1)
    model["dividends"] = [{"time": time, "amount": amount} for time, amount in zip(times, amounts, strict=False)]
    rules = [exercising(gain_of(option, model, time)) for time in times]
    events = list(zip(times, [*map(paying, amounts, rules), rules[-1]], strict=True))
    return draw_of(rng, option, model, lambda fine: backward(model, events, fine), 1e-5, noise=1e-8)


def by_exercise_boundary(option, model):
    """A plain American by the one method that has no dates."""
    option = {"type": "vanilla", "exercise": "american"} | {
        name: option[name] for name in ("right", "strike", "maturity")
    }
    result = price(
        {"option": option, "model": model, "method": "exercise_boundary", "tolerance": 1e-7, "max_seconds": 2}
    )
    return result.price, result.error


def american(rng):
    """Flat, or on curves that only change the pace of time."""
    flat, maturity = random_model(rng, "black_scholes"), log_uniform(rng, 0.02, 10)
    if flat["rate"] < 0:  # with a negative yield too there may be two boundaries
        flat["dividend_yield"] = abs(flat["dividend_yield"])
    option = struck(rng, maturity, flat["volatility"] * maturity**0.5) | {"type": "vanilla", "exercise": "american"}
    times, model = np.array([rng.uniform(0.1, 0.9), 1]) * maturity, flat
    if rng.random() < 0.4:
        paces = np.array([rng.uniform(0.3, min(2, 0.95 * maturity / times[0])), 1])
        scaled = {"rate": paces, "dividend_yield": paces, "volatility": paces**0.5}
        model = flat | {
            name: {"times": times.tolist(), "values": (flat[name] * by).tolist()} for name, by in scaled.items()
        }
    request = {"option": option, "model": model, "method": "conv", "max_seconds": 2}
    return Draw(request | {"tolerance": log_uniform(rng, 1e-4, 1.0)}, *by_exercise_boundary(option, flat))


def banded_bermudan(rng):
    """Under these negative rates, exercise pays only between two boundaries."""
    right, times = pick(rng, "call", "put"), np.cumsum(log_uniform(rng, 0.02, 1) * rng.uniform(0.2, 1, 4)).tolist()
    earned = -log_uniform(rng, 1e-3, 0.04)
    carries = earned, earned - log_uniform(rng, 2e-3, 0.06)
    names = ("dividend_yield", "rate") if right == "call" else ("rate", "dividend_yield")
    model = {
        "type": "black_scholes",
        "spot": 100,
        "volatility": log_uniform(rng, 0.05, 0.5),
        **dict(zip(names, carries, strict=True)),
    }
    sign = 1 if right == "call" else -1
    strike = 100 * math.exp(-sign * rng.uniform(0, 2) * model["volatility"] * math.sqrt(times[-1]))
    option = {"type": "vanilla", "right": right, "strike": strike, "maturity": times[-1], "exercise": "bermudan"}
    request = {"option": option | {"exercise_dates": times}, "model": model, "method": "conv"}
    return Draw(request | {"tolerance": log_uniform(rng, 1e-7, 1e-1)}, bermudan_value(model, sign, strike, times), 1e-8)


FAMILIES = (european, heston, bermudan, banded_bermudan, barrier, by_spitzer, american_call_with_dividends, american)
