import mpmath as mp
import numpy as np

from kernels.closed_form.many import Vanillas, european_prices


def exact(sign, spot, strike, maturity, rate, dividend_yield, volatility):
    asset, cash = spot * mp.exp(-dividend_yield * maturity), strike * mp.exp(-rate * maturity)
    deviation = volatility * mp.sqrt(maturity)
    d1 = mp.log(asset / cash) / deviation + deviation / 2
    return sign * (asset * mp.ncdf(sign * d1) - cash * mp.ncdf(sign * (d1 - deviation)))


def test_the_error_covers_the_rounding():
    rng, count = np.random.default_rng(0), 3000

    def spread(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high), count))

    spot, maturity, volatility = spread(1e-3, 1e6), spread(1e-4, 100), spread(1e-4, 10)
    strike = spot * np.exp(rng.normal(size=count) * np.minimum(spread(0.1, 30) * volatility * maturity**0.5, 10))
    rates = rng.uniform(-0.5, 0.5, (2, count)) * spread(1e-3, 1)
    options = Vanillas(rng.choice([-1.0, 1.0], count), spot, strike, maturity, *rates, volatility)
    with mp.workdps(40):
        for price, error, *inputs in zip(*european_prices(options), *options, strict=True):
            assert abs(price - exact(*map(mp.mpf, inputs))) <= error / 2
