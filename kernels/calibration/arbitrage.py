"""The fewest quotes to leave out so that the rest admit no static arbitrage (Davis and Hobson 2007).

In x = strike / forward, a call over the discounted forward is convex, falls from 1 at x = 0, and rises with the
maturity. So it lies below the convex hull of its own expiry's asks and of all later ones, and a bid above that hull
can be sold against two asks at a profit. If no bid is, the hulls themselves are prices within every spread.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from kernels.arrays import Floats, Integers
from kernels.calibration.smile import Smile
from kernels.calibration.time_values import time_values

ROUNDING = 1e-12  # of the forward
NO_QUOTE = -1  # the number of the point (0, 1)


class Arbitrage(NamedTuple):
    """The quotes to leave out, numbered through all the smiles in turn."""

    across_strikes: list[int]
    across_expiries: list[int]


class _Calls(NamedTuple):
    """By ascending strike. A quote of a later expiry only caps the price, so it has a bid of 0 and no volatility."""

    number: Integers
    x: Floats
    bid: Floats
    ask: Floats
    volatility: Floats

    def some(self, chosen: Integers) -> "_Calls":
        return _Calls._make(column[chosen] for column in self)

    def without(self, place: int) -> "_Calls":
        return self.some(np.delete(np.arange(self.x.size), place))

    def joined(self, other: "_Calls") -> "_Calls":
        both = _Calls._make(map(np.concatenate, zip(self, other, strict=True)))
        return both.some(np.lexsort((both.ask, both.x)))

    def corners(self) -> Integers:
        """Of the asks' hull, up to the cheapest. Its slopes are the isotonic regression of the asks' own."""
        cheapest = np.flatnonzero(np.diff(self.x[: self.ask.argmin() + 1], prepend=-1.0) > ROUNDING)
        widths = np.diff(self.x[cheapest])
        return cheapest[isotonic_regression(np.diff(self.ask[cheapest]) / widths, weights=widths).blocks]

    def profits(self, corners: Integers) -> Floats:
        return self.bid - np.interp(self.x, self.x[corners], self.ask[corners]) - ROUNDING

    def badness(self) -> tuple[int, float]:
        """The bids above the hull; and, to break a tie, how much the smile's slope varies."""
        own = np.flatnonzero(np.isfinite(self.volatility))
        slopes = np.diff(self.volatility[own]) / (np.diff(np.log(self.x[own])) + ROUNDING)
        return int((self.profits(self.corners()) > 0).sum()), float(np.abs(np.diff(slopes)).sum())


_ASSET = _Calls(np.array([NO_QUOTE]), np.zeros(1), np.zeros(1), np.ones(1), np.full(1, np.nan))


def _calls_of(smile: Smile, first: int) -> _Calls:
    x, root = np.exp(smile.moneyness), np.sqrt(smile.years)
    bid, ask = (time_values(smile.moneyness, root * side) + np.maximum(1 - x, 0.0) for side in (smile.bid, smile.ask))
    return _Calls(first + np.arange(x.size), x, bid, ask, smile.mid)


def _cleaned(calls: _Calls, dropped: list[int], report: Callable[[], None]) -> _Calls:
    """Of the three quotes in the most profitable arbitrage, drops the one that mends most; and so on."""
    while (profits := calls.profits(corners := calls.corners())).max() > 0:
        sold = int(profits.argmax())
        beside = np.searchsorted(corners, sold)
        bought = [place for place in corners[beside - 1 : beside + 1] if calls.number[place] != NO_QUOTE]
        culprit = min([sold, *bought], key=lambda place: calls.without(place).badness())
        dropped.append(int(calls.number[culprit]))
        calls = calls.without(culprit)
        report()
    return calls


def find_arbitrage(smiles: Sequence[Smile], report: Callable[[], None]) -> Arbitrage:
    """The smiles are by ascending maturity. The choice is greedy, so it may leave out a few more than it must."""
    found, later = Arbitrage([], []), _ASSET
    firsts = np.cumsum([0, *(smile.mid.size for smile in smiles)])
    for smile, first in zip(smiles[::-1], firsts[-2::-1], strict=True):
        own = _cleaned(_ASSET.joined(_calls_of(smile, first)), found.across_strikes, report)
        both = _cleaned(later.joined(own.without(0)), found.across_expiries, report)
        later = both.some(both.corners())
        later = later._replace(bid=np.zeros(later.x.size), volatility=np.full(later.x.size, np.nan))
    return found
