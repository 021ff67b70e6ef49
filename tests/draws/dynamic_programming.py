"""Contracts for dynamic programming. Truths are formulas, or a recursion on Gauss-Legendre panels."""

import math
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammaincc, ndtr
from scipy.stats import binom, irwinhall, poisson

from tests.draws import Draw, log_uniform, pick, rates

NODES, WEIGHTS = np.polynomial.legendre.leggauss(10)
REACH = 9.0  # deviations
PROBES = 8  # in each panel: negative rates can make the exercise region a narrow band
RECURSION_ERROR = 1e-11  # of the contract's size
GROWTH = "exp(m*dt + v*sqrt(dt)*z)"
METHOD = {"method": "dynamic_programming", "max_seconds": 3}


def black(sign, forward, strike, deviation):
    d = np.log(forward / strike) / deviation + deviation / 2
    return sign * (forward * ndtr(sign * d) - strike * ndtr(sign * (d - deviation)))


def recursion(start, times, rate, moments, last, rule, breaks=(), exercise=None, tilt=0.0):
    """The value today, where x moves by normal steps with `moments(x, years)`: their mean and deviation.

    Panels end at the `breaks`, and wherever `exercise` crosses the holding value.
    """
    times, later = [0.0, *times], None

    def hold(date, x):
        years = times[date + 1] - times[date]
        mean, deviation = moments(np.asarray(x, dtype=float)[..., None], years)
        density = np.exp(-0.5 * ((later[0] - mean) / deviation) ** 2) / (deviation * math.sqrt(2 * math.pi))
        return math.exp(-rate * years) * density @ later[1]

    for date in range(len(times) - 1, 0, -1):
        middle, spread = moments(start, times[date])
        finest = moments(start, np.diff(times)[date - 1 : date + 1].min())[1]
        reach = (REACH + tilt) * spread
        edges, is_last = np.linspace(middle - reach, middle + reach, int(1.4 * reach / finest) + 2), later is None
        cuts = [cut for cut in breaks if edges[0] < cut < edges[-1]]
        if exercise and not is_last:
            probes = np.linspace(edges[0], edges[-1], PROBES * edges.size)
            gains = np.sign(exercise(probes) - hold(date, probes))
            for k in np.flatnonzero(gains[1:] * gains[:-1] < 0):
                ends, gain = probes[k : k + 2], lambda x, date=date: exercise(x) - hold(date, x)
                cuts += [brentq(gain, *ends, xtol=1e-13)] if gain(ends[0]) * gain(ends[1]) < 0 else []
        edges = np.union1d(edges, cuts)
        halves = np.diff(edges)[:, None] / 2
        x = (edges[:-1, None] + halves * (1 + NODES)).ravel()
        later = x, (halves * WEIGHTS).ravel() * (last(x) if is_last else rule(times[date], x, hold(date, x)))
    return float(hold(0, start))


def in_log_price(model, times, last, rule, levels, exercise=None):
    """`recursion` under Black-Scholes, with everything given in prices."""
    volatility = model["volatility"]
    drift = model["rate"] - model["dividend_yield"] - volatility**2 / 2
    return recursion(
        math.log(model["spot"]),
        times,
        model["rate"],
        lambda x, years: (x + drift * years, volatility * math.sqrt(years)),
        lambda x: last(np.exp(x)),
        lambda time, x, hold: rule(time, np.exp(x), hold),
        np.log(levels),
        exercise and (lambda x: exercise(np.exp(x))),
        tilt=volatility * math.sqrt(times[-1]),
    )


def bermudan_value(model, sign, strike, times):
    def gain(prices):
        return sign * (prices - strike)

    return in_log_price(
        model, times, lambda s: np.maximum(gain(s), 0), lambda _, s, hold: np.maximum(gain(s), hold), [strike], gain
    )


def _market(rng):
    return {
        "type": "black_scholes",
        "spot": log_uniform(rng, 0.01, 1e4),
        "volatility": log_uniform(rng, 0.03, 0.7),
    } | rates(rng)


def _times(rng, most=8):
    gaps = rng.uniform(0.2, 1, rng.integers(2, most + 1))
    return (gaps.cumsum() / gaps.sum() * log_uniform(rng, 0.02, 8)).tolist()


