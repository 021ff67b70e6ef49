"""A chain's spot, rates and yields. Those that it does not give are implied by put-call parity."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from kernels.arrays import Floats
from kernels.calibration.parity import ParityPairs, implied_forward, implied_interest, smoothed_interest
from kernels.timeline import TIE
from schemas.curves import Curve
from schemas.limits import MAX_GROWTH, MAX_RATE
from schemas.problem import RefusedError
from workers.calibration.board import Board
from workers.calibration.chain import ChainTerms
from workers.pricers.term_structures import TermStructure

DOUBT_OF_PRICE = 0.01  # relative, for a pair with no spread
DOUBT_OF_PREMIUM = 0.3  # relative: early exercise is valued by a model, and deep in the money it hides the forward
WITHIN_LIMIT = 0.95  # of the largest rate that a request may have
DIVIDEND_ROUNDS = 8
SHORTEST_CARRY = 0.05  # years: the yield to an earlier expiry is not extended to later ones
UNSURE_RATE, ODD_RATE = 0.01, 0.3  # a standard error and a size that get a warning
SURELY = 3.0  # standard errors
ODD_YIELD, ODD_GAP = 0.15, 0.005  # a spot is doubted if it takes this yield to cover this share of it
NO_PAIRS = "no call and put have premiums at one strike, so put-call parity cannot give"


class Forwards(NamedTuple):
    """The terms with nothing left out, and what they make of each expiry: (expiries,)."""

    terms: ChainTerms
    spot: float
    forward: Floats
    discount: Floats
    warnings: list[str]

    def fields(self) -> dict[str, Any]:
        """Those of a model."""
        terms = self.terms
        given = {"rate": terms.rate} | ({} if terms.is_future else {"dividend_yield": terms.dividend_yield})
        fields = {name: one.model_dump() if isinstance(one, Curve) else one for name, one in given.items()}
        dividends = {"dividends": [paid.model_dump() for paid in terms.dividends]} if terms.dividends else {}
        return {"spot": self.spot, **fields, **dividends} | ({"underlying": "future"} if terms.is_future else {})

    def yield_for_dividends(self, years: Floats) -> Curve:
        """What gives the same forwards with no cash dividends. Just after one, it may be beyond a request's limit."""
        rates = -np.log(self.discount * self.forward / self.spot) / years
        return Curve.model_construct(times=years.tolist(), values=rates.tolist())


def _most_rate(years: Floats) -> float:
    return WITHIN_LIMIT * min(MAX_RATE, MAX_GROWTH / float(years[-1]))


def _curve(years: Floats, totals: Floats) -> float | Curve:
    """From rate x time."""
    rates = np.clip(totals / years, -_most_rate(years), _most_rate(years)).tolist()
    return Curve(times=years.tolist(), values=rates) if len(set(rates)) > 1 else rates[0]


def _totals(given: float | Curve | None, years: Floats) -> Floats:
    return TermStructure(given or 0.0)(years)


def _pairs(board: Board, extras: Floats) -> list[ParityPairs]:
    calls, puts = board.twins()
    european, half_spread = board.mid - extras, (board.ask - board.bid) / 2
    half_spread = np.where(half_spread > 0, half_spread, DOUBT_OF_PRICE * board.mid)
    doubts = np.hypot(half_spread, DOUBT_OF_PREMIUM * extras)
    columns = board.strike[calls], european[calls] - european[puts], np.hypot(doubts[calls], doubts[puts])
    ends = np.searchsorted(board.expiry[calls], np.arange(1, board.maturities.size))
    return list(map(ParityPairs, *(np.split(column, ends) for column in columns)))


