"""Arithmetic baskets beside QuantLib's ChoiBasketEngine, at its cheapest setting that meets the tolerance."""

from functools import partial

import QuantLib as ql

from benchmarks import quantlib
from benchmarks.timing import against_reference, on_two_threads
from tests.references import case, changed


def choi(fineness, request):
    option, model = request["option"], request["model"]
    payoff = ql.AverageBasketPayoff(quantlib.payoff(option), len(model["spot"]))
    basket = ql.BasketOption(payoff, ql.EuropeanExercise(quantlib.date_of(option["maturity"])))
    basket.setPricingEngine(ql.ChoiBasketEngine(quantlib.processes(model), quantlib.correlation(model), fineness))
    return basket.NPV()


def threads():
    """A year of weekly fixings on five assets: 260 terms."""
    request = changed(case("asian", "asian-basket-3-by-12-a")["request"], "option", fixings=52, weights=[0.2] * 5)
    market = {"spot": [100] * 5, "volatility": [0.2, 0.25, 0.3, 0.35, 0.4], "correlation": 0.5, "dividend_yield": 0}
    request = changed(request, "model", **market) | {"method": "sparse_grid", "tolerance": 5e-6}
    return on_two_threads("Asian on 5 assets, 52 fixings", request)[0]


def rows():
    # No setting meets the tolerance of basket-25 in useful time; this one is 1 % off.
    for name, fineness, target in (("basket-8", 17, 50), ("basket-10", 12, 300), ("basket-25", 5, 1)):
        yield against_reference(name, f"QuantLib Choi, λ = {fineness}", partial(choi, fineness), target)
    yield threads()
