"""A raw chain as large as the S&P 500's, from CSV to a local volatility, beside QuantLib's Andreasen-Huge fit."""

import io
from functools import partial

import numpy as np
import QuantLib as ql

from app.readers.calibration import read_chain
from benchmarks import quantlib
from benchmarks.timing import Row, fastest, peak_megabytes
from kernels.calibration.time_values import deviations_of, time_values
from workers.calibration.fitting import calibrate
from workers.pricers.control import Control

SPOT, RATE, TICK, HALF_SPREAD = 4300.0, 0.04, 0.05, 0.003  # the last is a share of the premium
DAYS = np.unique(np.geomspace(1, 1650, 58).round().astype(int))  # 50 expiries
STRIKES, PEERS_STRIKES = 160, 20  # in each; QuantLib takes minutes on more


def truth(years, strikes):
    """Calls and puts on an SSVI surface (Gatheral and Jacquier 2014), which is free of arbitrage."""
    variance, rho, forward = 0.15**2 * years, -0.7, SPOT * np.exp(RATE * years)
    k = np.log(strikes / forward)
    skewed = k / np.sqrt(variance * (1 + variance))
    total = variance / 2 * (1 + rho * skewed + np.sqrt((skewed + rho) ** 2 + 1 - rho**2))
    values = SPOT * time_values(k, np.sqrt(total))
    gain = SPOT - strikes * np.exp(-RATE * years)
    return values + np.maximum(gain, 0), values + np.maximum(-gain, 0)


def quotes(count):
    """For each expiry: its days, its strikes, and the bids and asks of its calls and then its puts."""
    for days in DAYS:
        years = days / quantlib.DAYS
        strikes = (SPOT * np.exp(np.linspace(-6, 2.2, count) * 0.15 * np.sqrt(years))).round(3)
        sides = [(np.floor, 1 - HALF_SPREAD), (np.ceil, 1 + HALF_SPREAD)]
        yield (
            days,
            strikes,
            [TICK * tick(prices * side / TICK) for prices in truth(years, strikes) for tick, side in sides],
        )


def as_csv(count):
    lines = [f"Spot: {SPOT}", "Years,Strike,Call Bid,Call Ask,Put Bid,Put Ask"]
    for days, strikes, sides in quotes(count):
        years = float(days / quantlib.DAYS)
        lines += [
            "{!r},{},{:.2f},{:.2f},{:.2f},{:.2f}".format(years, *row) for row in zip(strikes, *sides, strict=True)
        ]
    return "\n".join(lines).encode()


def ours(content):
    return calibrate(read_chain(io.BytesIO(content), {}).chain, "local_volatility", Control())[0]


def out_of_the_money():
    """Those with a bid: each expiry's days, and rows of sign, strike, bid and ask."""
    for days, strikes, (call_bid, call_ask, put_bid, put_ask) in quotes(STRIKES):
        is_call = strikes >= SPOT * np.exp(RATE * days / quantlib.DAYS)
        rows = np.where(is_call, [is_call, strikes, call_bid, call_ask], [is_call - 1, strikes, put_bid, put_ask]).T
        yield int(days), rows[rows[:, 2] > 0]


def by_quantlib():
    """It is given the forwards, and the mids as volatilities."""
    flat, given = quantlib.process(SPOT, 0.0, RATE), ql.CalibrationSet()
    for days, rows in out_of_the_money():
        years, exercise = days / quantlib.DAYS, ql.EuropeanExercise(quantlib.TODAY + days)
        signs, strikes, bids, asks = rows[np.linspace(0, len(rows) - 1, PEERS_STRIKES).astype(int)].T
        deviations = deviations_of(np.log(strikes / SPOT) - RATE * years, (bids + asks) / (2 * SPOT))
        for sign, strike, volatility in zip(signs, strikes, deviations / np.sqrt(years), strict=True):
            option = ql.VanillaOption(ql.PlainVanillaPayoff(int(sign), strike), exercise)
            given.push_back((option, ql.SimpleQuote(volatility)))
    fit = ql.AndreasenHugeVolatilityInterpl(given, flat.stateVariable(), flat.riskFreeRate(), flat.dividendYield())
    fit.calibrationError()
    return fit


def rows():
    content, tenfold = as_csv(STRIKES), as_csv(10 * STRIKES)
    ours(content)  # compiles
    (seconds, result), (longer, _) = fastest(partial(ours, content)), fastest(partial(ours, tenfold))
    theirs, fit = fastest(by_quantlib)
    inside = [
        bid <= fit.optionPrice(days / quantlib.DAYS, strike, int(sign)) <= ask
        for days, own in out_of_the_money()
        for sign, strike, bid, ask in own
    ]
    yield Row(
        f"{result.quotes:,} quotes as CSV to a local volatility, repriced",
        f"QuantLib Andreasen-Huge on {PEERS_STRIKES} strikes an expiry",
        seconds,
        theirs,
        note=f"{result.inside / result.used:.2%} inside bid and ask, peer {np.mean(inside):.0%}",
        megabytes=peak_megabytes(partial(ours, content)),
        growth=f"{longer / seconds:.3g}×",
    )
