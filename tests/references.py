"""The reference cases in cases/: each has a request, its price with an uncertainty, and the price's source."""

import json
from pathlib import Path

import numpy as np
import pytest

from workers.pricers import RefusedError, price


def cases(file):
    return [json.loads(line) for line in (Path(__file__).parent / "cases" / f"{file}.jsonl").read_text().splitlines()]


def case(file, name):
    return next(found for found in cases(file) if found["name"] == name)


def each_case(*files, where=lambda _: True):
    chosen = [found for file in files for found in cases(file) if "route" not in found and where(found)]
    return pytest.mark.parametrize("case", chosen, ids=[found["name"] for found in chosen])


def assert_covers(result, truth, uncertainty=0.0):
    assert abs(result.price - truth) <= result.error + uncertainty + 1e-14 * abs(truth), (result, truth)


def assert_greeks(result, expected, accuracy=1e-4):
    for name, truth in expected.items():
        allowed = accuracy * np.abs(truth).max() + 1e-10
        assert np.abs(np.array(result.greeks[name]) - truth).max() <= allowed, (name, result, truth)


def assert_holds(case, **changes):
    request = case["request"] | {"max_seconds": 120} | changes
    if "refused" in case:
        assert refusal_of(request).field == case["refused"]
        return
    result = price(request)
    assert_covers(result, case["price"], case["uncertainty"])
    assert result.converged, result
    assert_greeks(result, {name: truth for name, truth in case.get("greeks", {}).items() if name in request["greeks"]})


def refusal_of(request):
    with pytest.raises(RefusedError) as refusal:
        price(request)
    return refusal.value.problem.errors[0]


def changed(request, part, **fields):
    return request | {part: request[part] | fields}


def greeks_by_repricing(request, step=1e-3):
    """All five, from fourth-order differences of whole prices. Schedules must be lists, and inputs plain numbers."""
    option, model = request["option"], request["model"]
    is_list = isinstance(model["spot"], list)

    def slope(moved, size):
        values = [np.array(moved(k * size)) for k in (-2, -1, 1, 2)]
        return (values[0] - 8 * values[1] + 8 * values[2] - values[3]) / (12 * size)

    def value(moved):
        return price(moved | {"greeks": []}).price

    def per_asset(base, field, quantity):
        given = np.broadcast_to(base["model"][field], np.shape(model["spot"])).astype(float)
        units = np.eye(given.size) if is_list else [1.0]
        slopes = [
            slope(
                lambda h, u=u: quantity(changed(base, "model", **{field: (given + h * u).tolist()})),
                step * np.sum(given * u),
            )
            for u in units
        ]
        return np.array(slopes) if is_list else slopes[0]

    def aged(years):
        schedules = ("exercise_dates", "fixings", "monitoring", "dates")
        nearer = {name: [t - years for t in option[name]] for name in schedules if isinstance(option.get(name), list)}
        paid = [{**dividend, "time": dividend["time"] - years} for dividend in model.get("dividends", [])]
        older = changed(request, "option", maturity=option["maturity"] - years, **nearer)
        return value(changed(older, "model", dividends=paid) if paid else older)

    known = {
        "delta": lambda: per_asset(request, "spot", value),
        "gamma": lambda: per_asset(request, "spot", lambda moved: per_asset(moved, "spot", value)),
        "vega": lambda: per_asset(request, "volatility", value),
        "theta": lambda: slope(aged, step * option["maturity"]),
        "rho": lambda: slope(lambda h: value(changed(request, "model", rate=model.get("rate", 0) + h)), step),
    }
    return {name: known[name]() for name in request["greeks"]}
