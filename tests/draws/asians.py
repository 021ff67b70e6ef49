"""One-asset Asians by `conv`."""

import math
from itertools import pairwise

import mpmath
import numpy as np

from tests.draws import log_uniform, pick
from tests.draws.laws import Return, discount, panels, random_model, tails_by_lewis, with_curves
from tests.draws.levy import DAY, backward, draw_of, paid, struck


def _three_steps(rng, has_dividends):
    """Any average and strike, by a product rule over two steps and the third's distribution function."""
    times = rng.uniform(1, 2, 3).cumsum() * log_uniform(rng, 0.05, 0.6)
    model = random_model(rng, shortest=np.diff(times, prepend=0).min())
    model = with_curves(rng, model, times[-1]) if rng.random() < 0.3 else model
    option = struck(rng, times[-1], 0.5 * Return(model, 0, times[-1]).deviation)
    is_floating, is_geometric = rng.random() < 0.4, rng.random() < 0.3
    is_fixed = np.array([rng.random() < 0.7, True, not is_floating or rng.random() < 0.6])
    past, amounts = rng.uniform(80, 120, pick(rng, 0, 0, 1, 4)), rng.uniform(0.2, 4, 2) * has_dividends
    weights, past_weight = is_fixed / (is_fixed.sum() + past.size), 1 / (is_fixed.sum() + past.size)
    model["dividends"] = [{"time": time, "amount": amount} for time, amount in zip(times, amounts, strict=False)]
    option |= {"type": "asian", "fixings": times[is_fixed].tolist(), "past_fixings": past.tolist()}
    option |= {"average": "geometric" if is_geometric else "arithmetic"} | ({"strike": None} if is_floating else {})
    steps = [Return(model, *span) for span in pairwise([0, *times])]

    def above(power, edge):
        """E[exp(power X); X > edge] over the last step."""
        integral = steps[2].density(power).antiderivative()
        return integral(integral.x[-1]) - integral(np.clip(edge, integral.x[0], integral.x[-1]))

    def truth_at(fine):
        rules = [
            panels(step.reach(), min((14, 9)[fine] / step.bandwidth, (3, 2)[fine] * step.deviation))
            for step in steps[:2]
        ]
        masses = np.outer(*(rule * step.density()(x) for (x, rule), step in zip(rules, steps, strict=False)))
        first = np.maximum(100 * np.exp(rules[0][0]) - amounts[0], 1e-200)[:, None]
        second = np.maximum(first * np.exp(rules[1][0]) - amounts[1], 1e-200)
        # The call pays (gain exp(p X) - cost exp(q X))+.
        if is_geometric:
            known = np.prod(past**past_weight) * first ** weights[0] * second ** (weights[1] + weights[2])
            gain, p, cost, q = (
                (second, 1, known, weights[2]) if is_floating else (known, weights[2], option["strike"], 0)
            )
        else:
            known, p, q = past.sum() * past_weight + weights[0] * first + weights[1] * second, 1, 0
            gain, cost = (
                (second * (1 - weights[2]), known) if is_floating else (second * weights[2], option["strike"] - known)
            )
        edge = np.log(np.maximum(cost, 1e-100) / gain) / (p - q)
        value = gain * above(p, edge) - cost * above(q, edge)
        if option["right"] == "put":
            value -= gain * above(p, -np.inf) - cost * above(q, -np.inf)
        return discount(model, times[-1]) * (masses * value).sum()

    return draw_of(rng, option, model, truth_at, 1e-4 if has_dividends else 1e-7, noise=1e-8)


def three_steps(rng):
    return _three_steps(rng, has_dividends=False)


def with_dividends(rng):
    return _three_steps(rng, has_dividends=True)


def many_fixings(rng):
    """A put, by Nyström's method on the logarithm of the sum still to come over the latest price."""
    fixings, maturity = pick(rng, 4, 8, 12), log_uniform(rng, 0.3, 8)
    model = random_model(rng, pick(rng, "black_scholes", "black_scholes", "merton", "kou"), shortest=maturity / fixings)
    option = struck(rng, maturity, 0.6 * Return(model, 0, maturity).deviation)
    option |= {"type": "asian", "right": "put", "fixings": fixings}
    strike = option["strike"]

    def adding(count):
        """The state is the log average of `count` fixings. The steps are alike, so their order is no matter."""
        return lambda hold, _: (lambda x: hold(np.log((1 + count * np.exp(x)) / (count + 1))), [])

    def payoff(*_):
        return lambda x: discount(model, maturity) * np.maximum(strike - 100 * np.exp(x), 0), [math.log(strike / 100)]

    events = [
        (maturity * count / fixings, adding(count) if count < fixings else payoff) for count in range(1, fixings + 1)
    ]
    return draw_of(rng, option, model, lambda fine: backward(model, events, fine), noise=1e-8)


def geometric(rng):
    """Listed or continuous, in any model: the log average's cumulant is a sum or an integral of the steps'."""
    model, maturity, fixings = random_model(rng), log_uniform(rng, 5 * DAY, 30), pick(rng, 2, 12, 30, "continuous")
    whole = Return(model, 0, maturity)
    option = struck(rng, maturity, 0.6 * whole.deviation) | {
        "type": "asian",
        "average": "geometric",
        "fixings": fixings,
    }
    if fixings == "continuous":
        shares, weights = panels([0, 1e-3, 1e-2, 0.1, 0.4, 1], 1)
    else:
        shares, weights = np.arange(1, fixings + 1) / fixings, np.full(fixings, 1 / fixings)

    def cumulant(z):
        return whole.cumulant(np.multiply.outer(z, shares)) @ weights

    def truth_at(fine):
        chance, share = tails_by_lewis(cumulant, math.log(option["strike"] / 100), fine)
        return discount(model, maturity) * paid(option, 100 * math.exp(cumulant(1.0)), chance, 100 * share)

    return draw_of(rng, option, model, truth_at, 1e-6, noise=1e-8)


def continuous(rng):
    """Geman and Yor's Laplace transform in time, inverted on Talbot's contour."""
    model = random_model(rng, "black_scholes") | {"volatility": rng.uniform(0.2, 0.9)}
    variance, carry = model["volatility"] ** 2, model["rate"] - model["dividend_yield"]
    maturity = min(log_uniform(rng, 0.15, 8) / variance, 30)
    option = struck(rng, maturity, 0.3) | {"type": "asian", "right": "call", "fixings": "continuous"}
    nu, clock = 2 * carry / variance - 1, variance * maturity / 4
    level, shift = option["strike"] * clock / 100, max(2 + 2 * nu, 0)

    def transform(s):
        s += shift
        mu = mpmath.sqrt(2 * s + nu * nu)
        a, b, reach = (mu - nu) / 2 - 1, (mu + nu) / 2 + 2, 1 / mpmath.mpf(2 * level)
        integral = reach**a * mpmath.gamma(b) / mpmath.gamma(a + b) * mpmath.hyp1f1(a, a + b, -reach)
        return integral / (s * (s - 2 - 2 * nu))

    def truth_at(fine):
        inverse = mpmath.invertlaplace(transform, clock, method="talbot", degree=44 if fine else 36)
        return float(inverse) * math.exp(shift * clock) * 100 / clock * discount(model, maturity)

    return draw_of(rng, option, model, truth_at, noise=1e-9)


FAMILIES = (three_steps, with_dividends, many_fixings, geometric, continuous)
