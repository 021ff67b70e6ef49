"""Awards and rainbows by direct quadrature of the payoff. No multivariate normal probability is computed.

Each function takes the option's JSON and the law of the log prices at maturity, and gives the undiscounted value.
`fine` (0 or 1) picks one of two rules, whose difference measures the truth's own error.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

REACH = 8.5


class Law(NamedTuple):
    """log S = means + common x + own z. A peer is beaten where log S - bases is at most the company's."""

    means: np.ndarray  # (assets,)
    common: np.ndarray  # (assets, factors)
    own: np.ndarray  # (assets,)
    bases: np.ndarray  # (assets,)


def gauss(edges, nodes):
    """Gauss-Legendre between consecutive edges (..., edges): nodes and weights (..., points)."""
    unit, weights = np.polynomial.legendre.leggauss(nodes)
    low, half = edges[..., :-1, None], np.diff(edges)[..., None] / 2
    return (low + half * (unit + 1)).reshape(*edges.shape[:-1], -1), (half * weights).reshape(*edges.shape[:-1], -1)


def bell(x):
    return np.exp(-0.5 * x**2) / np.sqrt(2 * np.pi)


def trapezoid(step, dimensions):
    axis = step * np.arange(-int(REACH / step), int(REACH / step) + 1)
    nodes = np.array(np.meshgrid(*[axis] * dimensions)).reshape(dimensions, -1)
    nodes = nodes[:, np.linalg.norm(nodes, axis=0) < REACH]
    return nodes, (step * bell(nodes)).prod(axis=0)


def count_masses(chances):
    masses = np.zeros((len(chances) + 1, *chances.shape[1:]))
    masses[0] = 1
    for done, chance in enumerate(chances, 1):
        moved = masses[:done] * chance
        masses[:done] -= moved
        masses[1 : done + 1] += moved
    return masses


def mean_bonus(option, chances):
    """For peers that are beaten independently, with chances (peers, ...); 0 or 1 for a known ranking."""
    bonus, peers = option["bonus"], len(chances)
    musts = [index - 1 for index in set(option.get("must_beat", []))]
    all_musts, chances = chances[musts].prod(axis=0), chances.astype(float)
    chances[musts] = 1
    if bonus == "linear":
        return all_musts * chances.mean(axis=0)
    if bonus == "outperform_all":
        return all_musts * chances.prod(axis=0)
    if isinstance(bonus, list):
        return all_musts * np.tensordot(bonus, count_masses(chances), 1)
    sides = {"+": chances, "-": 1 - chances}
    return all_musts * sum(
        factor * np.prod([sides[ranking[k]][k] for k in range(peers)], axis=0) for ranking, factor in bonus.items()
    )


def chances_given_company(law, low, high, fine):
    """On a grid of the company's score and of the factors given it: scores, weights and each peer's chance."""
    deviation = np.hypot(np.linalg.norm(law.common[0]), law.own[0])
    along = law.common[0] / deviation
    across = law.common[1:] @ np.linalg.cholesky(np.eye(along.size) - np.outer(along, along)) / law.own[1:, None]
    rises, blur = (deviation - law.common[1:] @ along) / law.own[1:], (1.0, 1.2)[fine] * np.sqrt(law.own.size - 1)
    panels = int((high - low) * np.hypot(1, blur * np.sqrt(np.mean(rises**2))) / 5) + 2
    scores, weights = gauss(np.linspace(low, high, panels + 1), 14 + fine)
    nodes, rule = trapezoid(0.7 / np.hypot(1.1 + 0.1 * fine, blur * np.sqrt(np.mean(across**2))), along.size)
    returns = law.means - law.bases
    leads = ((returns[0] - returns[1:]) / law.own[1:])[:, None] + rises[:, None] * scores
    weights = np.outer(weights * bell(scores), rule)
    return scores, weights, ndtr(leads[:, :, None] - (across @ nodes)[:, None, :])


