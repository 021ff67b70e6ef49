"""A chain's quotes that can be priced, by expiry and strike, and the reasons why the others cannot be fitted."""

from itertools import pairwise

import numpy as np

from kernels.arrays import Flags, Integers
from schemas.limits import LARGEST_AMOUNT, MAX_PILLARS, MAX_VOLATILITY, MAX_YEARS, SMALLEST_PRICE
from schemas.problem import RefusedError
from workers.calibration.chain import Chain

SHORTEST = 1 / (365 * 24 * 60)  # years: a minute


class Reasons:
    """Why each of some quotes is left out. The first reason given stands."""

    def __init__(self, count: int) -> None:
        self.texts, self.is_kept = np.full(count, None, object), np.ones(count, bool)

    def add(self, where: Flags | Integers | list[int], reason: str) -> None:
        is_new = np.zeros_like(self.is_kept)
        is_new[where] = self.is_kept[where]
        self.texts[is_new], self.is_kept[is_new] = reason, False

    def copy(self) -> "Reasons":
        made = Reasons(0)
        made.texts, made.is_kept = self.texts.copy(), self.is_kept.copy()
        return made


def _unpriced(chain: Chain) -> Reasons:
    """The quotes whose contracts cannot even be priced."""
    quotes, reasons = chain.quotes, Reasons(chain.quotes.years.size)
    for index, reason in chain.left_out.items():
        reasons.texts[index], reasons.is_kept[index] = reason, False
    reasons.add(quotes.years < SHORTEST, "has expired")
    reasons.add(~(quotes.years <= MAX_YEARS), f"has no maturity within {MAX_YEARS:g} years")
    reasons.add(~((quotes.strike >= SMALLEST_PRICE) & (quotes.strike <= LARGEST_AMOUNT)), "has no strike above 0")
    return reasons


class Board:
    """Each array is (quotes,) unless it says otherwise. A quote with one price has it as its bid, mid and ask."""

    def __init__(self, chain: Chain) -> None:
        quotes, self.unpriced = chain.quotes, _unpriced(chain)
        kept = np.flatnonzero(self.unpriced.is_kept)
        self.index = kept[np.lexsort((quotes.strike[kept], quotes.years[kept]))]  # in the chain
        self.years, self.sign, self.strike, bid, ask, price, volatility = (one[self.index] for one in quotes[:-1])
        self.is_american = quotes.is_american[self.index]
        self.maturities, firsts, self.expiry = np.unique(self.years, return_index=True, return_inverse=True)
        if self.maturities.size > MAX_PILLARS:
            raise RefusedError("quotes", f"have {self.maturities.size:,} maturities; a chain may have {MAX_PILLARS:,}")
        self.by_expiry = [slice(*ends) for ends in pairwise([*firsts.tolist(), self.index.size])]
        self.has_spread = (bid > 0) | (ask > 0)
        self.bid, self.ask = (np.where(self.has_spread, side, price) for side in (np.nan_to_num(bid), ask))
        self.mid = (self.bid + self.ask) / 2
        self.volatility = np.where(self.has_spread | (price > 0), np.nan, volatility)
        self.has_volatility = (self.volatility > 0) & (self.volatility <= MAX_VOLATILITY)
        self.reasons = self._faults()

    def _faults(self) -> Reasons:
        reasons, has_premium = Reasons(self.index.size), ~self.has_volatility
        reasons.add(self.volatility > MAX_VOLATILITY, f"has a volatility above {MAX_VOLATILITY:g}; 0.2 means 20 %")
        reasons.add(has_premium & ~self.has_spread & ~(self.mid > 0), "has no bid and ask, price or volatility")
        reasons.add(has_premium & np.isnan(self.sign), "has a premium but no right")
        reasons.add(has_premium & ~(self.bid > 0), "has no bid")
        reasons.add(has_premium & ~(self.ask > 0), "has no ask")
        reasons.add(self.bid > self.ask, "is crossed: its bid is above its ask")
        return reasons

    def twins(self) -> tuple[Integers, Integers]:
        """The sound calls and puts that share an expiry and a strike: the places of each, (pairs,)."""
        sound = np.flatnonzero(self.reasons.is_kept & ~self.has_volatility)
        sound = sound[np.lexsort((self.sign[sound], self.strike[sound], self.expiry[sound]))]
        puts, calls = sound[:-1], sound[1:]
        are_alike = (self.expiry[puts] == self.expiry[calls]) & (self.strike[puts] == self.strike[calls])
        are_twins = are_alike & (self.sign[puts] < self.sign[calls])
        return calls[are_twins], puts[are_twins]
