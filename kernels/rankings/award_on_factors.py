"""An award paid by the number beaten, where the peers share a few factors and each has noise of its own.

Given those factors and the company's own noise the peers are beaten independently, so the count has Poisson's binomial
distribution. What is left is a smooth integral in few dimensions, however many peers there are. The company's share is
the numeraire, and its price is drawn from above the strike only, as in Genz's transformation.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp

from kernels.arrays import Floats
from kernels.estimate import EPSILON
from kernels.multivariate_normal.orthants import FAR, density
from kernels.rankings import counts
from kernels.rankings.claims import COMPANY, Award, log_of
from kernels.rankings.common_factors import CommonFactors
from kernels.rankings.normals import Sensitivities

STEEPEST = 12.0  # of a peer's score in the factors; beyond it the integrand is all but a step
ALIGNED = 0.15  # the sine below which the company's return serves as the sharpest direction
SCORE_REACH = 12.0  # beyond it a chance is 0 or 1
NEGLIGIBLE_WEIGHT = 1e-14
POINT_COST = 32  # at most this, so that a batch fills the vector loops; with 500 peers it still fits the cache
NOISE_ULPS = 4.0


class Nodes(NamedTuple):
    scores: Floats  # (peers, points): a peer is beaten with the chance N(score)
    shares: Floats  # (points,): the forward, times the chances of being in the money and of every required peer
    net: Floats  # (points,): 1 - K / S
    company: Floats  # (points,): the company's standardised log price, under the risk-neutral measure


def peer_slopes(award: Award, factors: CommonFactors) -> tuple[Floats, Floats, Floats] | None:
    """The company's loadings on the factors and its noise, each open peer's score's, and that peer's own deviation."""
    peers = award.event.plus[award.event.plus != COMPANY]
    company = np.append(factors.common[COMPANY], factors.own[COMPANY])
    differences, own = company - np.pad(factors.common[peers], ((0, 0), (0, 1))), factors.own[peers]
    if peers.size == 0 or (np.linalg.norm(differences, axis=1) >= STEEPEST * own).any():
        return None
    return company, differences / own[:, None], own


def _axes(company: Floats, slopes: Floats, has_strike: bool) -> tuple[Floats, int]:
    """Axes, the sharpest direction first, and the last one that moves the company if the strike matters."""
    principal = np.linalg.eigh(slopes.T @ slopes)[1][:, ::-1]
    if not has_strike:
        return principal, 0
    sharpest = principal[:, 0]
    is_aligned = np.linalg.norm(company - (company @ sharpest) * sharpest) < ALIGNED * np.linalg.norm(company)
    leading = [company] if is_aligned else [sharpest, company]
    axes = np.linalg.qr(np.column_stack([*leading, principal]))[0]
    return axes * np.where(company @ axes < 0, -1.0, 1.0), len(leading) - 1


class AwardOnFactors:
    offset = 0.0

    def __init__(self, award: Award, company: Floats, slopes: Floats, own: Floats) -> None:
        event, means = award.event, award.variables.means
        is_peer = event.plus != COMPANY
        self._peers, self._own, self._variables = event.plus[is_peer], own, means.size
        self._required, self._factors = event.bonus.required[is_peer], event.bonus.factors
        self._has_strike = not is_peer.all()
        axes, self._struck_axis = _axes(company, slopes, self._has_strike)
        self._company, self._slopes = company @ axes, slopes @ axes
        self._deviation = float(np.linalg.norm(company))
        self._centres = means[self._peers] / own + slopes @ company
        self._log_moneyness = log_of(award.strike) - means[COMPANY] - self._deviation**2
        self._forward = award.variables.expected_exponential(COMPANY)
        self.dimensions, self.cost = company.size, POINT_COST + own.size
        self.noise = NOISE_ULPS * EPSILON * self._forward * event.bonus.highest * np.sqrt(own.size)

    def _nodes(self, points: Floats) -> Nodes:
        z, log_chance = points.T.copy(), np.zeros(len(points))
        if self._has_strike:
            axis = self._struck_axis
            lowest = (self._log_moneyness - self._company[:axis] @ z[:axis]) / self._company[axis]
            log_chance = log_ndtr(-np.clip(lowest, -FAR, FAR))
            z[axis] = -ndtri_exp(log_chance + log_ndtr(-z[axis]))
        scores = np.clip(self._centres[:, None] + self._slopes @ z, -SCORE_REACH, SCORE_REACH)
        shares = self._forward * np.exp(log_chance) * ndtr(scores[self._required]).prod(axis=0)
        rise = self._company @ z
        net = -np.expm1(np.minimum(self._log_moneyness - rise, 0.0))
        return Nodes(scores, shares, net, rise / (self._deviation or 1.0) + self._deviation)

    def __call__(self, points: Floats) -> Floats:
        nodes = self._nodes(points)
        return nodes.shares * nodes.net * (self._factors @ counts.distribution(ndtr(nodes.scores[~self._required])))

    def sensitivities(self, batches: Iterable[tuple[Floats, Floats]]) -> Sensitivities:
        """On a grid's (points, weights)."""
        required, free, size = self._required, ~self._required, self._own.size
        value = shares = moment = 0.0
        first, with_company, diagonal = np.zeros((3, size))
        mixed, pairs = np.zeros((int(required.sum()), size)), np.zeros((int(free.sum()),) * 2)
        for points, weights in batches:
            matters = np.abs(weights) > NEGLIGIBLE_WEIGHT
            nodes = self._nodes(points[matters])
            gross = weights[matters] * nodes.shares
            paid, chances, rates = gross * nodes.net, ndtr(nodes.scores), density(nodes.scores) / self._own[:, None]
            masses = counts.distribution(chances[free])
            bonus, hazards = self._factors @ masses, rates[required] / chances[required]
            slopes = np.empty(rates.shape)
            slopes[required] = hazards * bonus
            slopes[free] = rates[free] * counts.derivatives(
                chances[free], masses, self._factors, rates[free], paid, pairs
            )
            value, shares, moment = value + paid @ bonus, shares + gross @ bonus, moment + gross * nodes.company @ bonus
            first, with_company = first + slopes @ paid, with_company + slopes @ gross
            diagonal -= (slopes * nodes.scores) @ paid / self._own
            mixed += (hazards * paid) @ slopes.T

        among_peers = np.zeros((size, size))
        among_peers[np.ix_(free, free)] = pairs + pairs.T
        among_peers[required], among_peers[:, required] = mixed, mixed.T
        np.fill_diagonal(among_peers, diagonal)
        gradient, hessian = np.zeros(self._variables), np.zeros((self._variables, self._variables))
        gradient[COMPANY], gradient[self._peers] = shares, first
        hessian[np.ix_(self._peers, self._peers)] = among_peers
        hessian[COMPANY, self._peers] = hessian[self._peers, COMPANY] = with_company
        hessian[COMPANY, COMPANY] = shares
        if self._has_strike:  # the density at the strike, by Stein's lemma along the company's return
            covariances = self._own * (self._slopes @ self._company)
            hessian[COMPANY, COMPANY] = (moment - with_company @ covariances / self._deviation) / self._deviation
        return Sensitivities(float(value), gradient, hessian)