def award_with_own_noise(option, law, fine):
    deviation = np.hypot(np.linalg.norm(law.common[0]), law.own[0])
    at_strike = (np.log(option["strike"]) - law.means[0]) / deviation if option["strike"] else -np.inf
    high = max(REACH + deviation, at_strike + 1)
    scores, weights, chances = chances_given_company(law, max(at_strike, -REACH), high, fine)
    paid = np.exp(law.means[0] + deviation * scores) - option["strike"]
    return paid @ (weights * mean_bonus(option, chances)).sum(axis=1)


def _gearing_and_cash(option):
    sign = 1 if option["right"] == "call" else -1
    if option["type"] == "basket":
        return sign, -sign * option["strike"]
    return (1, 0) if option["pays"] == "asset" else (0, option["cash"])


def rainbow_with_own_noise(option, law, fine):
    """From the chance that the extreme is beyond each level, which is a product given the factors."""
    side, sign = (1 if option["aggregate"] == "max" else -1), (1 if option["right"] == "call" else -1)
    means, deviations = law.means + np.log(option["weights"]), np.hypot(np.linalg.norm(law.common, axis=1), law.own)
    blur = (1.0, 1.2)[fine] * np.linalg.norm(law.common / law.own[:, None], axis=0).max()
    nodes, rule = trapezoid(0.7 / np.hypot(1.1 + 0.1 * fine, blur), law.common.shape[1])

    def beyond(levels):
        scores = (levels[:, None, None] - means[:, None] - law.common @ nodes) / law.own[:, None]
        with np.errstate(divide="ignore"):
            log_none = np.log1p(-ndtr(-side * scores)).sum(axis=1)
        return (-np.expm1(log_none) if sign == side else np.exp(log_none)) @ rule

    strike, (gearing, cash) = np.log(option["strike"]), _gearing_and_cash(option)
    value = (gearing * option["strike"] + cash) * beyond(np.array([strike]))[0]
    if gearing:
        ends = np.stack([means - REACH * deviations, means + (REACH + deviations) * deviations])
        edges = np.sort(np.append(np.linspace(*ends, 9 + 2 * fine), strike))
        edges = edges[sign * (edges - strike) >= 0]
        edges = np.append(edges[:: means.size // 2], edges[-1])
        levels, weights = gauss(edges, 12)
        value += sign * gearing * (weights * np.exp(levels)) @ beyond(levels)
    return value


def _planes(option, law):
    """Where the payoff has a kink or a step: rows of (offset, normal)."""
    rows = np.column_stack([law.means, law.common])
    strike = np.eye(rows.shape[1])[0] * np.log(option["strike"] or 1.0)
    if option["type"] == "performance":
        returns = np.column_stack([law.means - law.bases, law.common])
        planes = np.vstack([rows[0] - strike, returns[0] - returns[1:]])
    else:
        rows[:, 0] += np.log(option["weights"])
        planes = np.array([one - other for one, other in combinations([*rows, strike], 2)])
    lengths = np.linalg.norm(planes[:, 1:], axis=1)
    return planes[lengths > 1e-12] / lengths[lengths > 1e-12, None]


def _payments(option, law, logs):
    """At log prices (assets, ...): the asset that is paid, how much of it, and the cash."""
    if option["type"] == "performance":
        returns = logs - law.bases[:, None, None]
        beaten = returns[0] >= returns[1:] - 1e-13
        bonus = mean_bonus(option, beaten) * (np.exp(logs[0]) > option["strike"])
        return np.zeros(bonus.shape, dtype=int), bonus, -option["strike"] * bonus
    weights = np.array(option["weights"])
    logs = logs + np.log(weights)[:, None, None]
    asset = logs.argmax(axis=0) if option["aggregate"] == "max" else logs.argmin(axis=0)
    extreme = np.exp(np.take_along_axis(logs, asset[None], 0)[0])
    is_paid = extreme > option["strike"] if option["right"] == "call" else extreme < option["strike"]
    gearing, cash = _gearing_and_cash(option)
    return asset, is_paid * gearing * weights[asset], is_paid * cash


def _meetings(planes, size):
    """The sets of this many planes that are independent: (sets, size, 1 + factors)."""
    sets = planes[np.array(list(combinations(range(len(planes)), size)), dtype=int).reshape(-1, size)]
    return sets[np.linalg.svd(sets[:, :, 1:], compute_uv=False)[:, -1] > 1e-9] if len(sets) else sets


def _best_turn(planes, fine):
    """Of random rotations, the one whose slices cut every plane and edge most squarely."""
    factors, rng = planes.shape[1] - 1, np.random.default_rng(fine)
    turns = np.linalg.qr(rng.normal(size=(200, factors, factors)))[0]
    squareness = np.ones(len(turns))
    for size in range(1, factors):
        spans = np.linalg.qr(_meetings(planes, size)[:, :, 1:].swapaxes(1, 2))[0].swapaxes(1, 2)
        volumes = np.abs(np.linalg.det(spans[None] @ turns[:, None, :, -size:]))
        squareness = np.minimum(squareness, volumes.min(axis=1, initial=1.0))
    return turns[squareness.argmax()]


def on_few_factors(option, law, fine):
    """With no own noise. Each axis is cut at the vertices of its slice; the last is integrated exactly."""
    law = law._replace(common=law.common @ _best_turn(_planes(option, law), fine))
    planes, factors = _planes(option, law), law.common.shape[1]
    reach = REACH + np.abs(law.common).max()
    points, weights = np.ones((1, 1)), np.ones(1)  # a leading 1 multiplies the offsets
    for axis in range(1, factors + 1):
        sets = _meetings(planes, factors + 1 - axis)
        cuts = -points @ np.linalg.solve(sets[:, :, axis:], sets[:, :, :axis])[:, 0].T
        regular = np.linspace(-reach, reach, 2 if axis == factors else (0, 0, 50, 12)[factors] + 2 * fine)
        edges = np.sort(np.hstack([np.clip(cuts, -reach, reach), np.tile(regular, (len(points), 1))]))
        if axis < factors:
            nodes, rule = gauss(edges, 8)
            weights = (weights[:, None] * rule * bell(nodes)).ravel()
            points = np.column_stack([np.repeat(points, nodes.shape[1], axis=0), nodes.ravel()])
            points, weights = points[weights > 1e-19], weights[weights > 1e-19]
    starts, rises = np.column_stack([law.means, law.common[:, :-1]]) @ points.T, law.common[:, -1]
    low, high = edges[:, :-1], edges[:, 1:]
    asset, amount, cash = _payments(option, law, starts[:, :, None] + rises[:, None, None] * (low + high) / 2)
    rise = rises[asset]
    forward = np.exp(np.take_along_axis(starts.T, asset, 1) + rise**2 / 2)
    paid = amount * forward * (ndtr(high - rise) - ndtr(low - rise)) + cash * (ndtr(high) - ndtr(low))
    return weights @ paid.sum(axis=1)


def basket_of_two(option, law, fine):
    """Black's formula in the second asset, given the first."""
    triangle = np.linalg.cholesky(law.common @ law.common.T + np.diag(law.own**2))
    (scores,), rule = trapezoid((0.02, 0.01)[fine], 1)
    logs = (law.means + np.log(option["weights"]))[:, None] + triangle[:, :1] * (scores + triangle[0, 0] / 2)
    rule = rule * np.exp(-scores * triangle[0, 0] / 2 - triangle[0, 0] ** 2 / 8)
    first, own, sign = np.exp(logs[0]), triangle[1, 1], 1 if option["right"] == "call" else -1
    d2 = (logs[1] - np.log(np.maximum(option["strike"] - first, 1e-300))) / own
    chance, second = ndtr(sign * d2), np.exp(logs[1] + own**2 / 2) * ndtr(sign * (d2 + own))
    gearing, cash = _gearing_and_cash(option)
    return (gearing * (first * chance + second) + cash * chance) @ rule
