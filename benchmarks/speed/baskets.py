"""Arithmetic baskets beside QuantLib's ChoiBasketEngine, at its cheapest setting that meets the tolerance."""

from functools import partial

import QuantLib as ql

from benchmarks import quantlib
from benchmarks.timing import against_reference


def choi(fineness, request):
    option, model = request["option"], request["model"]
    payoff = ql.AverageBasketPayoff(quantlib.payoff(option), len(model["spot"]))
    basket = ql.BasketOption(payoff, ql.EuropeanExercise(quantlib.date_of(option["maturity"])))
    basket.setPricingEngine(ql.ChoiBasketEngine(quantlib.processes(model), quantlib.correlation(model), fineness))
    return basket.NPV()


def rows():
    # No setting meets the tolerance of basket-25 in useful time; this one is 1 % off.
    for name, fineness, target in (("basket-8", 17, 50), ("basket-10", 12, 300), ("basket-25", 5, 1)):
        yield against_reference(name, f"QuantLib Choi, λ = {fineness}", partial(choi, fineness), target)
