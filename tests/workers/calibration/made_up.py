"""Chains whose true model is known, priced by formulas and by QuantLib."""

import numpy as np
import QuantLib as ql
from scipy.stats import ncx2

from workers.calibration.chain import Chain, ChainQuotes, ChainTerms
from workers.calibration.fitting import calibrate
from workers.pricers import price
from workers.pricers.control import Control

SPOT, LEVEL, ELASTICITY = 100.0, 0.25, 0.3
YEARS = np.array([30, 91, 182, 365, 730]) / 365
TODAY = ql.Date(1, 3, 2027)


def rate_at(years):
    return 0.03 + 0.02 * (1 - np.exp(-years))


def forward_at(years):
    return SPOT * np.exp((rate_at(years) - 0.01) * years)


def cev_volatility(years, prices):
    return LEVEL * (prices / forward_at(years)) ** (ELASTICITY - 1)


def cev_prices(years, sign, strike):
    """S / F has a constant elasticity of variance, so Schroder's (1989) formula applies."""
    forward, power = forward_at(years), 1 - ELASTICITY
    x, variance = strike / forward, (LEVEL * power) ** 2 * years
    near, far = 1 / variance, x ** (2 * power) / variance
    call = ncx2.sf(far, 1 / power + 2, near) - x * ncx2.cdf(near, 1 / power, far)
    return np.exp(-rate_at(years) * years) * forward * np.where(sign > 0, call, call - 1 + x)


def contracts(strikes=21, years=YEARS, reach=(-2.5, 2.0)):
    """Years, signs and strikes, with a call and a put at each strike."""
    times, deviations, signs = (one.ravel() for one in np.meshgrid(years, np.linspace(*reach, strikes), [1.0, -1.0]))
    return times, signs, SPOT * np.exp(deviations * LEVEL * np.sqrt(times))


def chain_of(years, sign, strike, prices, half_spread=0.01, *, is_american=False, **terms):
    none = np.full(years.size, np.nan)
    premiums = (
        (np.maximum(prices - half_spread, 0), prices + half_spread, none) if half_spread else (none, none, prices)
    )
    quotes = ChainQuotes(years, sign, strike, *premiums, none, np.full(years.size, is_american))
    return Chain(ChainTerms(**{"spot": SPOT} | terms), quotes, {}, {}, [])


def cev_chain(half_spread=0.01, strikes=21, years=YEARS, **terms):
    listed = contracts(strikes, years)
    return chain_of(*listed, cev_prices(*listed), half_spread, **terms)


def some(chain, chosen):
    return chain._replace(quotes=ChainQuotes(*(column[chosen] for column in chain.quotes)))


def fitted(chain, model="local_volatility"):
    return calibrate(chain, model, Control())


def repriced(model, quotes, index, **more):
    option = {
        "type": "vanilla",
        "right": "call" if quotes.sign[index] > 0 else "put",
        "strike": float(quotes.strike[index]),
        "maturity": float(quotes.years[index]),
        "exercise": "american" if quotes.is_american[index] else "european",
    }
    return price({"option": option, "model": model, **more})


def _flat(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual365Fixed()))


def _by_quantlib(engine, years, sign, strike, *, is_american=False):
    ql.Settings.instance().evaluationDate = TODAY
    prices = []
    for own_years, own_sign, own_strike in zip(years, sign, strike, strict=True):
        expiry = TODAY + round(365 * own_years)
        exercise = ql.AmericanExercise(TODAY, expiry) if is_american else ql.EuropeanExercise(expiry)
        option = ql.VanillaOption(ql.PlainVanillaPayoff(int(own_sign), own_strike), exercise)
        option.setPricingEngine(engine)
        prices.append(option.NPV())
    return np.array(prices)


def heston_prices(listed, rate, dividend_yield, parameters):
    spot = ql.QuoteHandle(ql.SimpleQuote(SPOT))
    process = ql.HestonProcess(_flat(rate), _flat(dividend_yield), spot, *parameters.values())
    return _by_quantlib(ql.AnalyticHestonEngine(ql.HestonModel(process)), *listed)


def flat_volatility_prices(listed, rate, dividend_yield, dividends=(), *, is_american):
    """At `LEVEL`. Each dividend is its days from today and its amount."""
    volatility = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(TODAY, ql.NullCalendar(), LEVEL, ql.Actual365Fixed())
    )
    spot = ql.QuoteHandle(ql.SimpleQuote(SPOT))
    process = ql.BlackScholesMertonProcess(spot, _flat(dividend_yield), _flat(rate), volatility)
    if not dividends:
        return _by_quantlib(ql.QdFpAmericanEngine(process), *listed, is_american=is_american)
    paid = ql.DividendVector([TODAY + days for days, _ in dividends], [amount for _, amount in dividends])
    return _by_quantlib(ql.FdBlackScholesVanillaEngine(process, paid, 400, 400), *listed, is_american=is_american)
