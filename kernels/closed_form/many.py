"""The formula of Black and Scholes on many European vanillas at once. Every array has one entry for each option."""

import math
from typing import NamedTuple

import numpy as np

from kernels.arrays import Floats
from kernels.compiling import inlined, kernel
from kernels.elementary.exponential import MODERATE_RANGE, exp, log, moderate_exp, moderate_log
from kernels.elementary.normal import normal_cdf, normal_density, scaled_tail
from kernels.estimate import EPSILON

BLOCK = 64  # options: short loops keep their constants in registers, and the next block loads meanwhile
ROUNDING_ULPS = 8.0  # of the two legs' sum, from the elementary functions and the products between them


class Vanillas(NamedTuple):
    """All contiguous, and within a request's limits. Strikes, maturities and volatilities are above 0."""

    sign: Floats  # 1 for a call, -1 for a put
    spot: Floats
    strike: Floats
    maturity: Floats
    rate: Floats
    dividend_yield: Floats
    volatility: Floats


@inlined
def _signed_tail(d: float) -> float:
    """(N(d) - [d > 0]) exp(d^2 / 2)"""
    tail = scaled_tail(d)
    return -tail if d > 0.0 else tail


@inlined
def _block_of_prices(options: Vanillas, price: Floats, error: Floats, scratch: Floats) -> None:
    """asset N(d1) - cash N(d2), from today's value of each leg. As asset n(d1) = cash n(d2), one exp serves both.

    Each root and division shares its loop with a polynomial, which the processor works on at the same time.
    """
    sign, spot, strike, maturity, rate, dividend_yield, volatility = options
    size = price.size
    asset, cash, deviation = scratch[0, :size], scratch[1, :size], scratch[2, :size]
    moneyness, d1, bell = scratch[3, :size], scratch[4, :size], scratch[5, :size]
    for k in range(size):
        asset[k] = spot[k] * moderate_exp(-dividend_yield[k] * maturity[k])
        deviation[k] = sign[k] * volatility[k] * math.sqrt(maturity[k])
    for k in range(size):
        cash[k] = strike[k] * moderate_exp(-rate[k] * maturity[k])
        moneyness[k] = asset[k] / cash[k]
    for k in range(size):
        moneyness[k] = moderate_log(moneyness[k])
        d1[k] = moneyness[k] / deviation[k] + 0.5 * deviation[k]
    for k in range(size):
        # Rounding d1 is pricing with a slightly different strike, and the price is 1-Lipschitz in each leg.
        exponents = (abs(rate[k]) + abs(dividend_yield[k])) * maturity[k] + abs(moneyness[k]) + abs(deviation[k])
        error[k] = EPSILON * (asset[k] + cash[k]) * (ROUNDING_ULPS + 2.0 * exponents)
    for k in range(size):
        price[k] = (asset[k] if d1[k] > 0.0 else 0.0) - (cash[k] if d1[k] > deviation[k] else 0.0)
        bell[k] = asset[k] * moderate_exp(max(-0.5 * d1[k] * d1[k], -MODERATE_RANGE))
    for k in range(size):
        price[k] = abs(price[k] + bell[k] * (_signed_tail(d1[k]) - _signed_tail(d1[k] - deviation[k])))


@kernel
def _prices(options: Vanillas, price: Floats, error: Floats, scratch: Floats) -> None:
    sign, spot, strike, maturity, rate, dividend_yield, volatility = options
    for start in range(0, price.size, BLOCK):
        at = slice(start, start + BLOCK)
        block = Vanillas(sign[at], spot[at], strike[at], maturity[at], rate[at], dividend_yield[at], volatility[at])
        _block_of_prices(block, price[at], error[at], scratch)


@kernel
def _greeks(options: Vanillas, greeks: Floats) -> None:
    for k in range(options.sign.size):
        sign, spot, maturity = options.sign[k], options.spot[k], options.maturity[k]
        rate, dividend_yield, volatility = options.rate[k], options.dividend_yield[k], options.volatility[k]
        asset, cash = spot * exp(-dividend_yield * maturity), options.strike[k] * exp(-rate * maturity)
        deviation = volatility * math.sqrt(maturity)
        d1 = log(asset / cash) / deviation + 0.5 * deviation
        held, owed = sign * asset * normal_cdf(sign * d1), sign * cash * normal_cdf(sign * (d1 - deviation))
        density = asset * normal_density(d1)
        greeks[0, k] = held / spot
        greeks[1, k] = density / (spot * spot * deviation)
        greeks[2, k] = density * math.sqrt(maturity)
        greeks[3, k] = dividend_yield * held - rate * owed - 0.5 * density * deviation / maturity
        greeks[4, k] = maturity * owed


def european_prices(options: Vanillas) -> tuple[Floats, Floats]:
    """The prices, and a bound on each one's rounding."""
    price, error = np.empty((2, options.sign.size))
    _prices(options, price, error, np.empty((6, BLOCK)))
    return price, error


def european_greeks(options: Vanillas) -> Floats:
    """(5, options): delta, gamma, vega, theta and rho."""
    greeks = np.empty((5, options.sign.size))
    _greeks(options, greeks)
    return greeks