def _level(rng, model, times, low=-1.5, high=1.5):
    return model["spot"] * math.exp(rng.uniform(low, high) * model["volatility"] * math.sqrt(times[-1]))


def _custom(times, payoff, value="hold", **constants):
    return {
        "type": "custom",
        "maturity": times[-1],
        "dates": times,
        "payoff": payoff,
        "value": value,
        "constants": constants,
    }


def _with_state(model, **others):
    """Black-Scholes as a custom model of x, with more variables, each given as (today's value, step)."""
    drift = model["rate"] - model["dividend_yield"] - model["volatility"] ** 2 / 2
    return {
        "type": "custom",
        "rate": model["rate"],
        "state": {"x": model["spot"]} | {name: today for name, (today, _) in others.items()},
        "noise": {"z": "normal"},
        "step": {"x": f"x*{GROWTH}"} | {name: step for name, (_, step) in others.items()},
        "constants": {"m": drift, "v": model["volatility"]},
    }


def _draw(rng, option, model, truth, size, finest, coarsest=1e-2):
    request = {"option": option, "model": model, "tolerance": size * log_uniform(rng, finest, coarsest)}
    return Draw(request | METHOD, float(truth), RECURSION_ERROR * (size + abs(truth)))


def bermudan(rng):
    model, times, right = _market(rng), _times(rng), pick(rng, "call", "put")
    strike = _level(rng, model, times, -3, 3)
    option = {"type": "vanilla", "right": right, "strike": strike, "maturity": times[-1], "exercise": "bermudan"}
    truth = bermudan_value(model, 1 if right == "call" else -1, strike, times)
    return _draw(rng, option | {"exercise_dates": times}, model, truth, model["spot"], 1e-9)


def mean_reverting(rng):
    """A Bermudan put, a strip of swing rights, or a note that its issuer may call, on an Ornstein-Uhlenbeck state."""
    times, rate, level, vol = _times(rng), rng.uniform(-0.03, 0.1), rng.uniform(-20, 50), log_uniform(rng, 0.1, 20)
    speed = log_uniform(rng, 0.1, 10) / times[-1]

    def moments(x, years):
        return level + (x - level) * math.exp(-speed * years), vol * math.sqrt(
            -math.expm1(-2 * speed * years) / 2 / speed
        )

    size = moments(0.0, times[-1])[1]
    start, strike = (level + size * rng.uniform(-2, 2, 2)).tolist()
    value, rule, exercise = pick(
        rng,
        ("max(K - x, hold)", lambda _, x, hold: np.maximum(strike - x, hold), lambda x: strike - x),
        ("hold + max(K - x, 0)", lambda _, x, hold: hold + np.maximum(strike - x, 0), None),
        ("min(hold, C)", lambda _, x, hold: np.minimum(hold, size), lambda x: size + 0 * x),
    )
    truth = recursion(start, times, rate, moments, lambda x: np.maximum(strike - x, 0), rule, [strike], exercise)
    step = "a + (x - a)*exp(-k*dt) + v*sqrt((1 - exp(-2*k*dt))/(2*k))*z"
    model = {"type": "custom", "rate": rate, "state": {"x": start}, "noise": {"z": "normal"}, "step": {"x": step}}
    model["constants"] = {"a": level, "k": speed, "v": vol}
    return _draw(rng, _custom(times, "max(K - x, 0)", value, K=strike, C=size), model, truth, size, 1e-8)


def autocallable(rng):
    """Coupons above one level, redemption above another, and the loss below a third at maturity."""
    model, times = _market(rng), _times(rng)
    low, middle, high = sorted(_level(rng, model, times, -2, 1) for _ in range(3))
    option = _custom(
        times, "1 if s >= L else s/H", "1 + 0.1*t if s >= H else hold + (0.03 if s > M else 0)", L=low, M=middle, H=high
    )
    truth = in_log_price(
        model,
        times,
        lambda s: np.where(s >= low, 1, s / high),
        lambda time, s, hold: np.where(s >= high, 1 + 0.1 * time, hold + 0.03 * (s > middle)),
        [low, middle, high],
    )
    return _draw(rng, option, model, truth, 1.0, 1e-8)


