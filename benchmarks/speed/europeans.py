"""The kernel for many Europeans beside the same formula in NumPy and SciPy."""

import numpy as np
from scipy.special import ndtr

from benchmarks.timing import Row, in_turns, peak_megabytes
from kernels.closed_form.many import Vanillas, european_prices

OPTIONS = 1_000_000


def random_vanillas(count):
    rng = np.random.default_rng(0)
    ranges = (80, 125), (90, 110), (0.02, 3), (0, 0.08), (0, 0.04), (0.1, 0.6)
    return Vanillas(rng.choice([-1.0, 1.0], count), *(rng.uniform(low, high, count).round(4) for low, high in ranges))


def with_numpy(sign, spot, strike, maturity, rate, dividend_yield, volatility):
    asset, cash = spot * np.exp(-dividend_yield * maturity), strike * np.exp(-rate * maturity)
    deviation = volatility * np.sqrt(maturity)
    d1 = np.log(asset / cash) / deviation + 0.5 * deviation
    return sign * (asset * ndtr(sign * d1) - cash * ndtr(sign * (d1 - deviation)))


def rows():
    options = random_vanillas(OPTIONS)
    european_prices(options)  # compiles
    (ours, (prices, errors)), (theirs, peers) = in_turns(lambda: european_prices(options), lambda: with_numpy(*options))
    note = f"bound {errors.max():.1e}, the two differ by {np.abs(prices - peers).max():.1e}"
    memory, more = peak_megabytes(lambda: european_prices(options)), random_vanillas(10 * OPTIONS)
    growth = f"{in_turns(lambda: european_prices(more))[0][0] / ours:.3g}×"
    yield Row("1,000,000 Europeans, kernel", "NumPy and `scipy.special.ndtr`", ours, theirs, 5, note, memory, growth)
