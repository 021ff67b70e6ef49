"""Monte Carlo and quasi-Monte Carlo under every model that they simulate."""

import numpy as np
from scipy import stats
from scipy.special import gammaln

from tests.draws import Draw, baskets, formulas, log_uniform, paths, pick, rates
from tests.draws import path_truths as truths


def _sampled(rng, request, truth, uncertainty):
    halton = {"type": "quasi_monte_carlo", "sequence": "halton"}
    method = pick(rng, {"type": "monte_carlo"}, *[{"type": "quasi_monte_carlo"}] * 4, halton)
    method = method | {"seed": int(rng.integers(2**31)), "control_variate": rng.random() < 0.1}
    method |= pick(rng, {}, {}, {}, {"smoothing": "none"}, {"path": "principal_components"}, {"path": "random_walk"})
    tolerance = log_uniform(rng, 0.1 if method["type"] == "monte_carlo" else 0.02, 1.0)
    return Draw(request | {"method": method, "tolerance": tolerance, "max_seconds": 0.5}, truth, uncertainty)


def lognormal(rng):
    """The sparse grid's own families."""
    family = pick(rng, *baskets.FAMILIES, paths.asian, paths.barrier, paths.lookback, paths.mortgage_pool)
    return _sampled(rng, *family(rng))


def even_points(rng):
    """In one or two dimensions, where replicates differ least."""
    family = pick(rng, baskets.few_repeated, formulas.european)
    request, truth, uncertainty = family(rng)
    method = {"type": "quasi_monte_carlo", "seed": int(rng.integers(2**31))}
    tolerance = max(np.abs(request["model"]["spot"]).max(), abs(truth)) * log_uniform(rng, 3e-5, 1e-2)
    return Draw(request | {"method": method, "tolerance": tolerance, "max_seconds": 0.3}, truth, uncertainty)


def formula(rng):
    """Continuous barriers and lookbacks under Black-Scholes."""
    request, truth, uncertainty = pick(rng, formulas.barrier, formulas.lookback)(rng)
    request = _sampled(rng, request, truth, uncertainty).request
    return Draw(request | {"tolerance": request["tolerance"] * request["model"]["spot"] / 100}, truth, uncertainty)


def _levy(rng, *kinds):
    """A model, and log E exp(z X) over one year for its log return less the carry."""
    kind, volatility, intensity = pick(rng, *kinds), rng.uniform(0.1, 0.4), log_uniform(rng, 0.2, 10)
    model = {"type": kind, "spot": 100, **rates(rng)}
    if kind in ("merton", "kou"):
        model |= {"volatility": volatility, "jump_intensity": intensity}
    if kind == "merton":
        model |= {"jump_mean": rng.uniform(-0.2, 0.1), "jump_volatility": rng.uniform(0.02, 0.25)}
    if kind == "kou":
        model |= {"up_probability": rng.random(), "up_rate": log_uniform(rng, 1.8, 40), "down_rate": rng.uniform(3, 30)}
    if kind == "variance_gamma":
        model |= {"sigma": volatility, "nu": rng.uniform(0.02, 0.4), "theta": rng.uniform(-0.4, 0.1)}
    if kind == "nig":
        alpha = log_uniform(rng, 3, 40)
        model |= {"alpha": alpha, "beta": alpha * rng.uniform(-0.6, 0.2), "delta": alpha * volatility**2}

    def raw(z, m=model):
        if kind == "variance_gamma":
            return -np.log(1 - m["nu"] * z * (m["theta"] + m["sigma"] ** 2 * z / 2)) / m["nu"]
        if kind == "nig":
            return m["delta"] * (np.sqrt(alpha**2 - m["beta"] ** 2) - np.sqrt(alpha**2 - (m["beta"] + z) ** 2))
        if kind == "merton":
            jump = np.expm1(z * m["jump_mean"] + (z * m["jump_volatility"]) ** 2 / 2)
        else:
            jump = z * (m["up_probability"] / (m["up_rate"] - z) - (1 - m["up_probability"]) / (m["down_rate"] + z))
        return (volatility * z) ** 2 / 2 + intensity * jump

    return model, lambda z: raw(z) - z * raw(1.0)


