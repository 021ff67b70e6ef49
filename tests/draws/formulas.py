"""Options with a Black-Scholes formula, priced instead by integrating densities in 30 digits."""

import mpmath
import numpy as np

from tests.draws import Draw, log_uniform, pick, rates

mp = mpmath.mp.clone()
mp.dps = 30


def _market(rng):
    model = {"type": "black_scholes", "spot": log_uniform(rng, 0.01, 1e4), "volatility": log_uniform(rng, 0.02, 1.5)}
    model |= rates(rng)
    if rng.random() < 0.3:
        model["dividend_yield"] = model["rate"] + pick(rng, 0, 1e-12, 1e-7, -0.5 * model["volatility"] ** 2)
    maturity = log_uniform(rng, 0.003, 20)
    spot, rate, held, volatility = (mp.mpf(model[name]) for name in ("spot", "rate", "dividend_yield", "volatility"))
    option = {"right": pick(rng, "call", "put"), "maturity": maturity}
    return option, model, spot, rate, (rate - held - volatility**2 / 2) * maturity, volatility * mp.sqrt(maturity)


def _level(rng, spot, deviation, side=None):
    move = rng.normal() * float(deviation)
    return float(spot) * float(np.exp(move if side is None else side * abs(move)))


def _draw(option, model, truth):
    request = {"option": option, "model": model, "method": "closed_form", "tolerance": 1e-10 * model["spot"]}
    return Draw(request, float(truth), 2e-16 * abs(float(truth)) + 1e-18 * model["spot"])


def _integral(function, low, high, pieces=6):
    return mp.quad(function, mp.linspace(low, high, pieces), method="gauss-legendre") if low < high else mp.mpf(0)


def _mean_payoff(option, spot, drift, deviation, payoff=None, low=-mp.inf, high=mp.inf):
    sign, cut = (1 if option["right"] == "call" else -1), mp.log(option["strike"] / spot)
    low, high = max(low, drift - 12 * deviation), min(high, drift + deviation * (deviation + 12))
    low, high = (max(low, cut), high) if sign > 0 else (low, min(high, cut))
    payoff = payoff or (lambda x: sign * (spot * mp.exp(x) - option["strike"]))
    return _integral(lambda x: payoff(x) * mp.npdf(x, drift, deviation), low, high)


def european(rng):
    option, model, spot, rate, drift, deviation = _market(rng)
    option |= {"type": pick(rng, "vanilla", "digital"), "strike": _level(rng, spot, 2 * deviation)}
    payoff = None
    if option["type"] == "digital":
        option |= pick(rng, {"pays": "asset"}, {"cash": model["spot"]})
        payoff = lambda x: spot * (mp.exp(x) if "pays" in option else 1)  # noqa: E731
    return _draw(
        option, model, mp.exp(-rate * option["maturity"]) * _mean_payoff(option, spot, drift, deviation, payoff)
    )


def _bridge_survives(x, low, high, variance):
    """P(a Brownian bridge from 0 to x stays between the two), by reflection for one barrier and by sines for two."""
    if mp.isinf(high - low):
        barrier = low if mp.isinf(high) else high
        return -mp.expm1(-2 * barrier * (barrier - x) / variance)
    angle = mp.pi / (high - low)
    modes = range(1, int(12 / (angle * mp.sqrt(variance))) + 3)
    sines = (
        mp.exp(-((n * angle) ** 2) * variance / 2) * mp.sin(-n * angle * low) * mp.sin(n * angle * (x - low))
        for n in modes
    )
    return 2 / (high - low) * mp.fsum(sines) / mp.npdf(x, 0, mp.sqrt(variance))


def _paid_on_hit(low, high, drift, variance, interest):
    """The perpetual claim solves an ordinary differential equation; take off what it is worth at maturity."""
    root = mp.sqrt(drift**2 + 2 * interest * variance)
    up, down = (root - drift) / variance, (-root - drift) / variance
    if mp.isinf(high - low):
        return lambda x: mp.re(mp.exp(down * (x - low) if mp.isinf(high) else up * (x - high)))
    a, b = mp.lu_solve(mp.matrix([[mp.exp(up * end), mp.exp(down * end)] for end in (low, high)]), mp.matrix([1, 1]))
    return lambda x: mp.re(a * mp.exp(up * x) + b * mp.exp(down * x))


