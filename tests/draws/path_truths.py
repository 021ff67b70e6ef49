"""Prices of path options by recursions and transforms that share nothing with the grids or the samplers."""

from itertools import pairwise

import numpy as np
from scipy.linalg import expm
from scipy.special import ndtr


def black(sign, forward, strike, deviation):
    d2 = np.log(forward / np.maximum(strike, 1e-300)) / deviation - deviation / 2
    return sign * (forward * ndtr(sign * (d2 + deviation)) - strike * ndtr(sign * d2))


def bell(offsets, deviation):
    return np.exp(-0.5 * (offsets / deviation) ** 2) / (deviation * np.sqrt(2 * np.pi))


def panels(edges, width, order=12):
    """Gauss-Legendre nodes and weights, on panels no wider than `width` that break at the edges."""
    cuts = [np.linspace(a, b, int((b - a) / width) + 2)[:-1] for a, b in pairwise(edges)]
    cuts = np.append(np.concatenate(cuts), edges[-1])
    nodes, weights = np.polynomial.legendre.leggauss(order)
    halves = np.diff(cuts)[:, None] / 2
    return (cuts[:-1, None] + halves * (1 + nodes)).ravel(), (halves * weights).ravel()


def average_put(carries, variances, shares, strike):
    """E (strike - sum_k shares_k exp(X_1 + ... + X_k))+, by Carverhill and Clewlow's recursion on densities."""
    deviations, sums, mass = np.sqrt(variances), shares[-1:], np.ones(1)
    for k in range(len(shares) - 1, 0, -1):
        centres = np.log(sums) + carries[k] - variances[k] / 2
        step = deviations[max(k - 1, 0) : k + 1].min() / 1.5
        nodes = np.arange(centres[0] - 8 * deviations[k], centres[-1] + 8 * deviations[k], min(step, 0.25))
        mass = bell(nodes[:, None] - centres, deviations[k]) @ mass
        kept = mass > 1e-17 * mass.sum()
        sums, mass = shares[k - 1] + np.exp(nodes[kept]), mass[kept] / mass.sum()
    return black(-1, sums * np.exp(carries[0]), strike, deviations[0]) @ mass if strike > 0 else 0.0


def barrier_on_dates(option, spot, carries, variances, discounts):
    """Forward quadrature of the surviving density. The last step ends at maturity, monitored or not."""
    sign, deviations = (1 if option["right"] == "call" else -1), np.sqrt(variances)
    low, high = np.log(option.get("lower", 1e-300) / spot), np.log(option.get("upper", 1e300) / spot)
    nodes, mass, rebates, strike = np.zeros(1), np.ones(1), 0.0, np.log(option["strike"] / spot)
    for k, deviation in enumerate(deviations):
        centres, total = nodes + carries[k] - variances[k] / 2, variances[: k + 1].sum()
        reach = 8.5 * np.sqrt(total) + total
        ends = carries[: k + 1].sum() + np.array([-reach, reach])
        ends = np.clip(ends, low, high) if k < len(option["monitoring"]) else ends
        nodes, weights = panels([ends[0], np.clip(strike, *ends), ends[1]], 3 * deviations[k : k + 2].min())
        before, mass = mass.sum(), weights * (bell(nodes[:, None] - centres, deviation) @ mass)
        rebates += discounts[k] * (before - mass.sum())
    knocked_out = discounts[-1] * np.maximum(sign * (spot * np.exp(nodes) - option["strike"]), 0) @ mass
    if option["knock"] == "out":
        return knocked_out + option["rebate"] * rebates
    vanilla = black(sign, spot * np.exp(carries.sum()), option["strike"], np.sqrt(variances.sum()))
    return discounts[-1] * (vanilla + option["rebate"] * mass.sum()) - knocked_out