def remembered_barrier(rng):
    """A down-and-out call whose past is a flag or the lowest price so far, so that the value jumps in a variable."""
    model, times = _market(rng), _times(rng, 5)
    barrier, strike = _level(rng, model, times, -1.5, -0.05), _level(rng, model, times, -1, 1)
    lowest = (model["spot"], f"min(past, x*{GROWTH})")
    past, is_alive = pick(
        rng,
        ((1, f"past if x*{GROWTH} > {barrier!r} else 0"), "past == 1"),
        (lowest, "past > H"),
        (lowest, "log(past/H) > 0"),
    )
    truth = in_log_price(
        model,
        times,
        lambda s: np.maximum(s - strike, 0) * (s > barrier),
        lambda _, s, hold: hold * (s > barrier),
        [barrier, strike],
    )
    option = _custom(times, f"max(x - K, 0) if {is_alive} else 0", K=strike, H=barrier)
    return _draw(rng, option, _with_state(model, past=past), truth, model["spot"], 3e-4)


def frozen_jump(rng):
    """A digital on the first date's price, which no later noise smooths, at a level that is not plain to see."""
    model, times = _market(rng), _times(rng, 3)
    level = _level(rng, model, times[:1])
    state = _with_state(model)
    state["step"] = {"x": f"x*{GROWTH} if t == 0 else x"}
    deviation = model["volatility"] * math.sqrt(times[0])
    chance = ndtr((math.log(model["spot"] / level) + state["constants"]["m"] * times[0]) / deviation)
    truth = math.exp(-model["rate"] * times[-1]) * chance
    return _draw(rng, _custom(times, "1 if log(x/H) > 0 else 0", H=level), state, truth, 1.0, 1e-4)


def other_noises(rng):
    """A sum of uniform, exponential or Bernoulli draws, one or two a step, against its known law."""
    steps, each, kind = int(rng.integers(1, 6)), pick(rng, 1, 1, 2), pick(rng, "uniform", "exponential", "coin")
    count, is_digital = steps * each, pick(rng, True, False)
    strike = count * rng.uniform(0.2, 0.8) * (2 if kind == "exponential" else 1)
    if kind == "exponential":
        above = gammaincc(count, strike)
        truth = above if is_digital else count * gammaincc(count + 1, strike) - strike * above
    elif kind == "uniform":
        rest = count - strike  # by symmetry, the call is a put struck here
        put = sum((-1) ** k * math.comb(count, k) * (rest - k) ** (count + 1) for k in range(int(rest) + 1))
        truth = irwinhall(count).sf(strike) if is_digital else put / math.factorial(count + 1)
    else:
        gains = np.arange(count + 1) - strike
        truth = binom.pmf(np.arange(count + 1), count, 0.3) @ (gains > 0 if is_digital else np.maximum(gains, 0))
    names = ["u", "w"][:each]
    step = " + ".join(["x", *(f"(1 if {name} < 0.3 else 0)" if kind == "coin" else name for name in names)])
    noise = dict.fromkeys(names, "uniform" if kind == "coin" else kind)
    model = {"type": "custom", "rate": 0.02, "state": {"x": 0}, "noise": noise, "step": {"x": step}}
    option = _custom([k + 1.0 for k in range(steps)], "1 if x > K else 0" if is_digital else "max(x - K, 0)", K=strike)
    return _draw(rng, option, model, truth * math.exp(-0.02 * steps), 1.0, 1e-7 if each == 1 else 2e-3)


def _several(rng):
    """Two to five assets, weights, and the one lognormal asset that is their geometric mean."""
    assets = int(rng.integers(2, 6))
    loadings = rng.normal(0.3, 1, (assets, assets))
    loadings *= rng.uniform(0.1, 0.45, (assets, 1)) / np.linalg.norm(loadings, axis=1, keepdims=True)
    spots, yields, weights = rng.uniform(80, 120, assets), rng.uniform(0, 0.08, assets), rng.dirichlet([3] * assets)
    rate, volatility = rng.uniform(-0.01, 0.08), float(np.linalg.norm(weights @ loadings))
    model = {"type": "black_scholes", "spot": spots.tolist(), "loadings": loadings.tolist(), "rate": rate}
    own_yield = weights @ (yields + np.square(loadings).sum(axis=1) / 2) - volatility**2 / 2
    mean = {"spot": float(np.prod(spots**weights)), "volatility": volatility, "rate": rate, "dividend_yield": own_yield}
    return model | {"dividend_yield": yields.tolist()}, weights.tolist(), mean


