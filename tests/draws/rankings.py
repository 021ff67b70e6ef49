"""Performance awards and rainbows under every method that prices them, with and without Merton's jumps."""

import math

import numpy as np

from tests.draws import Draw, log_uniform, pick
from tests.draws.ranking_truths import Law, award_with_own_noise, basket_of_two, on_few_factors, rainbow_with_own_noise

FINEST = {"closed_form": 1e-7, "sparse_grid": 1e-5, "quasi_monte_carlo": 1e-2, "monte_carlo": 0.1}  # on a spot of 100
SAMPLING = ("quasi_monte_carlo", "monte_carlo")


def _bonus(rng, peers):
    ranks = np.arange(peers + 1) / peers
    percentile = np.where(ranks < 0.25, 0.0, np.interp(ranks, [0.25, 0.5, 0.75], [0.5, 1, 2]))
    table = {"".join(rng.choice(["+", "-"], peers, p=[0.6, 0.4])): rng.uniform(0, 2) for _ in range(pick(rng, 1, 3, 8))}
    lists = percentile.tolist(), (ranks >= rng.uniform(0.3, 1)).astype(float).tolist(), rng.random(peers + 1).tolist()
    return pick(rng, "linear", "outperform_all", lists[0], *lists, *[table] * (peers <= 7))


def _award(rng, spots, deviations, by_count=False):
    peers = spots.size - 1
    strike = pick(rng, 0.0, spots[0], spots[0] * math.exp(rng.normal() * deviations[0]))
    option = {"type": "performance", "strike": strike, "bonus": _bonus(rng, peers)}
    while by_count and isinstance(option["bonus"], dict):
        option["bonus"] = _bonus(rng, peers)
    if rng.random() < 0.3:
        option["must_beat"] = rng.integers(1, peers + 1, pick(rng, 1, 2)).tolist()
    if rng.random() < 0.3:
        option["initial_spot"] = (spots * np.exp(rng.normal(size=spots.size) * deviations)).tolist()
    return option | {"compare": pick(rng, "price", "total")}


def _rainbow(rng, spots, deviations, aggregates=("max", "min")):
    aggregate, weights = pick(rng, *aggregates), 100 / spots * np.exp(rng.normal(size=spots.size) * deviations / 2)
    typical = {"max": 1, "min": -1, "arithmetic": 0}[aggregate] * math.sqrt(math.log(spots.size))
    strike = 100 * math.exp(deviations.mean() * (typical + rng.normal() * pick(rng, 0.5, 1.5)))
    weights /= spots.size if aggregate == "arithmetic" else 1
    digital = {"type": "digital", **pick(rng, {"pays": "cash", "cash": 100}, {"pays": "asset"})}
    option = {"aggregate": aggregate, "right": pick(rng, "call", "put"), "strike": strike, "weights": weights.tolist()}
    return option | pick(rng, {"type": "basket"}, {"type": "basket"}, digital)


def _curve(rng, value, maturity, other):
    """A number, or a curve with that value at maturity."""
    return pick(rng, value, value, {"times": [maturity / 3, maturity], "values": [other, value]})


def _market(rng, contract, common, own, maturity, is_flat=False):
    """The option, the model, the law and the discount factor, for annual loadings."""
    assets, root = own.size, math.sqrt(maturity)
    spots, volatilities = (
        np.append(100, rng.uniform(20, 200, assets - 1)),
        np.hypot(np.linalg.norm(common, axis=1), own),
    )
    rate, yields = rng.uniform(-0.02, 0.08), pick(rng, np.zeros(assets), rng.uniform(0, 0.05, assets))
    option = contract(rng, spots, root * np.maximum(volatilities, 0.01)) | {"maturity": maturity}
    model = {"type": "black_scholes", "spot": spots.tolist(), "dividend_yield": yields.tolist()}
    model["rate"] = _curve(rng, rate, maturity, 0.01)
    if not own.any() and (is_flat or rng.random() < 0.7):
        model["loadings"] = common.tolist()
    else:
        correlation = (common @ common.T + np.diag(own**2)) / np.outer(volatilities, volatilities)
        early = pick(rng, 1.0, 1.0, 1.3)  # curves of one shape leave the terminal correlations as they are
        curves = [{"times": [maturity / 3, maturity], "values": [early * level, level]} for level in volatilities]
        model |= {"volatility": curves if early > 1 else volatilities.tolist(), "correlation": correlation.tolist()}
    bases = np.log(option.get("initial_spot", spots)) - (option.get("compare") == "total") * yields * maturity
    law = Law(np.log(spots) + (rate - yields - volatilities**2 / 2) * maturity, root * common, root * own, bases)
    return option, model, law, math.exp(-rate * maturity)


def _draw(rng, option, model, method, value, finest=None):
    coarse, truth = value(0), value(1)
    tolerance = log_uniform(rng, finest or FINEST[method], 1.0)
    request = {"option": option, "model": model, "method": method, "tolerance": tolerance, "max_seconds": 1}
    return Draw(request, truth, 3 * abs(truth - coarse) + 1e-12 * (100 + truth))


def _lognormal(rng, contract, truth, common, own, method, finest=None, is_flat=False):
    maturity = pick(rng, log_uniform(rng, 1 / 365, 30), 3.0, 1.0)
    option, model, law, discount = _market(rng, contract, common, own, maturity, is_flat)
    return _draw(rng, option, model, method, lambda fine: discount * truth(option, law, fine), finest)


def _factors_and_noise(rng, assets, factors=1, highest=0.9):
    volatilities = pick(rng, rng.uniform(0.1, 0.6, assets), rng.uniform(0.2, 0.4, assets), np.full(assets, 0.3))
    shares = pick(rng, rng.uniform(0.2, highest, assets), np.full(assets, rng.uniform(0, highest)))
    directions = rng.normal(size=(assets, factors)) + pick(rng, 0, 3, 3) * np.eye(factors)[0]
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return (volatilities * shares)[:, None] * directions, volatilities * np.sqrt(1 - shares**2)


