"""Arithmetic baskets, spreads and their digitals that reduce to low-dimensional integrals."""

import numpy as np
from scipy.special import ndtr

from tests.draws import Draw, log_uniform, pick


def normal_grid(points, dimensions, reach=9.0):
    """A product trapezoid rule: nodes (dimensions, points^dimensions) and weights."""
    axis = np.linspace(-reach, reach, points)
    nodes = np.array(np.meshgrid(*[axis] * dimensions)).reshape(dimensions, -1)
    weights = np.exp(-0.5 * (nodes**2).sum(axis=0))
    return nodes, weights / weights.sum()


def _payment(option, mean, strike, above, share_above):
    """From P(sum > strike) and E[sum; sum > strike]."""
    sign = 1 if option["right"] == "call" else -1
    chance, share = (above, share_above) if sign > 0 else (1 - above, mean - share_above)
    if option["type"] == "basket":
        return sign * (share - strike * chance)
    return share if option["pays"] == "asset" else option["cash"] * chance


def _draw(rng, weights, loadings, tails, maturity, spots=None, as_loadings=False):
    """`loadings` are totals; `tails(means, strike, fine)` gives the two numbers that `_payment` needs."""
    spots = rng.uniform(60, 140, len(weights)) if spots is None else spots
    rate, carry = rng.uniform(-0.02, 0.08), rng.uniform(-0.03, 0.05)
    means = weights * spots * np.exp(carry * maturity)
    moneyness = rng.normal() * pick(rng, 0.5, 1, 2) * np.linalg.norm(means @ loadings)
    strike = means.sum() * np.exp(moneyness / means.sum()) if weights.min() > 0 else means.sum() + moneyness
    option = {"right": pick(rng, "call", "put"), "strike": strike, "maturity": maturity, "weights": weights.tolist()}
    digital = {"type": "digital", **pick(rng, {"pays": "cash", "cash": 100}, {"pays": "asset"})}
    option |= pick(rng, {"type": "basket"}, {"type": "basket"}, digital)
    model = {"type": "black_scholes", "spot": spots.tolist(), "rate": rate, "dividend_yield": rate - carry}
    deviations = np.linalg.norm(loadings, axis=1)
    if as_loadings:
        model["loadings"] = (loadings / np.sqrt(maturity)).tolist()
    else:
        correlation = loadings @ loadings.T / np.outer(deviations, deviations)
        model |= {"volatility": (deviations / np.sqrt(maturity)).tolist(), "correlation": correlation.tolist()}
    coarse, truth = (
        np.exp(-rate * maturity) * _payment(option, means.sum(), strike, *tails(means, strike, fine)) for fine in (0, 1)
    )
    request = {"option": option, "model": model, "method": "sparse_grid", "max_seconds": 1}
    return Draw(request | {"tolerance": log_uniform(rng, 1e-7, 1.0)}, truth, 3 * abs(truth - coarse) + 2e-11)


def _weights(rng, assets):
    weights = rng.uniform(0.2, 1, assets)
    return weights / weights.sum() * (np.where(rng.random(assets) < 0.4, -1, 1) if rng.random() < 0.25 else 1)


def low_rank(rng):
    """Up to 100 assets on two or three factors, the first of which raises every term."""
    assets, maturity = pick(rng, 3, 4, 6, 10, 25, 100), log_uniform(rng, 0.02, 8)
    rank = pick(rng, 2, 3) if assets <= 10 else 2
    weights = _weights(rng, assets)
    loadings = rng.normal(0, 0.15, (assets, rank)) * np.sqrt(maturity)
    loadings[:, 0] = np.sign(weights) * rng.uniform(0.1, 0.4, assets) * np.sqrt(maturity)
    slopes = loadings[:, :1]

    def tails(means, strike, fine):
        nodes, rule = normal_grid((81, 101)[fine] if rank == 3 else (301, 401)[fine], rank - 1, 9.0)
        levels = means[:, None] * np.exp(loadings[:, 1:] @ nodes - 0.5 * (loadings[:, 1:] ** 2).sum(axis=1)[:, None])
        root, width = np.zeros(rule.size), 16.0
        for _ in range(52):
            width /= 2
            root -= width * np.sign((levels * np.exp(slopes * root - 0.5 * slopes**2)).sum(axis=0) - strike)
        return ndtr(-root) @ rule, (levels * ndtr(slopes - root)).sum(axis=0) @ rule

    return _draw(rng, weights, loadings, tails, maturity, as_loadings=rng.random() < 0.5)


