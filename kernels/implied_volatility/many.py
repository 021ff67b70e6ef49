"""The implied volatilities of many vanillas at once. Every array has one entry for each quote.

As for one quote, an error is the distance to volatilities whose prices, with their own errors, surely lie on either
side of the quote. It is infinite where no such pair was found.
"""

import math
from collections.abc import Callable

import numpy as np

from kernels.arrays import Floats, Integers
from kernels.closed_form.many import Vanillas, european_greeks, european_prices
from kernels.compiling import kernel
from kernels.estimate import EPSILON
from kernels.implied_volatility.black import implied_deviation

VEGA = 2  # its row among the Greeks
RESOLUTIONS = 4.0  # the distance at which a formula's price surely differs from the quote, in roundings over vega
SMALLEST_DEVIATION = 1e-5
MOST_STEPS = 30
BRACKET_SHARE = 0.5  # of the tolerance, on either side of a root
ACCURACY_SHARE = 0.1  # of the tolerance: what a price's error, and the secant's last step, may be worth
Prices = Callable[[Vanillas, Floats], tuple[Floats, Floats]]  # to these accuracies: the prices, and their errors


@kernel
def _deviations(sign: Floats, asset: Floats, cash: Floats, quotes: Floats, deviations: Floats) -> None:
    for k in range(quotes.size):
        found = implied_deviation(sign[k], asset[k], cash[k], quotes[k])
        deviations[k] = math.nan if found is None else found


def implied_deviations(sign: Floats, asset: Floats, cash: Floats, quotes: Floats) -> Floats:
    """sigma sqrt(T) in Black's formula, from the present values of the asset and the strike. NaN if there is none."""
    deviations = np.empty(quotes.size)
    _deviations(sign, asset, cash, quotes, deviations)
    return deviations


def present_values(options: Vanillas) -> tuple[Floats, Floats]:
    """Of the asset and of the strike, at maturity."""
    _, spot, strike, maturity, rate, dividend_yield, _ = options
    return spot * np.exp(-dividend_yield * maturity), strike * np.exp(-rate * maturity)


def some(options: Vanillas, chosen: Integers, volatility: Floats | None = None) -> Vanillas:
    taken = Vanillas(*(column[chosen] for column in options))
    return taken if volatility is None else taken._replace(volatility=volatility)


def _black_volatilities(options: Vanillas, quotes: Floats, highest: float) -> tuple[Integers, Vanillas]:
    """The quotes that Black's formula can meet, and their options at the volatilities that do."""
    deviations = implied_deviations(options.sign, *present_values(options), quotes)
    volatility = deviations / np.sqrt(options.maturity)
    met = np.flatnonzero((deviations > SMALLEST_DEVIATION) & (volatility < highest))
    return met, some(options, met, volatility[met])


def _bracketed(prices: Prices, options: Vanillas, quotes: Floats, distance: Floats, accuracy: Floats) -> Floats:
    """The distance, where it is an error."""
    is_sure = distance < options.volatility / 2
    distance = np.where(is_sure, distance, 0.0)
    for side in (-1.0, 1.0):
        price, error = prices(options._replace(volatility=options.volatility + side * distance), accuracy)
        is_sure &= side * (price - quotes) > error
    return np.where(is_sure, distance, np.inf)


def _spread(size: int, met: Integers, volatility: Floats, error: Floats) -> tuple[Floats, Floats]:
    all_volatilities, all_errors = np.full(size, np.nan), np.full(size, np.inf)
    all_volatilities[met], all_errors[met] = volatility, error
    return all_volatilities, all_errors


def european_volatilities(options: Vanillas, quotes: Floats, highest: float) -> tuple[Floats, Floats]:
    """The volatilities and their errors, which are those of rounding. The options' own volatilities are ignored."""
    met, found = _black_volatilities(options, quotes, highest)
    with np.errstate(divide="ignore", over="ignore"):
        distance = RESOLUTIONS * (european_prices(found)[1] / european_greeks(found)[VEGA] + EPSILON * found.volatility)
    error = _bracketed(lambda trial, _: european_prices(trial), found, quotes[met], distance, distance)
    return _spread(quotes.size, met, found.volatility, error)


def _secant(prices: Prices, options: Vanillas, quotes: Floats, close: Floats, highest: float) -> tuple[Floats, Floats]:
    """From the options' own volatilities, until a step is this small: the roots, and the slopes there.

    The first slope is the European's vega. A step that would leave the bracket halves it instead.
    """
    volatility, slope = options.volatility.copy(), european_greeks(options)[VEGA]
    low, high = SMALLEST_DEVIATION / np.sqrt(options.maturity), np.full(quotes.size, highest)
    last, last_miss = np.full((2, quotes.size), np.nan)
    at = np.arange(quotes.size)
    for _ in range(MOST_STEPS):
        if not at.size:
            break
        now = volatility[at]
        price, error = prices(some(options, at, now), close[at] * slope[at])
        miss = price - quotes[at]
        low[at], high[at] = np.where(miss < 0, now, low[at]), np.where(miss < 0, high[at], now)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            secant = (miss - last_miss[at]) / (now - last[at])
            slope[at] = np.where(secant > 0, secant, slope[at])
            step = now - miss / slope[at]
        is_inside = (low[at] <= step) & (step <= high[at]) & ~(secant <= 0)  # a flat stretch is the payoff's
        volatility[at] = np.where(is_inside, step, (low[at] + np.minimum(high[at], 2 * now)) / 2)
        last[at], last_miss[at] = now, miss
        at = at[(np.abs(volatility[at] - now) > close[at]) & np.isfinite(error)]
    return volatility, slope


def american_volatilities(
    prices: Prices, options: Vanillas, quotes: Floats, tolerance: Floats, highest: float
) -> tuple[Floats, Floats]:
    """The volatilities and their errors. The search starts from the European's, which is never lower."""
    met, start = _black_volatilities(options, quotes, highest)
    close, distance = ACCURACY_SHARE * tolerance[met], BRACKET_SHARE * tolerance[met]
    volatility, slope = _secant(prices, start, quotes[met], close, highest)
    error = _bracketed(prices, start._replace(volatility=volatility), quotes[met], distance, close * slope)
    return _spread(quotes.size, met, volatility, error)