def mean_extreme(side, known, carries, variances):
    """E of the highest (side 1) or lowest of `known` and the prices on the dates, for a spot of 1 (Lindley)."""
    nodes, mass, deviations = np.array([side * np.log(known)]), np.ones(1), np.sqrt(variances)
    for k, deviation in enumerate(deviations):
        centres = nodes - side * (carries[k] + variances[k] / 2)
        top = max(side * np.log(known), 0) + 8.5 * np.sqrt(variances.sum()) + np.abs(carries).sum() + variances.sum()
        nodes, weights = panels([0, top], 3 * deviations[k : k + 2].min())
        mass = np.append(
            ndtr(-centres / deviation) @ mass, weights * (bell(nodes[:, None] - centres, deviation) @ mass)
        )
        nodes = np.append(0, nodes)
    return np.exp(carries.sum()) * np.exp(side * nodes) @ mass


def lognormal_volatility_transform(model, maturity, frequencies, size):
    """E exp((1/2 + iu) X), X the log return less its carry: a Chebyshev solution of the equation in log volatility."""
    a, b, rho = model["volatility_drift"], model["vol_of_vol"], model["rho"]
    x = np.cos(np.pi * np.arange(size + 1) / size)
    signs = np.r_[2, np.ones(size - 1), 2] * (-1) ** np.arange(size + 1)
    slope = np.outer(signs, 1 / signs) / (x[:, None] - x + np.eye(size + 1))
    reach = 6 * b * np.sqrt(maturity) + abs(a) * maturity + b * (b + model["volatility"]) * maturity / 2
    slope = (slope - np.diag(slope.sum(axis=1))) / reach
    sigma, inner = model["volatility"] * np.exp(reach * x), slice(1, -1)
    extend = np.zeros((size + 1, size - 1))  # with no slope at either end
    extend[inner] = np.eye(size - 1)
    extend[[0, -1]] = -np.linalg.solve(slope[[0, -1]][:, [0, -1]], slope[[0, -1], inner])
    values = []
    for z in 0.5 + 1j * frequencies:
        drift = a - b * b / 2 + z * rho * b * sigma
        generator = b * b / 2 * slope @ slope + drift[:, None] * slope + np.diag(z * (z - 1) / 2 * sigma**2)
        values.append(expm(maturity * generator[inner] @ extend)[size // 2 - 1].sum())
    return np.array(values)


def lewis_price(option, forward, frequencies, weights, transform):
    """Undiscounted, from E exp((1/2 + iu) X) at the nodes of a rule on the half line."""
    strike, is_call = option["strike"], option["right"] == "call"
    waves = weights * transform * np.exp(1j * frequencies * np.log(forward / strike)) / np.pi
    above = np.sqrt(forward / strike) * (waves / (0.5 + 1j * frequencies)).real.sum()
    share_below = np.sqrt(forward * strike) * (waves / (0.5 - 1j * frequencies)).real.sum()
    if option["type"] == "vanilla":
        return (forward if is_call else strike) - share_below - strike * above
    if option["pays"] == "cash":
        return option["cash"] * (above if is_call else 1 - above)
    return forward - share_below if is_call else share_below


def pool_by_recursion(option, model, step):
    """The log rate is a random walk, so the pool's value is a backward recursion on a line."""
    months, sigma, first = option["months"], model["volatility"], model["initial_rate"]
    base, size, slope, shift = option["prepayment"]
    half, width = int((8 * np.sqrt(months) + 1) / step) + int(9 / step), int(9 / step)
    walk, kernel = step * np.arange(-half, half + 1), bell(step * np.arange(-width, width + 1), 1.0)
    value = np.zeros(walk.size)
    for month in range(months, 0, -1):
        rate = first * np.exp(sigma * walk - month * sigma**2 / 2)
        prepaid = base + size * np.arctan(slope * rate + shift)
        annuity = np.sum((1 + first) ** -np.arange(months - month + 1.0))
        value = np.convolve(prepaid * annuity + (1 - prepaid) * (1 + value / (1 + rate)), kernel / kernel.sum(), "same")
    return option["payment"] * value[half] / (1 + first)