def _heston(rng, **fields):
    """A model, and (z, time) -> E exp(z X)."""
    v0, theta, kappa = rng.uniform(0.01, 0.16), rng.uniform(0.02, 0.16), log_uniform(rng, 0.3, 8)
    model = {"type": "heston", "spot": 100, "v0": v0, "theta": theta, "kappa": kappa, **rates(rng)}
    model |= {"sigma": rng.uniform(0.1, 1.2), "rho": rng.uniform(-0.95, 0.4), **fields}

    def transform(z, time):
        square, pull = model["sigma"] ** 2, kappa - model["rho"] * model["sigma"] * z
        root = np.sqrt(pull**2 - square * z * (z - 1))
        ratio, decay = (pull - root) / (pull + root), np.exp(-root * time)
        level = kappa * theta * ((pull - root) * time - 2 * np.log((1 - ratio * decay) / (1 - ratio)))
        return np.exp((level + v0 * (pull - root) * (1 - decay) / (1 - ratio * decay)) / square)

    return model, transform


def _by_transform(option, model, transform, growth, deviation):
    """The price and its uncertainty, for an underlying of 100 growth exp(X)."""
    values = []
    for end in (300, 600):
        u, weights = truths.panels(np.append(0, np.geomspace(0.25, end / deviation, 12)), 0.7 / deviation)
        values.append(truths.lewis_price(option, 100 * growth, u, weights, transform(0.5 + 1j * u)))
    return np.exp(-model["rate"] * option["maturity"]) * values[1], 3 * abs(values[1] - values[0]) + 1e-7


def levy(rng):
    """Europeans, and geometric Asians, whose logarithm is a weighted sum of independent steps."""
    (model, cumulant), maturity = _levy(rng, "merton", "kou", "variance_gamma", "nig"), log_uniform(rng, 0.4, 5)
    deviation, fixings = np.sqrt(-8 * cumulant(0.5) * maturity), pick(rng, 0, 4, 12)
    option, shares = paths.european_option(rng, maturity, deviation), np.ones(1)
    if fixings:
        option, shares = option | {"type": "vanilla"}, np.arange(1, fixings + 1) / fixings
    step, carry = maturity / shares.size, model["rate"] - model["dividend_yield"]
    convexity = step * cumulant(shares).sum()

    def transform(z):
        return np.exp(step * cumulant(np.outer(shares, z)).sum(axis=0) - z * convexity)

    known = _by_transform(option, model, transform, np.exp(carry * step * shares.sum() + convexity), deviation)
    if fixings:
        option = {name: option[name] for name in ("right", "strike", "maturity")}
        option |= {"type": "asian", "average": "geometric", "fixings": fixings}
    return _sampled(rng, {"option": option, "model": model}, *known)


def random_volatility(rng):
    if rng.random() < 0.15:
        return _sampled(rng, *paths.lognormal_volatility(rng))
    (model, transform), maturity = _heston(rng), log_uniform(rng, 0.02, 5)
    deviation = np.sqrt(-8 * np.log(transform(0.5, maturity)))
    option, growth = (
        paths.european_option(rng, maturity, deviation),
        np.exp((model["rate"] - model["dividend_yield"]) * maturity),
    )
    known = _by_transform(option, model, lambda z: transform(z, maturity), growth, deviation)
    return _sampled(rng, {"option": option, "model": model}, *known)


