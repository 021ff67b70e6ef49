"""What it costs a fit to miss a quote. Distances are in volatility, over half the quote's spread.

Within the spread, the mid pulls gently. Near its edge a wall rises. Both level off as logarithms, so that a quote
which no smooth curve can hold is given up rather than chased.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from kernels.arrays import Flags, Floats
from kernels.calibration.cubics import cubic_weights
from kernels.calibration.smile import Smile

MID_COST, MID_WIDTH = 2.0, 2.0
WALL_COST, WALL_WIDTH = 9.0, 0.3
WALL = 0.85  # from the spread's centre. What lies beyond is the margin for the fit's own discretisation
LEAST_HALF_SPREAD = 1e-4  # for a quote that has none, on the smoothest of smiles
NOISE_WIDTHS = 4.0  # times the median distance of such a quote from its neighbours' curve: near 2.7 deviations
NOISE_WINDOW = 31  # quotes
NEIGHBOURS = np.array([-2, -1, 1, 2])


class Bands(NamedTuple):
    """Each is (quotes,)."""

    mid: Floats
    centre: Floats
    half_spread: Floats

    def holds(self, volatilities: Floats) -> Flags:
        return np.abs(volatilities - self.centre) < self.half_spread

    def _distances(self, volatilities: Floats) -> tuple[Floats, Floats]:
        """From the mid, and into the wall, each over its width."""
        from_centre = (volatilities - self.centre) / self.half_spread
        into_wall = from_centre - np.clip(from_centre, -WALL, WALL)
        return (volatilities - self.mid) / (MID_WIDTH * self.half_spread), into_wall / WALL_WIDTH

    def cost(self, volatilities: Floats) -> float:
        from_mid, into_wall = self._distances(volatilities)
        return float(MID_COST * np.log1p(from_mid**2).sum() + WALL_COST * np.log1p(into_wall**2).sum())

    def parabolas(self, volatilities: Floats) -> tuple[Floats, Floats]:
        """Half the slope of each quote's cost, and half the curvature that reweighted least squares gives it."""
        from_mid, into_wall = self._distances(volatilities)
        of_mid = MID_COST / MID_WIDTH / (1 + from_mid**2)
        of_wall = WALL_COST / WALL_WIDTH / (1 + into_wall**2) * (into_wall != 0)
        slopes, curvatures = of_mid * from_mid + of_wall * into_wall, of_mid / MID_WIDTH + of_wall / WALL_WIDTH
        return slopes / self.half_spread, curvatures / self.half_spread**2


def bands_of(smiles: Sequence[Smile]) -> Bands:
    bid, mid, ask = (np.concatenate([getattr(smile, side) for smile in smiles]) for side in ("bid", "mid", "ask"))
    return Bands(mid, (bid + ask) / 2, (ask - bid) / 2)


def _noise(smile: Smile) -> Floats:
    """Each inner quote's distance from the cubic through its neighbours, scaled to what its own noise would give."""
    k, first = np.unique(smile.moneyness, return_index=True)
    inner, volatilities = np.arange(2, k.size - 2), smile.mid[first]
    weights = cubic_weights(k[inner[:, None] + NEIGHBOURS], k[inner])
    misses = volatilities[inner] - (weights * volatilities[inner[:, None] + NEIGHBOURS]).sum(axis=1)
    return np.abs(misses) / np.sqrt(1 + np.square(weights).sum(axis=1))


def _half_spreads(smile: Smile, noise: Floats, typical: float) -> Floats:
    """Rounding a price to its tick moves a far wing's volatility much more than the rest, as a dense smile shows."""
    if noise.size < NOISE_WINDOW:
        return np.full(smile.mid.size, typical)
    local = NOISE_WIDTHS * median_filter(noise, NOISE_WINDOW, mode="reflect")
    return np.maximum(np.interp(smile.moneyness, np.unique(smile.moneyness)[2:-2], local), typical)


def with_spreads(smiles: Sequence[Smile]) -> list[Smile]:
    """Quotes that have no spread get one as wide as their noise: the same for all, unless it is plainly larger."""
    noises = {k: _noise(smile) for k, smile in enumerate(smiles) if (smile.bid == smile.ask).any()}
    typical = max(NOISE_WIDTHS * float(np.median(np.concatenate([[0.0], *noises.values()]))), LEAST_HALF_SPREAD)
    widened = list(smiles)
    for k, noise in noises.items():
        smile = smiles[k]
        half = np.where(smile.bid == smile.ask, _half_spreads(smile, noise, typical), 0.0)
        widened[k] = smile._replace(bid=np.maximum(smile.bid - half, 0.0), ask=smile.ask + half)
    return widened