def few_repeated(rng):
    """Two or three assets at any correlation, some listed twice: Black-Scholes in one, given the others."""
    distinct, maturity = pick(rng, 2, 3), log_uniform(rng, 0.02, 8)
    mixing = rng.normal(size=(distinct, distinct + 2)) + rng.uniform(0, 1)
    mixing *= (rng.uniform(0.05, 0.7, distinct) * np.sqrt(maturity) / np.linalg.norm(mixing, axis=1))[:, None]
    triangle = np.linalg.cholesky(mixing @ mixing.T)
    source = np.concatenate([np.arange(distinct), rng.integers(distinct, size=rng.integers(4))])
    weights = _weights(rng, distinct)
    weights[-1] = abs(weights[-1])

    def tails(means, strike, fine):
        nodes, rule = normal_grid((290, 700)[fine] if distinct == 3 else (4000, 20000)[fine], distinct - 1, 11.0)
        others, own = triangle[:, :-1], triangle[-1, -1]
        levels = np.bincount(source, means)[:, None] * np.exp(others @ nodes - 0.5 * (others**2).sum(axis=1)[:, None])
        rest = levels[:-1].sum(axis=0)
        d2 = np.log(levels[-1] / np.maximum(strike - rest, 1e-200)) / own - own / 2
        return ndtr(d2) @ rule, (rest * ndtr(d2) + levels[-1] * ndtr(d2 + own)) @ rule

    return _draw(rng, weights[source], triangle[source], tails, maturity)


def one_common_factor(rng):
    """Full rank, 6 to 40 assets: a common lognormal times an independent sum, whose density is a cosine series."""
    assets, maturity = pick(rng, 6, 8, 12, 20, 40), log_uniform(rng, 0.1, 2)
    common, own = rng.uniform(0.08, 0.4) * np.sqrt(maturity), rng.uniform(0.05, 0.25, assets) * np.sqrt(maturity)
    weights, spots = np.abs(_weights(rng, assets)), None
    if rng.random() < 0.3:
        weights, own, spots = np.full(assets, 1 / assets), np.full(assets, own[0]), np.full(assets, 100.0)

    def tails(means, strike, fine):
        (z,), rule = normal_grid((161, 201)[fine], 1, 8.5)
        terms = means[:, None] * np.exp(own[:, None] * z - 0.5 * own[:, None] ** 2)
        spread = np.linalg.norm(means * own)
        low, high = max(means.sum() - 9 * spread, 1e-9), means.sum() + 9 * spread + (terms[:, -1] - means).max()
        frequencies = np.pi / (high - low) * np.arange(int((14, 17)[fine] * (high - low) / spread / np.pi))
        transform = np.prod([np.exp(1j * np.outer(frequencies, row)) @ rule for row in terms], axis=0)
        coefficients = (transform * np.exp(-1j * frequencies * low)).real
        coefficients[0] /= 2
        nodes, quadrature = np.polynomial.legendre.leggauss(300)
        sums = low + (high - low) * (nodes + 1) / 2
        mass = quadrature * (np.cos(np.outer(sums - low, frequencies)) @ coefficients)
        d2 = np.log(sums / strike) / common - common / 2
        return ndtr(d2) @ mass, (sums * ndtr(d2 + common)) @ mass

    return _draw(rng, weights, np.column_stack([np.full(assets, common), np.diag(own)]), tails, maturity, spots)


FAMILIES = (low_rank, few_repeated, one_common_factor)
