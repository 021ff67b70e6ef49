"""The volatility at which a price, known only within an error, meets a quote.

A root is reported with the distance to volatilities whose prices are surely not the quote, so its error
rests on the prices' errors alone, and on no estimate of vega.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from kernels.estimate import EPSILON, Estimate

TIGHTENING = 20.0  # of a price's accuracy, when it cannot yet be told from the quote
STEP_SHARE = 0.02  # of the last step: how well the next price must fix the volatility
TOLERANCE_SHARE = 0.15  # the same, of the tolerance, at the end
CLEAR_SLOPE = 4.0  # two prices give a slope if they differ by this many times their errors
FIRST_STRIDE = 1.1  # a factor, squared at each step, in the search for a bracket
DOUBTFUL_STRIDE, LONGEST_STRIDE = 1.3, 30.0
MOST_STEPS = 80
SLOW_STEPS = 3  # secant steps that may fail to halve the bracket
EDGE_RATIO = 1.5  # how closely the end of a flat stretch is located
EDGE_SHARE = 0.03  # of the coarsest accuracy, for the prices that locate it
DESCENT = 4.0


class Trial(NamedTuple):
    """The price at one volatility, measured from the quote."""

    volatility: float
    miss: float  # the price less the quote
    error: float

    @property
    def side(self) -> int:
        """1 if the price is surely above the quote, -1 if surely below, and otherwise 0."""
        return int(self.miss > self.error) - int(self.miss < -self.error)


class Root(NamedTuple):
    """A volatility that gives the quote, between two that surely do not."""

    volatility: float
    low: float
    high: float

    @property
    def error(self) -> float:
        return max(self.volatility - self.low, self.high - self.volatility) + 2 * EPSILON * self.high


class RootSearch(NamedTuple):
    """A price as a function of the volatility, the quote that it should meet, and how closely."""

    price: Callable[[float, float], Estimate]  # at a volatility, to an accuracy that it may fail to reach
    quote: float
    highest: float  # volatility
    tolerance: float  # in the volatility
    coarsest: float  # the accuracies to ask of a price
    finest: float

    def sample(self, volatility: float, accuracy: float = math.inf, enough: float = 0.0) -> Trial:
        """The price is refined until it can be told from the quote, or is known to within `enough`."""
        enough = max(enough, self.finest)
        accuracy = max(min(accuracy, self.coarsest), enough)
        while True:
            price = self.price(volatility, accuracy)
            found, error = Trial(volatility, price.value - self.quote, price.error), price.error
            if found.side or error <= enough or not error <= accuracy:
                return found
            accuracy = max(min(accuracy, error) / TIGHTENING, enough)


def _edge(search: RootSearch, centre: float, limit: float, accuracy: float) -> float:
    """The nearest volatility on the way to the limit whose price is surely not the quote; failing that, the limit."""
    way, far = math.copysign(1.0, limit - centre), abs(limit - centre)
    near = max(search.tolerance / (1.1 if centre else 1.1 * EDGE_RATIO), 4 * EPSILON * centre)
    if near >= far:
        return limit
    if centre and search.sample(centre + way * near, accuracy).side:
        return centre + way * near
    while far > EDGE_RATIO * near:
        # Small volatilities are slow to price, so a stretch that begins at 0 is approached from above.
        distance = max(math.sqrt(near * far), 0.0 if centre else far / DESCENT)
        # The tolerance is missed by now, and a coarser price serves the further out it is.
        enough = min(search.finest * distance / search.tolerance, EDGE_SHARE * search.coarsest)
        is_sure = search.sample(centre + way * distance, enough=enough).side
        near, far = (near, distance) if is_sure else (distance, far)
    return centre + way * far


def around(search: RootSearch, centre: float, low: float, high: float, accuracy: float = math.inf) -> Root:
    """The root at a volatility whose price cannot be told from the quote."""
    return Root(centre, _edge(search, centre, low, accuracy), _edge(search, centre, high, accuracy))


def between(search: RootSearch, low: Trial, high: Trial) -> Root:
    """The root between samples on either side of the quote: secant steps, and bisection where they are slow."""
    latest, other = sorted((low, high), key=lambda sample: abs(sample.miss))
    slope = (other.miss - latest.miss) / (other.volatility - latest.volatility)
    widths, tolerance = [math.inf] * SLOW_STEPS, search.tolerance
    for _ in range(MOST_STEPS):
        width, guess = high.volatility - low.volatility, latest.volatility - latest.miss / slope
        margin = max(tolerance, 4 * EPSILON * high.volatility)
        if width <= margin:
            break
        if not low.volatility <= guess <= high.volatility or width > widths[-SLOW_STEPS] / 2:
            guess = low.volatility + width / 2
        # A step of half the tolerance at the least lands beyond a root that is nearer, and closes the bracket.
        guess = min(max(guess, low.volatility + margin / 2), high.volatility - margin / 2)
        widths.append(width)
        enough = abs(slope) * TOLERANCE_SHARE * tolerance
        step = abs(guess - latest.volatility)
        found = search.sample(guess, abs(slope) * STEP_SHARE * step * min(10 * step / guess, 1.0), enough)
        if abs(found.miss - latest.miss) > CLEAR_SLOPE * (found.error + latest.error):
            slope = (found.miss - latest.miss) / (guess - latest.volatility)
        if not found.side:
            return around(search, guess, low.volatility, high.volatility, 2 * enough)
        latest = found
        low, high = (found, high) if found.side == low.side else (low, found)
    share = low.miss / (low.miss - high.miss)
    return Root(low.volatility + share * (high.volatility - low.volatility), low.volatility, high.volatility)


def rising_root(search: RootSearch, start: float) -> Root | None:
    """For a price that never falls as the volatility rises. Where many volatilities give the quote, the lowest."""
    latest, stride = search.sample(min(start, search.highest)), FIRST_STRIDE
    low, high = 0.0, search.highest
    while latest.side:
        if latest.volatility == (0.0 if latest.side > 0 else search.highest):
            return None
        if latest.side > 0:
            # Small volatilities are slow to price and 0 is not, so see whether the quote is in reach at all.
            is_far = stride > LONGEST_STRIDE or (stride > DOUBTFUL_STRIDE and search.sample(0.0).side >= 0)
            high, following = latest.volatility, 0.0 if is_far else latest.volatility / stride
        else:
            low, following = latest.volatility, min(latest.volatility * stride, search.highest)
        earlier, latest, stride = latest, search.sample(following), stride**2
        if latest.side == -earlier.side:
            return between(search, *sorted((earlier, latest)))
    root = around(search, latest.volatility, low, high)
    return root._replace(volatility=0.0) if root.low == 0 and not search.sample(0.0).side else root