def geometric_bermudan(rng):
    (model, weights, mean), times, right = _several(rng), _times(rng, 5), pick(rng, "call", "put")
    strike = _level(rng, mean, times)
    option = {"type": "basket", "aggregate": "geometric", "weights": weights, "right": right, "strike": strike}
    option |= {"maturity": times[-1], "exercise": "bermudan", "exercise_dates": times}
    return _draw(rng, option, model, bermudan_value(mean, 1 if right == "call" else -1, strike, times), 100, 5e-4)


def basket_note(rng):
    """On a geometric mean of several assets: a note that is redeemed above a level, or that its issuer may call."""
    (model, weights, mean), times = _several(rng), _times(rng, 4)
    low, high = sorted(_level(rng, mean, times) for _ in range(2))
    level = "*".join(f"s[{asset}]**{weight!r}" for asset, weight in enumerate(weights))
    value, rule, exercise = pick(
        rng,
        (f"1.05 if {level} > H else hold", lambda _, s, hold: np.where(s > high, 1.05, hold), None),
        ("min(hold, 0.9)", lambda _, s, hold: np.minimum(hold, 0.9), lambda s: 0.9 + 0 * s),
    )
    truth = in_log_price(mean, times, lambda s: np.where(s > low, 1.0, 0.6), rule, [low, high], exercise)
    return _draw(rng, _custom(times, f"1 if {level} > L else 0.6", value, L=low, H=high), model, truth, 1.0, 2e-3)


def lagged_states(rng):
    """An option on the geometric mean of the last two to five prices, each of them a state variable."""
    model, count, sign = _market(rng), int(rng.integers(2, 6)), pick(rng, 1, -1)
    times, names = (np.arange(1, count + 1) * log_uniform(rng, 0.02, 0.5)), ["x", "a", "b", "c", "d"][:count]
    state = _with_state(model, **{name: (model["spot"], newer) for newer, name in pairwise(names)})
    deviation = model["volatility"] * math.sqrt(np.minimum.outer(times, times).mean())
    forward = model["spot"] * math.exp(state["constants"]["m"] * times.mean() + deviation**2 / 2)
    strike = _level(rng, model, times, -1, 1)
    option = _custom(times.tolist(), f"max({sign}*(({'*'.join(names)})**(1/{count}) - K), 0)", K=strike)
    truth = math.exp(-model["rate"] * times[-1]) * black(sign, forward, strike, deviation)
    return _draw(rng, option, state, truth, model["spot"], 1e-4)


def jumps(rng):
    """Merton's series for a European, which the rule `max(hold, 0)` sends through every date."""
    model, times, sign = _market(rng), _times(rng, 3), pick(rng, 1, -1)
    maturity, strike = times[-1], _level(rng, model, times)
    expected, mean, deviation = log_uniform(rng, 0.02, 2), rng.uniform(-0.3, 0.1), rng.uniform(0.0, 0.3)
    counts, growth = np.arange(60), mean + deviation**2 / 2
    carry = (model["rate"] - model["dividend_yield"]) * maturity - expected * math.expm1(growth)
    spreads = np.sqrt(model["volatility"] ** 2 * maturity + counts * deviation**2)
    terms = black(sign, model["spot"] * np.exp(carry + counts * growth), strike, spreads)
    truth = math.exp(-model["rate"] * maturity) * poisson.pmf(counts, expected) @ terms
    model |= {"type": "merton", "jump_intensity": expected / maturity, "jump_mean": mean, "jump_volatility": deviation}
    return _draw(
        rng, _custom(times, f"max({sign}*(s - K), 0)", "max(hold, 0)", K=strike), model, truth, model["spot"], 1e-7
    )


FAMILIES = (
    bermudan,
    mean_reverting,
    autocallable,
    remembered_barrier,
    frozen_jump,
    other_noises,
    geometric_bermudan,
    basket_note,
    lagged_states,
    jumps,
)
