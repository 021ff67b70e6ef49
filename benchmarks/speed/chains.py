"""A chain's quotes, from upload to downloaded implied volatilities, beside a QuantLib loop in this process.

From a bid and an ask, each side finds three volatilities: theirs, and the mid's. The peer reads and writes no file.
"""

import math
import tempfile
from contextlib import suppress

import numpy as np
import polars as pl
import QuantLib as ql

from benchmarks import quantlib
from benchmarks.timing import Row, fastest, in_turns, warm_service

SPOT, RATE, DIVIDEND_YIELD = 100.0, 0.05, 0.01
EUROPEANS, AMERICANS, EXPIRIES = 16_000, 2000, 40
ACCURACY = {"european": 1e-12, "american": 1e-5}  # of a volatility: about ours
MOST_STEPS, LOWEST, HIGHEST = 100, 1e-4, 4.0  # of the peer's search
HALF_SPREAD = 0.01  # of the time value


def option_of(right, strike, days, exercise):
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if right == "call" else ql.Option.Put, strike)
    expiry = quantlib.TODAY + days
    is_american = exercise == "american"
    return ql.VanillaOption(
        payoff, ql.AmericanExercise(quantlib.TODAY, expiry) if is_american else ql.EuropeanExercise(expiry)
    )


def chain(count, exercise):
    """Calls and puts on a smile, with QuantLib's best prices as mids. None is so deep that it is worth its payoff."""
    rows, strikes = [], count // (2 * EXPIRIES)
    for days in np.geomspace(7, 720, EXPIRIES).round().astype(int).tolist():
        for distance in np.linspace(-1.5, 0.8, strikes).tolist():
            volatility = 0.25 - 0.03 * distance + 0.02 * distance**2
            strike = round(SPOT * math.exp(distance * 0.25 * math.sqrt(days / quantlib.DAYS)), 2)
            process = quantlib.process(SPOT, volatility, RATE, DIVIDEND_YIELD)
            precise = ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.highPrecisionScheme())
            for right, sign in (("call", 1), ("put", -1)):
                option = option_of(right, strike, days, exercise)
                option.setPricingEngine(precise if exercise == "american" else ql.AnalyticEuropeanEngine(process))
                mid = option.NPV()
                spread = HALF_SPREAD * abs(mid - max(sign * (SPOT - strike), 0))
                rows.append((right, strike, days, mid, mid - spread, mid + spread, volatility))
    return pl.DataFrame(rows, ["right", "strike", "dte", "price", "bid", "ask", "truth"], orient="row")


def with_quantlib(quotes, exercise):
    """The mids' volatilities. One process serves every quote."""
    process, found = quantlib.process(SPOT, 0.2, RATE, DIVIDEND_YIELD), np.full((quotes.height, 3), np.nan)
    for k, (right, strike, days, *prices) in enumerate(quotes.iter_rows()):
        option = option_of(right, strike, days, exercise)
        for side, price in enumerate([sum(prices) / 2, *prices] if len(prices) == 2 else prices):
            with suppress(RuntimeError):
                found[k, side] = option.impliedVolatility(
                    price, process, ACCURACY[exercise], MOST_STEPS, LOWEST, HIGHEST
                )
    return found[:, 0]


def round_trip(client, body, exercise):
    market = {"spot": SPOT, "rate": RATE, "dividend_yield": DIVIDEND_YIELD, "day_count": "act/360"}
    job = client.post(
        "/v1/batches", content=body, params={"wait": 600, "solve": "volatility", "exercise": exercise, **market}
    )
    return client.get(job.json()["result"]["results"], params={"format": "csv"}).content


def row_of(client, count, exercise, columns, target):
    known = chain(count, exercise)
    quotes = known.select("right", "strike", "dte", *columns)
    body = quotes.write_csv().encode()
    works = (lambda: round_trip(client, body, exercise)), (lambda: with_quantlib(quotes, exercise))
    works[0]()
    (ours, result), (theirs, peers) = in_turns(*works) if exercise == "european" else map(fastest, works)
    found = pl.read_csv(result)
    assert found["converged"].all() and not found["implied_volatility"].has_nulls()
    misses = (np.abs(one - known["truth"].to_numpy()) for one in (found["implied_volatility"].to_numpy(), peers))
    note = "off by {:.1e}, peer by {:.1e}".format(*map(np.nanmax, misses))
    work = f"{count:,} {exercise.title()}s as CSV with {' and '.join(columns)}, upload to implied volatilities"
    return Row(work, "QuantLib's `impliedVolatility` in process", ours, theirs, target, note)


def rows():
    with tempfile.TemporaryDirectory() as folder, warm_service(folder) as service:
        yield row_of(service.client, EUROPEANS, "european", ["bid", "ask"], 5)
        yield row_of(service.client, EUROPEANS, "european", ["price"], 5)
        yield row_of(service.client, AMERICANS, "american", ["price"], 20)