class _Parity:
    """Fills in the terms one at a time. Until then, `terms` stands for a rate and a yield of 0."""

    def __init__(self, board: Board, terms: ChainTerms, extras: Floats) -> None:
        self.years, self.given, self.terms, self.warnings = board.maturities, terms, terms, list[str]()
        self.pairs = _pairs(board, extras)
        self.paired = np.flatnonzero([pairs.strike.size for pairs in self.pairs])
        self.slope_rate = self.slope_error = 0.0  # at the last expiry that has a pair
        if terms.rate is None and self.paired.size:
            interest, errors = smoothed_interest(self.years, *np.array(list(map(implied_interest, self.pairs))).T)
            self.terms, last = terms._replace(rate=_curve(self.years, interest)), self.paired[-1]
            self.slope_rate, self.slope_error = interest[last] / self.years[last], errors[last] / self.years[last]
        discounts = np.exp(-_totals(self.terms.rate, self.years))
        quoted = np.array([implied_forward(self.pairs[k], discounts[k]) for k in self.paired])
        self.paired, self.quoted = self.paired[quoted > 0], quoted[quoted > 0]  # the forwards

    def carries(self, years: Floats) -> Floats:
        terms = self.terms
        return 0 * years if terms.is_future else _totals(terms.rate, years) - _totals(terms.dividend_yield, years)

    def dividends_due(self) -> Floats:
        """(expiries,): what the cash dividends up to each take off the spot."""
        times, amounts = np.reshape([(paid.time, paid.amount) for paid in self.terms.dividends], (-1, 2)).T
        return (times <= self.years[:, None] + TIE) @ (amounts * np.exp(-self.carries(times)))

    def _implied_spot(self) -> float:
        """The first forward, brought back to today. An unknown carry is that up to an expiry twice as far."""
        years = self.years[self.paired]
        spots = self.quoted * np.exp(-self.carries(years)) + self.dividends_due()[self.paired]
        later = np.searchsorted(years, 2 * years[0])
        if self.is_carry_given or later == years.size:
            return float(spots[0])
        return float(spots[0] * (spots[0] / spots[later]) ** (years[0] / (years[later] - years[0])))

    @property
    def is_carry_given(self) -> bool:
        return self.given.is_future or (self.given.rate is not None and self.given.dividend_yield is not None)

    def spot(self) -> float:
        given = self.given.spot
        if not self.paired.size:
            if given is None:
                raise RefusedError("spot", f"is required: {NO_PAIRS} it")
            return given
        implied = self._implied_spot()
        if given is None:
            self.warnings.append(f"the chain has no spot, so {implied:.7g} was implied by put-call parity; or set spot")
            return implied
        first, stripped = self.years[self.paired[0]], given - self.dividends_due()[self.paired[0]]
        if self.is_carry_given or stripped <= 0:
            return given
        gap = abs(np.log(self.quoted[0] / stripped))
        apart = f"the spot, {given:.7g}, is far from the first forward, {self.quoted[0]:.7g}"
        if gap > _most_rate(self.years) * first:
            self.warnings.append(f"{apart}; no yield can join them, so the model's spot is {implied:.7g}")
            return implied
        if gap > max(ODD_YIELD * first, ODD_GAP):
            self.warnings.append(f"{apart}; a large yield or dividend joins them, so check the spot")
        return given

    def stripped(self, spot: float) -> Floats:
        if (stripped := spot - self.dividends_due()).min() <= 0:
            raise RefusedError("dividends", f"are worth more than the spot, {spot:.7g}")
        return stripped

    def _carried_on(self, totals: Floats) -> float | Curve:
        """From rate x time at the expiries that have pairs. A few days' is mostly a stale spot, and stops there."""
        years = self.years[self.paired]
        if years[-1] < min(SHORTEST_CARRY, self.years[-1]):
            later = self.years[self.years > years[-1]]
            years, totals = np.append(years, later), np.append(totals, np.full(later.size, totals[-1]))
        return _curve(years, totals)

    def meet_forwards(self, spot: float) -> None:
        """By the yield, or by the rate if the yield is given. An expiry with no pair takes its neighbours' carry."""
        years, given = self.years[self.paired], self.given
        for _ in range(DIVIDEND_ROUNDS if given.dividends else 1):
            carries = np.log(self.quoted / self.stripped(spot)[self.paired])
            if given.dividend_yield is None:
                paid = self._carried_on(_totals(self.terms.rate, years) - carries)
                self.terms = self.terms._replace(dividend_yield=paid)
            else:
                self.terms = self.terms._replace(rate=self._carried_on(_totals(given.dividend_yield, years) + carries))

    def doubts_on_forwards(self, forwards: Floats) -> Iterator[str]:
        doubts = np.array([self.pairs[k].doubt.min() for k in self.paired])
        if (misses := np.abs(forwards[self.paired] - self.quoted) / doubts).max(initial=0.0) > 1:
            worst, hint = misses.argmax(), "; leave out dividend_yield, and it is implied"
            yield (
                f"put-call parity puts the forward at {self.years[self.paired[worst]]:.4g} years at "
                f"{self.quoted[worst]:.7g}, but the model's is {forwards[self.paired[worst]]:.7g}"
                + ("" if self.given.dividend_yield is None else hint)
            )
        names = ["rate"] if self.terms.is_future else ["rate", "dividend_yield"]
        if unknown := " and ".join(name for name in names if getattr(self.terms, name) is None):
            yield f"{NO_PAIRS} the {unknown}: 0 was assumed; or set {unknown}"
        elif self.paired.size and not self.is_carry_given and (last := self.years[self.paired[-1]]) < self.years[-1]:
            yield f"after {last:.4g} years {NO_PAIRS} the forwards, which were extrapolated"

    def doubts_on_rate(self) -> Iterator[str]:
        if self.given.rate is not None or not self.paired.size:
            return
        last = self.years[self.paired[-1:]]
        rate, is_forced = float((_totals(self.terms.rate, last) / last)[0]), self.given.dividend_yield is not None
        if abs(rate) > ODD_RATE:
            yield f"put-call parity gives a rate of {rate:.0%}; check the premiums' units, or set rate"
        elif is_forced and abs(rate - self.slope_rate) > UNSURE_RATE + SURELY * self.slope_error:
            yield (
                f"at this dividend_yield the forwards need a rate of {rate:.1%}, but the premiums are discounted at "
                f"{self.slope_rate:.1%}; leave out dividend_yield, and it is implied with any cost of borrowing"
            )
        elif not is_forced and self.slope_error > UNSURE_RATE:
            yield f"the quotes fix the rate only to about {self.slope_error:.1%}; set rate"


def implied_forwards(board: Board, terms: ChainTerms, extras: Floats) -> Forwards:
    """`extras` (quotes,) is what each premium holds beyond a European's on the same forward."""
    parity = _Parity(board, terms, extras)
    spot = parity.spot()
    if parity.paired.size and not parity.is_carry_given:
        parity.meet_forwards(spot)
    forwards = parity.stripped(spot) * np.exp(parity.carries(board.maturities))
    warnings = [*parity.warnings, *parity.doubts_on_forwards(forwards), *parity.doubts_on_rate()]
    found = parity.terms
    found = found._replace(rate=found.rate or 0.0, dividend_yield=found.dividend_yield or 0.0)
    return Forwards(found, spot, forwards, np.exp(-_totals(found.rate, board.maturities)), warnings)
