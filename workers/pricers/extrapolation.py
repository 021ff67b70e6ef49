"""Warnings for an option that lies beyond the quotes that its model was fitted to, or beyond its market's date.

None holds a semicolon, which parts a row's warnings in a table.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from kernels.arrays import Flags, Floats
from schemas.quoted import QuotedRange
from schemas.request import PriceRequest
from schemas.times import SAME_TIME

SAME_EXPIRY = 1 / 365 - SAME_TIME  # years: an expiry's date and its timestamp are less than a day apart
SAME_STRIKE = 1e-9  # relative
UNSEEN = "so the model is extrapolated, which the error does not cover"
Warned = Iterator[tuple[str, Flags]]  # each warning, with the options that get it


def _beyond_strikes(quoted: QuotedRange, maturities: Floats, levels: Mapping[str, Floats]) -> Warned:
    """The range is the widest of the expiries on either side of a maturity, and of any that may be that maturity."""
    times = np.array(quoted.times)
    before = times.searchsorted(maturities + SAME_TIME, "right") - 1
    after = times.searchsorted(maturities - SAME_TIME) + 1
    firsts = np.minimum(before, times.searchsorted(maturities - SAME_EXPIRY)).clip(0)
    ends = np.maximum(after, times.searchsorted(maturities + SAME_EXPIRY, "right"))
    for first, end in sorted(set(zip(firsts.tolist(), ends.tolist(), strict=True))):
        low, high = min(quoted.lowest[first:end]), max(quoted.highest[first:end])
        is_near = (firsts == first) & (ends == end) & (maturities > 0)
        for field, level in levels.items():
            is_outside = is_near & ((level < low * (1 - SAME_STRIKE)) | (level > high * (1 + SAME_STRIKE)))
            strikes = f"{low:g} to {high:g}"
            yield f"option.{field} is beyond the strikes quoted near its maturity, {strikes}, {UNSEEN}", is_outside


def has_market_limits(request: PriceRequest) -> bool:
    return bool(request.rolled_from) or request.model.fitted_until() < np.inf


def warned_among(request: PriceRequest, maturities: Floats, levels: Mapping[str, Floats]) -> Warned:
    """For the request's option at other maturities and price levels, each (options,)."""
    if request.rolled_from:
        kept = "its curves, dividends and smile keep their dates, and its spot has not moved"
        yield f"the valuation date is not the market's, {request.rolled_from}: {kept}", maturities >= 0
    last = request.model.fitted_until()
    late = f"option.maturity is beyond the last quoted expiry, at {last:.4g} years, {UNSEEN}"
    yield late, maturities > last + SAME_EXPIRY
    if quoted := request.model.quoted_strikes():
        yield from _beyond_strikes(quoted, maturities, levels)


def market_warnings(request: PriceRequest) -> list[str]:
    if not has_market_limits(request):
        return []
    levels = {field: np.array([level]) for field, level in request.option.price_levels.items()}
    return [text for text, where in warned_among(request, np.array([request.option.maturity]), levels) if where[0]]
