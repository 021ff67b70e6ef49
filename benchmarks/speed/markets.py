"""100,000 Europeans of many maturities on one fitted market, from upload to download, beside a QuantLib loop.

Both are given the same grid of implied volatilities beforehand. The peer interpolates it and applies Black's formula,
so it solves no equation and bounds no error, and it reads and writes no file.
The two differ as their interpolations do.
"""

import tempfile

import numpy as np
import polars as pl
import QuantLib as ql

from benchmarks import quantlib
from benchmarks.speed.batches import ROWS, round_trip
from benchmarks.timing import Row, in_turns, warm_service

SPOT, RATE, DIVIDEND_YIELD = 100.0, 0.04, 0.01
QUOTED_DAYS, QUOTED_STRIKES = np.arange(90, 1081, 20), np.linspace(70, 140, 41)
PEER = "QuantLib's `BlackVarianceSurface` and formula in a loop"


def implied_volatility(days, strikes):
    """Gatheral and Jacquier's SSVI, whose surface has no arbitrage."""
    years = days / quantlib.DAYS
    variance, moneyness = 0.04 * years, np.log(strikes / SPOT) - (RATE - DIVIDEND_YIELD) * years
    skewed, rho = 0.8 * moneyness / np.sqrt(variance * (1 + variance)), -0.6
    return np.sqrt(variance / 2 * (1 + rho * skewed + np.sqrt((skewed + rho) ** 2 + 1 - rho**2)) / years)


def chain():
    quotes = [
        {"maturity": days / quantlib.DAYS, "strike": strike, "volatility": implied_volatility(days, strike)}
        for days in QUOTED_DAYS.tolist()
        for strike in QUOTED_STRIKES.tolist()
    ]
    return {"spot": SPOT, "rate": RATE, "dividend_yield": DIVIDEND_YIELD, "quotes": quotes}


def book():
    random = np.random.default_rng(1)
    days = random.integers(QUOTED_DAYS[0], QUOTED_DAYS[-1], ROWS)
    terms = {"right": random.choice(["call", "put"], ROWS), "strike": random.uniform(75, 135, ROWS).round(2)}
    return pl.DataFrame(terms | {"maturity": days / quantlib.DAYS}).with_columns(market=pl.lit("smile"))


def with_quantlib(table):
    dates = [quantlib.TODAY + days for days in QUOTED_DAYS.tolist()]
    grid = ql.Matrix(implied_volatility(QUOTED_DAYS, QUOTED_STRIKES[:, None]).tolist())
    surface = ql.BlackVarianceSurface(quantlib.TODAY, ql.NullCalendar(), dates, QUOTED_STRIKES, grid, ql.Actual360())
    flat = quantlib.process(SPOT, 0.0, RATE, DIVIDEND_YIELD)
    curves = flat.stateVariable(), flat.dividendYield(), flat.riskFreeRate(), ql.BlackVolTermStructureHandle(surface)
    engine, prices = ql.AnalyticEuropeanEngine(ql.BlackScholesMertonProcess(*curves)), []
    for row in table.iter_rows(named=True):
        option = ql.VanillaOption(quantlib.payoff(row), ql.EuropeanExercise(quantlib.date_of(row["maturity"])))
        option.setPricingEngine(engine)
        prices.append(option.NPV())
    return np.array(prices)


def rows():
    body = (table := book()).write_csv().encode()
    with tempfile.TemporaryDirectory() as folder, warm_service(folder) as service:
        assert service.client.post("/v1/calibrations?market=smile&wait=80", json=chain()).json()["status"] == "done"
        round_trip(service.client, body)
        (ours, result), (theirs, peers) = in_turns(
            lambda: round_trip(service.client, body), lambda: with_quantlib(table)
        )
    priced = pl.read_csv(result)
    assert priced["converged"].all()
    gap = np.abs(priced["price"].to_numpy() - peers).max()
    note = f"bound {priced['error'].max():.1e}, the two differ by {gap:.1e}"
    yield Row("100,000 Europeans on a fitted table as CSV, upload to download", PEER, ours, theirs, None, note)
