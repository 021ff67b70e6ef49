"""Asians, barriers, lookbacks, mortgage pools and lognormal volatility on the sparse grid."""

import numpy as np

from tests.draws import Draw, formulas, log_uniform, pick, rates
from tests.draws import path_truths as truths

GRID = {"method": "sparse_grid", "max_seconds": 0.5}


def _on_dates(rng, count, highest_volatility=0.7):
    """A model, at times on curves; dates, which may end before maturity; and the totals up to any times."""
    maturity = log_uniform(rng, 0.01, 8)
    model = {"type": "black_scholes", "spot": 100, "volatility": rng.uniform(0.05, highest_volatility), **rates(rng)}
    gaps = np.cumsum(rng.uniform(0.3, 1, count + 1) if rng.random() < 0.5 else np.ones(count + 1))
    dates = maturity * (gaps[:-1] / gaps[pick(rng, -2, -2, -1)])
    pillars, scales = np.array([0, 0.4, 1]) * maturity, np.ones(3)
    if rng.random() < 0.3:
        scales[1] = rng.uniform(0.7, 1.3)
    levels = model["rate"] * scales, model["volatility"] * scales
    if scales[1] != 1:
        for name, values in zip(("rate", "volatility"), levels, strict=True):
            model[name] = {"times": pillars[1:].tolist(), "values": values[1:].tolist()}

    def steps(times):
        """Each step's carry and variance, and the discount to its end."""
        interest = np.interp(times, pillars, levels[0] * pillars)
        variance = np.interp(times, pillars, levels[1] ** 2 * pillars)
        carry = interest - model["dividend_yield"] * times
        return np.diff(carry, prepend=0), np.diff(variance, prepend=0), np.exp(-interest)

    return model, maturity, dates, steps


def _near(rng, deviation, spread=(0.3, 1, 2)):
    return 100 * float(np.exp(deviation * rng.normal() * pick(rng, *spread)))


def asian(rng):
    """Fixed or floating strike, with past fixings at times, and at times as a basket of one asset listed twice."""
    model, maturity, dates, steps = _on_dates(rng, pick(rng, 2, 4, 6, 12, 12, 26, 52))
    times = np.union1d(dates, maturity)
    carries, variances, discounts = steps(times)
    sign, is_floating = pick(rng, 1, -1), rng.random() < 0.4
    past = rng.uniform(80, 120, pick(rng, 0, 0, 3))
    shares, fixed = np.full(dates.size, 100 / (dates.size + past.size)), past.sum() / (dates.size + past.size)
    forwards = np.exp(np.cumsum(carries))
    mean = fixed + shares @ forwards[: dates.size]
    option = {"type": "asian", "right": "call" if sign > 0 else "put", "maturity": maturity, "fixings": dates.tolist()}
    option |= {"past_fixings": past.tolist()} if past.size else {}
    if is_floating:  # in units of the final price, with time reversed
        last = 100 - shares[-1] * (times.size == dates.size)
        backwards = np.append(shares[: times.size - 1][::-1], [fixed] * bool(fixed))
        count = backwards.size
        call = (
            100
            * forwards[-1]
            * truths.average_put(-carries[::-1][:count], variances[::-1][:count], backwards / 100, last / 100)
        )
        value = call if sign > 0 else call - (100 * forwards[-1] - mean)
    else:
        option["strike"] = _near(rng, 0.6 * np.sqrt(variances.sum()))
        put = truths.average_put(carries[: dates.size], variances[: dates.size], shares, option["strike"] - fixed)
        value = put if sign < 0 else put + mean - option["strike"]
    if rng.random() < 0.2:
        option["weights"], model = [0.3, 0.7], model | {"spot": [100, 100], "correlation": 1}
    request = {"option": option, "model": model, "tolerance": log_uniform(rng, 1e-7, 1.0), **GRID}
    return Draw(request, discounts[-1] * value, 1e-11)


def geometric_asian(rng):
    """Smoothing leaves no grid here, but a continuous average is extrapolated like an arithmetic one."""
    request, truth, uncertainty = formulas.geometric_asian(rng)
    tolerance = request["model"]["spot"] * log_uniform(rng, 1e-9, 1e-2)
    return Draw(request | GRID | {"tolerance": tolerance}, truth, uncertainty)


def barrier(rng):
    model, maturity, dates, steps = _on_dates(rng, pick(rng, 1, 2, 3, 4, 6, 8, 12, 24), 0.5)
    carries, variances, discounts = steps(np.union1d(dates, maturity))
    deviation = np.sqrt(variances.sum())
    below, above = deviation * np.array([log_uniform(rng, 0.1, 6), log_uniform(rng, 0.1, 6)])
    levels = {"lower": 100 * np.exp(-below)}, {"upper": 100 * np.exp(above)}
    option = {"type": "barrier", "right": pick(rng, "call", "put"), "strike": _near(rng, deviation)}
    option |= {
        "knock": pick(rng, "in", "out"),
        "rebate": pick(rng, 0, 0, 3),
        **pick(rng, *levels, levels[0] | levels[1]),
    }
    option |= {"maturity": maturity, "monitoring": dates.tolist()}
    request = {"option": option, "model": model, "tolerance": log_uniform(rng, 1e-5, 1.0), **GRID}
    return Draw(request, truths.barrier_on_dates(option, 100, carries, variances, discounts), 1e-10)