def barrier(rng):
    option, model, spot, rate, drift, deviation = _market(rng)
    while abs(drift) > 2 * deviation or deviation > 2:  # beyond these the series lose more than their spare digits
        option, model, spot, rate, drift, deviation = _market(rng)
    sides = pick(rng, {"lower": -1}, {"upper": 1}, {"lower": -1, "upper": 1})
    option |= {name: _level(rng, spot, deviation, side) for name, side in sides.items()}
    option |= {"type": "barrier", "strike": _level(rng, spot, deviation), "knock": pick(rng, "in", "out")}
    option["rebate"] = pick(rng, 0, 0.05) * model["spot"]
    low, high = (mp.log(option.get(name, none) / spot) for name, none in (("lower", 0), ("upper", mp.inf)))
    sign, interest = (1 if option["right"] == "call" else -1), rate * option["maturity"]

    def alive(x):
        return _bridge_survives(x, low, high, deviation**2)

    def if_alive(payment):
        ends = max(low, drift - 14 * deviation), min(high, drift + 14 * deviation)
        return _integral(lambda x: payment(x) * alive(x) * mp.npdf(x, drift, deviation), *ends)

    out = _mean_payoff(
        option, spot, drift, deviation, lambda x: sign * (spot * mp.exp(x) - option["strike"]) * alive(x), low, high
    )
    if option["knock"] == "in":
        truth = mp.exp(-interest) * (
            _mean_payoff(option, spot, drift, deviation) - out + if_alive(lambda _: option["rebate"])
        )
    else:
        perpetual = _paid_on_hit(low, high, drift, deviation**2, interest)
        truth = mp.exp(-interest) * out + option["rebate"] * (perpetual(0) - mp.exp(-interest) * if_alive(perpetual))
    return _draw(option, model, truth)


def lookback(rng):
    option, model, spot, rate, drift, deviation = _market(rng)
    sign, is_fixed = (1 if option["right"] == "call" else -1), rng.random() < 0.5
    side = sign if is_fixed else -sign
    option |= {"type": "lookback"} | ({"strike": _level(rng, spot, deviation)} if is_fixed else {})
    option |= pick(rng, {}, {"extreme": _level(rng, spot, deviation, side)})
    level = side * max(side * mp.mpf(option.get(name, spot)) for name in ("strike", "extreme", "none"))

    def passes(y):
        reflected = mp.exp(2 * side * drift * y / deviation**2) * mp.ncdf((-side * drift - y) / deviation)
        return spot * mp.exp(side * y) * (mp.ncdf((side * drift - y) / deviation) + reflected)

    start = abs(mp.log(level / spot))
    further = _integral(passes, start, start + abs(drift) + deviation * (12 + deviation), 12)
    against = option["strike"] if is_fixed else spot * mp.exp(drift + deviation**2 / 2)
    return _draw(option, model, mp.exp(-rate * option["maturity"]) * (side * (level - against) + further))


def geometric_asian(rng):
    option, model, spot, rate, drift, deviation = _market(rng)
    times = sorted((option["maturity"] * rng.uniform(0.01, 1, rng.integers(1, 12))).tolist())
    past = [_level(rng, spot, deviation) for _ in range(pick(rng, 0, 0, 3))]
    option |= {"type": "asian", "average": "geometric", "fixings": times, "past_fixings": past}
    option["strike"] = _level(rng, spot, deviation)
    shares, count = [mp.mpf(time) / option["maturity"] for time in times], len(times) + len(past)
    mean = (drift * mp.fsum(shares) + mp.fsum(mp.log(price / spot) for price in past)) / count
    spread = deviation * mp.sqrt(mp.fsum(min(s, t) for s in shares for t in shares)) / count
    return _draw(option, model, mp.exp(-rate * option["maturity"]) * _mean_payoff(option, spot, mean, spread))


FAMILIES = (european, barrier, lookback, geometric_asian)
