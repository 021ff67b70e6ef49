"""A CSV of Europeans, from upload to downloaded result, beside a QuantLib loop in this process."""

import tempfile
import threading
from contextlib import contextmanager, suppress

import numpy as np
import polars as pl
import psutil
import QuantLib as ql

from benchmarks import quantlib
from benchmarks.speed.europeans import random_vanillas
from benchmarks.timing import Row, fastest, in_turns, warm_service

ROWS = 100_000


def book(rows):
    table = pl.DataFrame(random_vanillas(rows)._asdict())
    right = pl.when(pl.col("sign") > 0).then(pl.lit("call")).otherwise(pl.lit("put"))
    whole_days = (pl.col("maturity") * 360).round() / 360  # which QuantLib's dates can say exactly
    return table.with_columns(right=right, maturity=whole_days, exercise=pl.lit("european")).drop("sign")


def with_quantlib(table):
    prices = []
    for spot, strike, maturity, rate, dividend_yield, volatility, right, _ in table.iter_rows():
        process = quantlib.process(spot, volatility, rate, dividend_yield)
        payoff = ql.PlainVanillaPayoff(ql.Option.Call if right == "call" else ql.Option.Put, strike)
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(quantlib.date_of(maturity)))
        option.setPricingEngine(ql.AnalyticEuropeanEngine(process))
        prices.append(option.NPV())
    return np.array(prices)


def round_trip(client, body):
    job = client.post("/v1/batches?wait=600", content=body, timeout=600).json()
    return client.get(job["result"]["results"], params={"format": "csv"}).content


@contextmanager
def largest_process(service):
    """A list that ends holding the most megabytes that any one of the service's processes had."""
    peak, done, family = [0.0], threading.Event(), service.family()

    def watch():
        while not done.wait(0.05):
            with suppress(psutil.Error):
                peak[0] = max(peak[0], *(process.memory_info().rss / 1e6 for process in family))

    threading.Thread(target=watch, daemon=True).start()
    yield peak
    done.set()


def rows():
    table = book(ROWS)
    small, large = (rows.write_csv().encode() for rows in (table, book(10 * ROWS)))
    with tempfile.TemporaryDirectory() as folder, warm_service(folder) as service:
        round_trip(service.client, small)
        (ours, result), (theirs, peers) = in_turns(
            lambda: round_trip(service.client, small), lambda: with_quantlib(table)
        )
        with largest_process(service) as peak:
            longer, priced = min(fastest(lambda: round_trip(service.client, large)) for _ in range(2))
    assert priced.count(b"\n") == 10 * ROWS + 1
    growth = longer / ours
    gap = np.abs(pl.read_csv(result)["price"].to_numpy() - peers).max()
    work, note = "100,000 Europeans as CSV, upload to download", f"the two differ by {gap:.1e}"
    yield Row(
        work,
        "QuantLib loop in process",
        ours,
        theirs,
        10,
        note,
        None,
        f"{growth:.3g}×; largest process {peak[0]:.0f} MB",
    )