def lookback(rng):
    model, maturity, dates, steps = _on_dates(rng, pick(rng, 1, 2, 3, 4, 6, 12), 0.5)
    (carries, variances, _), (carry, variance, (discount,)) = steps(dates), steps(np.array([maturity]))
    sign, deviation = pick(rng, 1, -1), np.sqrt(variance[0])
    option = {"type": "lookback", "right": "call" if sign > 0 else "put", "maturity": maturity}
    option |= {"monitoring": dates.tolist(), **pick(rng, {}, {"strike": _near(rng, deviation)})}
    option |= pick(rng, {}, {"extreme": _near(rng, deviation)})
    side = sign if "strike" in option else -sign
    known = side * max(side * option.get("extreme", 100), side * option.get("strike", -side * np.inf))
    extreme = 100 * truths.mean_extreme(side, known / 100, carries, variances)
    request = {"option": option, "model": model, "tolerance": log_uniform(rng, 1e-4, 1.0), **GRID}
    return Draw(request, side * discount * (extreme - option.get("strike", 100 * np.exp(carry[0]))), 1e-10)


def mortgage_pool(rng):
    months, volatility = pick(rng, 1, 3, 12, 36, 60, 120), log_uniform(rng, 0.003, 0.08)
    model = {"type": "mortgage_rate", "initial_rate": rng.uniform(0.001, 0.012), "volatility": volatility}
    gentle = [rng.uniform(0.01, 0.03), -rng.uniform(0, 0.006), log_uniform(rng, 1, 200), rng.uniform(-1, 1)]
    steep = [0.04, 0.0222, -1500, 1500 * model["initial_rate"] * rng.uniform(0.5, 1.2)]
    option = {"type": "cmo", "months": months, "payment": 1, "prepayment": pick(rng, gentle, gentle, steep)}
    coarse, truth = (truths.pool_by_recursion(option, model, step) for step in (0.25, 0.18))
    request = {"option": option, "model": model, "tolerance": months * log_uniform(rng, 1e-9, 1e-3), **GRID}
    return Draw(request, truth, 3 * abs(truth - coarse) + 1e-11)


def european_option(rng, maturity, deviation):
    digital = {"type": "digital", **pick(rng, {"pays": "cash", "cash": 100}, {"pays": "asset"})}
    kind = pick(rng, {"type": "vanilla"}, {"type": "vanilla"}, digital)
    return kind | {"right": pick(rng, "call", "put"), "strike": _near(rng, deviation), "maturity": maturity}


def lognormal_volatility(rng):
    maturity, volatility = log_uniform(rng, 0.01, 8), rng.uniform(0.08, 0.6)
    model = {"type": "lognormal_volatility", "spot": 100, "volatility": volatility, **rates(rng)}
    model |= {"vol_of_vol": min(rng.uniform(0.05, 1.2) / np.sqrt(maturity), 3), "rho": -rng.uniform(0, 0.9)}
    model["volatility_drift"] = pick(rng, 0, rng.uniform(-0.3, 0.3) / max(maturity, 1))
    deviation, wobble = volatility * np.sqrt(maturity), model["vol_of_vol"] * np.sqrt(maturity)
    option = european_option(rng, maturity, deviation)
    forward = 100 * np.exp((model["rate"] - model["dividend_yield"]) * maturity)

    def priced(size, order):
        """The transform is smooth, and is interpolated to a rule fine enough for the strike's waves."""
        end = 8 * np.exp(2.2 * wobble) / deviation / np.sqrt(1 - model["rho"] ** 2)
        series = np.polynomial.Chebyshev.interpolate(
            lambda y: truths.lognormal_volatility_transform(model, maturity, np.sinh(y) / deviation / 2, size),
            order,
            [0, np.arcsinh(2 * end * deviation)],
        )
        u, weights = truths.panels(np.append(0, np.geomspace(0.25, end, 14)), 0.5 / deviation)
        return truths.lewis_price(option, forward, u, weights, series(np.arcsinh(2 * u * deviation)))

    coarse, truth = np.exp(-model["rate"] * maturity) * np.array([priced(40, 44), priced(52, 56)])
    request = {"option": option, "model": model, "tolerance": log_uniform(rng, 1e-6, 1.0), **GRID}
    return Draw(request, truth, 2 * abs(truth - coarse) + 1e-8)


FAMILIES = (asian, geometric_asian, barrier, lookback, mortgage_pool, lognormal_volatility)
