"""Bermudan max-calls beside QuantLib's finite differences, on grids that just meet the tolerance.

A search takes minutes, so its result is written here: 340 points miss on two assets, and 72 steps on three.
"""

from functools import partial

import QuantLib as ql

from benchmarks import quantlib
from benchmarks.timing import against_reference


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
    for name, (points, steps), target in (("max-call-2", (350, 72), 100), ("max-call-3", (40, 99), 5)):
        peer = f"QuantLib finite differences, {points} points, {steps} steps"
        yield against_reference(name, peer, partial(finite_differences, points, steps), target)
