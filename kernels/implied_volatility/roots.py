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


class Sample(NamedTuple):
    volatility: float
    miss: float  # the price less the quote
    error: float

    @property
    def side(self) -> int:
        """1 if the price is surely above the quote, -1 if surely below, and otherwise 0."""
        return (self.miss > self.error) - (self.miss < -self.error)


class Root(NamedTuple):
    volatility: float
    low: float
    high: float

    @property
    def error(self) -> float:
        return max(self.volatility - self.low, self.high - self.volatility) + 2 * EPSILON * self.high


class Problem(NamedTuple):
    price: Callable[[float, float], Estimate]  # at a volatility, to an accuracy that it may fail to reach
    quote: float
    highest: float  # volatility
    tolerance: float  # in the volatility
    coarsest: float  # the accuracies to ask of a price
    finest: float

    def sample(self, volatility: float, accuracy: float = math.inf, enough: float = 0.0) -> Sample:
        """The price is refined until it can be told from the quote, or is known to within `enough`."""
        enough = max(enough, self.finest)
        accuracy = max(min(accuracy, self.coarsest), enough)
        while True:
            value, error, _ = self.price(volatility, accuracy)
            found = Sample(volatility, value - self.quote, error)
            if found.side or error <= enough or not error <= accuracy:
                return found
            accuracy = max(min(accuracy, error) / TIGHTENING, enough)


def _edge(problem: Problem, centre: float, limit: float, accuracy: float) -> float:
    """The nearest volatility on the way to the limit whose price is surely not the quote; failing that, the limit."""
    way, far = math.copysign(1.0, limit - centre), abs(limit - centre)
    near = max(problem.tolerance / (1.1 if centre else 1.1 * EDGE_RATIO), 4 * EPSILON * centre)
    if near >= far:
        return limit
    if centre and problem.sample(centre + way * near, accuracy).side:
        return centre + way * near
    while far > EDGE_RATIO * near:
        # Small volatilities are slow to price, so a stretch that begins at 0 is approached from above.
        distance = max(math.sqrt(near * far), 0.0 if centre else far / DESCENT)
        # The tolerance is missed by now, and a coarser price serves the further out it is.
        enough = min(problem.finest * distance / problem.tolerance, EDGE_SHARE * problem.coarsest)
        is_sure = problem.sample(centre + way * distance, enough=enough).side
        near, far = (near, distance) if is_sure else (distance, far)
    return centre + way * far


def around(problem: Problem, centre: float, low: float, high: float, accuracy: float = math.inf) -> Root:
    """The root at a volatility whose price cannot be told from the quote."""
    return Root(centre, _edge(problem, centre, low, accuracy), _edge(problem, centre, high, accuracy))


def between(problem: Problem, low: Sample, high: Sample) -> Root:
    """The root between samples on either side of the quote: secant steps, and bisection where they are slow."""
    latest, other = sorted((low, high), key=lambda sample: abs(sample.miss))
    slope = (other.miss - latest.miss) / (other.volatility - latest.volatility)
    widths, tolerance = [math.inf] * SLOW_STEPS, problem.tolerance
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
        found = problem.sample(guess, abs(slope) * STEP_SHARE * step * min(10 * step / guess, 1.0), enough)
        if abs(found.miss - latest.miss) > CLEAR_SLOPE * (found.error + latest.error):
            slope = (found.miss - latest.miss) / (guess - latest.volatility)
        if not found.side:
            return around(problem, guess, low.volatility, high.volatility, 2 * enough)
        latest = found
        low, high = (found, high) if found.side == low.side else (low, found)
    share = low.miss / (low.miss - high.miss)
    return Root(low.volatility + share * (high.volatility - low.volatility), low.volatility, high.volatility)


def rising_root(problem: Problem, start: float) -> Root | None:
    """For a price that never falls as the volatility rises. Where many volatilities give the quote, the lowest."""
    latest, stride = problem.sample(min(start, problem.highest)), FIRST_STRIDE
    low, high = 0.0, problem.highest
    while latest.side:
        if latest.volatility == (0.0 if latest.side > 0 else problem.highest):
            return None
        if latest.side > 0:
            # Small volatilities are slow to price and 0 is not, so see whether the quote is in reach at all.
            is_far = stride > LONGEST_STRIDE or (stride > DOUBTFUL_STRIDE and problem.sample(0.0).side >= 0)
            high, following = latest.volatility, 0.0 if is_far else latest.volatility / stride
        else:
            low, following = latest.volatility, min(latest.volatility * stride, problem.highest)
        earlier, latest, stride = latest, problem.sample(following), stride**2
        if latest.side == -earlier.side:
            return between(problem, *sorted((earlier, latest)))
    root = around(problem, latest.volatility, low, high)
    return root._replace(volatility=0.0) if root.low == 0 and not problem.sample(0.0).side else root