def continuous_heston(rng):
    """With no carry and no correlation, the price is a Brownian motion on an independent clock."""
    rate, maturity = rng.uniform(0, 0.06), log_uniform(rng, 0.1, 3)
    model, transform = _heston(rng, rho=0, rate=rate, dividend_yield=rate)
    deviation = np.sqrt(-8 * np.log(transform(0.5, maturity)))
    low, high = deviation * np.array([-rng.uniform(0.3, 3), rng.uniform(0.3, 3)])
    if rng.random() < 0.4:  # by reflection, P(min < h) = P(S < h) + E[S; S < h] / h
        u, weights = truths.panels(np.append(0, np.geomspace(0.25, 600 / deviation, 12)), 0.7 / deviation)
        z = 0.5 + 1j * u
        waves = weights * transform(z, maturity) * np.exp((1 - z) * low) / np.pi
        put = np.exp(low) + (waves * (1 / (1 - z) ** 2 - 1 / (z * (1 - z)))).real.sum()
        option = {"type": "lookback", "right": "put", "strike": 100 * np.exp(low), "maturity": maturity}
        return _sampled(rng, {"option": option, "model": model}, 100 * np.exp(-rate * maturity) * put, 1e-5)
    sign, strike, u = pick(rng, 1, -1), rng.uniform(low, high), np.pi * np.arange(1, 400) / (high - low)
    x, weights = truths.panels([low, strike, high], (high - low) / 100)
    paid = weights * np.maximum(sign * (np.exp(x) - np.exp(strike)), 0) * np.exp(-x / 2)
    series = transform(0.5 + 1j * u, maturity).real * np.sin(-u * low) @ np.sin(np.outer(u, x - low)) @ paid
    option = {"type": "barrier", "right": "call" if sign > 0 else "put", "strike": 100 * np.exp(strike), "knock": "out"}
    option |= {"lower": 100 * np.exp(low), "upper": 100 * np.exp(high), "maturity": maturity}
    return _sampled(
        rng, {"option": option, "model": model}, 200 / (high - low) * np.exp(-rate * maturity) * series, 1e-5
    )


def _mixture(model, time):
    """Weights, means and variances of the normals whose mixture is the uncompensated log return."""
    if model["type"] == "merton":
        counts = np.arange(120)
        variances = model["volatility"] ** 2 * time + counts * model["jump_volatility"] ** 2
        return stats.poisson.pmf(counts, model["jump_intensity"] * time), counts * model["jump_mean"], variances
    clock = np.exp(np.arange(-45, 3.5, 0.04))
    if model["type"] == "variance_gamma":
        logs = time / model["nu"] * np.log(clock / model["nu"]) - clock / model["nu"] - gammaln(time / model["nu"])
        weights = 0.04 * np.exp(logs)
        weights[0] += 1 - weights.sum()
        return weights, model["theta"] * clock, model["sigma"] ** 2 * clock
    scale, root = model["delta"] * time, np.sqrt(model["alpha"] ** 2 - model["beta"] ** 2)
    weights = np.exp(-((scale - root * clock) ** 2) / (2 * clock)) / np.sqrt(clock)
    return weights / weights.sum(), model["beta"] * clock, clock


def continuous_levy(rng):
    """Floating lookbacks, by Spitzer's identity on ever more dates."""
    (model, _), maturity, side = (
        _levy(rng, "merton", "variance_gamma", "nig"),
        log_uniform(rng, 0.1, 2),
        pick(rng, 1, -1),
    )
    carry, most = model["rate"] - model["dividend_yield"], 2048

    def log_option(log_time):
        """Of E (side (S - 1))+ at a time, for a spot of 1."""
        weights, means, variances = _mixture(model, np.exp(log_time))
        forwards = np.exp(np.maximum(means + variances / 2, -200))
        forwards *= np.exp(carry * np.exp(log_time)) / (weights @ forwards)
        return np.log(weights @ truths.black(side, forwards, 1.0, np.sqrt(variances)))

    series = np.polynomial.Chebyshev.interpolate(np.vectorize(log_option), 24, np.log([maturity / most, maturity]))
    counts, means = most >> np.arange(5), []
    for count in counts:
        steps, known = 1 + side * np.exp(series(np.log(maturity * np.arange(1, count + 1) / count))), np.ones(count + 1)
        for n in range(1, count + 1):
            known[n] = steps[n - 1 :: -1] @ known[:n] / n
        means.append(known[-1])
    h = 1 / counts
    terms = np.array([h**0, h, h**0.5 if model["type"] == "merton" else h * np.log(h), h**1.5]).T
    fine, coarse = (np.linalg.solve(terms[k : k + 4], means[k : k + 4])[0] for k in (0, 1))
    option = {"type": "lookback", "right": "put" if side > 0 else "call", "maturity": maturity}
    truth = 100 * side * np.exp(-model["rate"] * maturity) * (fine - np.exp(carry * maturity))
    return _sampled(rng, {"option": option, "model": model}, truth, 300 * abs(fine - coarse) + 1e-4)


FAMILIES = (lognormal, even_points, formula, levy, random_volatility, continuous_heston, continuous_levy)
