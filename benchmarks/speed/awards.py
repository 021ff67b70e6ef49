"""Performance awards: Gerstner's formula beside the same on SciPy's probabilities; large groups beside simulation."""

import math
from functools import partial

import numpy as np
from scipy.stats import multivariate_normal

from benchmarks.timing import Row, against_reference, cheapest, fastest, peak_megabytes
from workers.pricers import price

PEERS = (20, 100, 500)
TOLERANCES = {"two factors": 1e-4, "any covariance": 0.05}  # on a spot of 100
PATHS = 20_000
SIMULATED_ERROR = 0.05
STANDARD_ERRORS = 3.29  # 99.9 % confidence


def on_scipy(accuracy, request):
    """Theorem 5.4.3 for a bonus of 1 on beating all: two probabilities."""
    option, model = request["option"], request["model"]
    maturity, strike, spot = option["maturity"], option["strike"], model["spot"][0]
    loadings = math.sqrt(maturity) * np.array(model["loadings"])
    drifts = model["rate"] * maturity - 0.5 * np.square(loadings).sum(axis=1)
    rows = np.vstack([loadings[0], loadings[0] - loadings[1:]])
    limits = np.append(drifts[0] + math.log(spot / strike), drifts[0] - drifts[1:])
    chance = partial(multivariate_normal.cdf, cov=rows @ rows.T, abseps=accuracy, releps=0, rng=0)
    return spot * chance(limits + rows @ loadings[0]) - strike * math.exp(-model["rate"] * maturity) * chance(limits)


def group(peers, kind):
    """A three-year share award with a percentile payout."""
    rng, assets = np.random.default_rng(0), peers + 1
    betas = np.column_stack([rng.uniform(0.4, 0.75, assets), rng.uniform(-0.3, 0.3, assets)])
    correlation = betas @ betas.T + np.diag(1 - np.square(betas).sum(axis=1))
    if kind == "any covariance":  # as estimated from three years of daily returns
        correlation = np.corrcoef(np.linalg.cholesky(correlation) @ rng.normal(size=(assets, 750)))
    ranks = np.arange(assets) / peers
    bonus = np.where(ranks < 0.25, 0, np.interp(ranks, [0.25, 0.5, 0.75], [0.5, 1, 2]))
    model = {"type": "black_scholes", "spot": [100] * assets, "volatility": rng.uniform(0.2, 0.45, assets).tolist()}
    option = {"type": "performance", "strike": 0, "maturity": 3, "bonus": bonus.tolist()}
    return {"option": option, "model": model | {"correlation": correlation.tolist()}, "tolerance": TOLERANCES[kind]}


def simulated(request):
    """Plain Monte Carlo in NumPy, as such awards are usually valued: the price and its error."""
    option, model = request["option"], request["model"]
    deviations = math.sqrt(option["maturity"]) * np.array(model["volatility"])[:, None]
    shocks = np.linalg.cholesky(model["correlation"]) @ np.random.default_rng(0).normal(size=(deviations.size, PATHS))
    returns = deviations * shocks - 0.5 * deviations**2
    paid = np.array(option["bonus"])[(returns[0] >= returns[1:]).sum(axis=0)] * model["spot"][0] * np.exp(returns[0])
    return paid.mean(), STANDARD_ERRORS * paid.std() / math.sqrt(PATHS)


def against_simulation(peers, kind):
    request = group(peers, kind)
    price(request | {"tolerance": 1.0})  # compiles
    ours, result = fastest(lambda: price(request))
    theirs, (their_price, their_error) = fastest(lambda: simulated(request))
    assert result.converged and abs(result.price - their_price) <= result.error + their_error, result
    memory = peak_megabytes(lambda: price(request))
    note = f"bound {result.error:.1e}, peer's {their_error:.1e} on {PATHS:,} paths"
    scaled = theirs * (their_error / SIMULATED_ERROR) ** 2
    return Row(
        f"award, {peers} peers, {kind}",
        f"NumPy simulation, scaled to ±{SIMULATED_ERROR}",
        ours,
        scaled,
        None,
        note,
        memory,
    )


def rows():
    settings = {f"SciPy's cdf, abseps = {eps:g}": partial(on_scipy, eps) for eps in (1e-5, 1e-6, 1e-7, 1e-8)}
    yield against_reference("outperform-5", *cheapest("outperform-5", settings), target=30)
    for kind in TOLERANCES:
        for peers in PEERS:
            yield against_simulation(peers, kind)
