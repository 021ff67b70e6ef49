"""Bermudan max-calls beside QuantLib's finite differences, at the cheapest grid that meets the tolerance."""

from functools import partial

import QuantLib as ql

from benchmarks import quantlib
from benchmarks.timing import against_reference, cheapest


def finite_differences(points, steps, request):
    option, model = request["option"], request["model"]
    count = option["exercise_dates"]
    exercise = ql.BermudanExercise([quantlib.date_of(option["maturity"] * k / count) for k in range(1, count + 1)])
    basket = ql.BasketOption(ql.MaxBasketPayoff(quantlib.payoff(option)), exercise)
    processes = quantlib.processes(model)
    if len(processes) == 2:
        basket.setPricingEngine(
            ql.Fd2dBlackScholesVanillaEngine(*processes, model["correlation"], points, points, steps)
        )
    else:
        basket.setPricingEngine(
            ql.FdndimBlackScholesVanillaEngine(processes, quantlib.correlation(model), points, steps)
        )
    return basket.NPV()


def rows():
    for name, sizes, target in (
        ("max-call-2", (100, 200, 300, 400, 600), 100),
        ("max-call-3", (30, 40, 50, 60, 80), 5),
    ):
        settings = {f"{n} points, {n // 2} steps": partial(finite_differences, n, n // 2) for n in sizes}
        setting, peer = cheapest(name, settings)
        yield against_reference(name, f"QuantLib finite differences, {setting}", peer, target)