def _few_factors(rng, assets, factors):
    """Loadings with no noise of their own, often degenerate."""
    loadings = rng.normal(0, 0.12, (assets, factors)) + pick(rng, 0, 0.25) * np.eye(factors)[0]
    kind = pick(rng, "general", "general", "equal volatilities", "twins", "round numbers")
    if kind == "equal volatilities":
        loadings *= 0.3 / np.linalg.norm(loadings, axis=1, keepdims=True)
    elif kind == "twins":
        loadings[rng.integers(assets, size=2)] = loadings[pick(rng, 0, -1)]
    elif kind == "round numbers":
        loadings = np.round(loadings, 1)
        loadings[~loadings.any(axis=1), 0] = 0.1
    return loadings, np.zeros(assets)


def small_awards(rng):
    """The full model, on 1 to 6 peers."""
    assets, method = pick(rng, 2, 3, 4, 5, 6, 7), pick(rng, "closed_form", "closed_form", "sparse_grid", *SAMPLING)
    factors = pick(rng, 1, 2) if assets <= 5 else 1
    market = _factors_and_noise(rng, assets, factors, highest=(0.97, 0.75)[factors - 1])
    return _lognormal(rng, _award, award_with_own_noise, *market, method)


def large_awards(rng):
    """8 to 60 peers with a common factor and noise of their own."""
    assets, method = pick(rng, 9, 12, 16, 21, 31, 61), pick(rng, "sparse_grid", "sparse_grid", *SAMPLING)
    market = _factors_and_noise(rng, assets, highest=0.8)
    return _lognormal(rng, _award, award_with_own_noise, *market, method, finest=5 * FINEST[method])


def reduced_awards(rng):
    """The reduced model: up to 20 peers on one to three factors."""
    factors, method = pick(rng, 1, 2, 2, 3), pick(rng, "closed_form", "closed_form", *SAMPLING)
    market = _few_factors(rng, pick(rng, 3, 4, 5) if factors == 3 else pick(rng, 3, 5, 8, 13, 21), factors)
    return _lognormal(rng, _award, on_few_factors, *market, method, finest=max(FINEST[method], 1e-6))


def rainbows(rng):
    """The max or min of 2 to 40 assets."""
    assets = pick(rng, 2, 3, 4, 5, 6, 7, 10, 16, 40)
    method = pick(rng, *SAMPLING, "sparse_grid", "sparse_grid", *["closed_form"] * 3 * (assets <= 7))
    market = _factors_and_noise(rng, assets, highest=0.97 if assets <= 7 else 0.8)
    return _lognormal(rng, _rainbow, rainbow_with_own_noise, *market, method)


def reduced_rainbows(rng):
    """The max or min of assets with a singular covariance, or of two or three with any."""
    factors, method = pick(rng, 1, 2, 2, 3), pick(rng, "closed_form", "closed_form", *SAMPLING)
    market = _few_factors(rng, 3 if factors == 3 else pick(rng, 2, 3, 4, 6), factors)
    return _lognormal(rng, _rainbow, on_few_factors, *market, method, finest=max(FINEST[method], 1e-6))


def _poisson_mixture(truth, option, law, expected, jump, fine):
    total, compensation = 0.0, expected * np.expm1(jump.means + (jump.own**2 + (jump.common**2).sum(axis=1)) / 2)
    for count in range(100):
        weight = math.exp(-expected) * expected**count / math.factorial(count)
        if count > expected and weight * 1.5**count < 1e-14:
            break
        # The jumps' factor is a multiple of the diffusion's, so there is still only one.
        common = np.sign(law.common) * np.sqrt(law.common**2 + count * jump.common**2)
        given = Law(
            law.means + count * jump.means - compensation, common, np.hypot(law.own, count**0.5 * jump.own), law.bases
        )
        total += weight * truth(option, given, fine)
    return total


def with_jumps(rng):
    """Awards, rainbows and arithmetic baskets under Merton's model."""
    assets, method = pick(rng, 2, 3, 4), pick(rng, "closed_form", "closed_form", *SAMPLING)
    contract, truth = pick(rng, (_award, award_with_own_noise), (_rainbow, rainbow_with_own_noise))
    if rng.random() < 0.3:
        assets, method, truth = 2, pick(rng, "sparse_grid", "sparse_grid", *SAMPLING), basket_of_two
        contract = lambda *market: _rainbow(*market, aggregates=("arithmetic",))  # noqa: E731
    (common, own), maturity = _factors_and_noise(rng, assets, highest=0.8), log_uniform(rng, 0.05, 3)
    option, model, law, discount = _market(rng, contract, common, own, maturity)
    expected, shared = log_uniform(rng, 0.02, 3), pick(rng, 0.0, rng.uniform(0.2, 0.8)) * common
    jump = Law(rng.uniform(-0.25, 0.1, assets), shared, rng.uniform(0.03, 0.25, assets), None)
    covariance = shared @ shared.T + np.diag(jump.own**2)
    sizes = np.sqrt(covariance.diagonal())
    model |= {"type": "merton", "jump_intensity": expected / maturity, "jump_mean": jump.means.tolist()}
    model |= {"jump_volatility": sizes.tolist(), "jump_correlation": (covariance / np.outer(sizes, sizes)).tolist()}
    return _draw(
        rng, option, model, method, lambda fine: discount * _poisson_mixture(truth, option, law, expected, jump, fine)
    )


FAMILIES = (small_awards, large_awards, reduced_awards, rainbows, reduced_rainbows, with_jumps)
