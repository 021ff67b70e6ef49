"""An option chain as a calibration takes it, and what it finds for each quote."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from kernels.arrays import Flags, Floats
from schemas.curves import Curve, Dividend
from schemas.problem import RefusedError

LISTED_REASONS = 3


class ChainTerms(NamedTuple):
    """What holds for a whole chain. Times are years from the valuation date, and None is left to put-call parity."""

    spot: float | None = None
    rate: float | Curve | None = None
    dividend_yield: float | Curve | None = None
    dividends: tuple[Dividend, ...] = ()
    is_future: bool = False  # whether the spot is a futures price, which has no carry
    valuation_date: str | None = None


class ChainQuotes(NamedTuple):
    """Each is (quotes,), with NaN for what a quote lacks. Premiums are in the strike's units."""

    years: Floats
    sign: Floats  # 1 for a call and -1 for a put; NaN for a volatility that has no right
    strike: Floats
    bid: Floats  # 0 where no one bids
    ask: Floats
    price: Floats  # counts only where there is neither a bid nor an ask
    volatility: Floats  # counts only where there is no premium at all
    is_american: Flags


class Chain(NamedTuple):
    """One underlying's quotes, in the order in which they came."""

    terms: ChainTerms
    quotes: ChainQuotes
    expiries: dict[float, str]  # the date or timestamp of each maturity that was given as one
    left_out: dict[int, str]  # by a quote's index, why its reader set it aside; its numbers may be anything
    warnings: list[str]


class QuoteFits(NamedTuple):
    """Each is (quotes,), with NaN for what could not be found."""

    sign: Floats  # the quote's own, or the out-of-the-money one for a volatility that had no right
    bid_volatility: Floats
    ask_volatility: Floats
    quote_volatility: Floats  # of the mid or the price
    model_volatility: Floats
    model_price: Floats
    model_error: Floats  # of the model's price
    inside: Floats  # 1 or 0; NaN where a quote has no ask
    left_out: list[str | None]  # why it was not fitted


def nothing_to_fit(reasons: Iterable[str | None]) -> RefusedError:
    """From why each quote was left out."""
    counts = Counter(filter(None, reasons))
    listed = "; ".join(f"{reason} ({count:,})" for reason, count in counts.most_common(LISTED_REASONS))
    return RefusedError("quotes", f"none of the {counts.total():,} can be used: {listed}")
