"""Options under a table of local volatility: many from one forward solve, and single ones by every method."""

import math

import numpy as np
import pytest

from schemas.request import GREEKS, read_request
from tests.draws import GREEK_ACCURACY, assert_honest, tables
from workers.pricers import price
from workers.pricers.choice import plan
from workers.pricers.control import Control
from workers.pricers.methods.finite_difference.chains import SharedSolve
from workers.pricers.methods.finite_difference.local_volatility import LocalDifferences
from workers.pricers.models import model_of

CALL = {"type": "vanilla", "right": "call", "strike": 100, "maturity": 1}
PAYOFFS = [{}, {"type": "digital", "cash": 100}, {"type": "digital", "pays": "asset"}]
DIVIDENDS = [{"time": 0.1, "amount": 2}, {"time": 0.3, "amount": 3}]


def solver(model, option, greeks=()):
    return SharedSolve(plan(read_request({"option": option, "model": model})).task, greeks, Control())


def together(model, options, tolerance=1e-4, greeks=()):
    terms = [(1 if each["right"] == "call" else -1, each["strike"], each["maturity"], tolerance) for each in options]
    longest = max(options, key=lambda each: each["maturity"])
    return solver(model, longest, greeks).prices(*np.array(terms, float).T)


def fitted(seed=0, count=5):
    return tables.fitted_like(np.random.default_rng(seed), count)


@pytest.mark.parametrize("seed", range(6))
def test_every_error_covers_the_cev_formula(seed):
    rng = np.random.default_rng(seed)
    model, *law = tables.cev_as_a_table(rng)
    model["spot"] = rng.uniform(90, 110)
    options = [tables.random_european(rng, model) | PAYOFFS[seed % 3] for _ in range(150)]
    found, truths = together(model, options), [tables.cev_truth(option, model, *law) for option in options]
    assert (np.abs(found.price - truths) <= found.error + 1e-8).all()
    assert found.is_good.all()


def test_small_prices_in_the_wings_keep_their_digits():
    model, *law = tables.cev_as_a_table(np.random.default_rng(1))
    maturity = model["volatility"]["slices"][-1]["time"]
    strikes = 100 * np.exp(np.linspace(-1.5, 1.5, 200) * math.sqrt(maturity))
    options = [
        CALL | {"right": "put" if each < 100 else "call", "strike": each, "maturity": maturity} for each in strikes
    ]
    truths = np.array([tables.cev_truth(option, model, *law) for option in options])
    assert (truths < 1e-3).any()
    assert together(model, options).price[truths > 1e-5] == pytest.approx(truths[truths > 1e-5], rel=1e-3)


@pytest.mark.parametrize(
    ("payoff", "market"),
    [
        (PAYOFFS[0], {"spot": 101, "dividends": DIVIDENDS}),
        (PAYOFFS[1], {}),
        (PAYOFFS[2], {"rate": 0.05, "dividend_yield": 0}),
        (PAYOFFS[0], {"underlying": "future", "dividend_yield": None}),
    ],
)
def test_prices_and_greeks_are_the_backward_equations(payoff, market):
    model = {name: value for name, value in (fitted(5, 3) | market).items() if value is not None}
    terms = [("call", 92, 0.3), ("put", 107, 0.2), ("put", 96, 0.05)]
    options = [CALL | payoff | dict(zip(("right", "strike", "maturity"), each, strict=True)) for each in terms]
    found = together(model, options, 1e-3, GREEKS)
    for k, option in enumerate(options):
        request = {"option": option, "model": model, "greeks": list(GREEKS), "tolerance": 1e-3}
        truth, alone = tables.by_pricer(LocalDifferences, request), price(request)
        assert abs(found.price[k] - truth.price) <= found.error[k] + truth.error
        assert {name: found.greeks[name][k] for name in GREEKS} == pytest.approx(truth.greeks, rel=GREEK_ACCURACY)
        assert alone.greeks == pytest.approx(truth.greeks, rel=GREEK_ACCURACY)
        assert not alone.warnings
    assert found.is_good.sum() >= 2  # a Greek near 0 may be left to a price of its own


def test_a_maturity_that_ties_with_a_dividend_sees_it():
    model = fitted() | {"dividends": DIVIDENDS}
    options = [CALL | {"maturity": 0.1 + gap} for gap in (-1e-6, -5e-10, 0, 1e-6, 0.2)]
    found = together(model, options)
    for option, value, error in zip(options, found.price, found.error, strict=True):
        truth = tables.by_pricer(LocalDifferences, {"option": option, "model": model, "tolerance": 1e-3})
        assert abs(value - truth.price) <= error + truth.error
    assert found.price[0] > found.price[1] + 0.5


def test_a_fitted_surface_is_convex_in_strike_and_rises_with_time():
    model = fitted(2, 30) | {"rate": 0, "dividend_yield": 0}
    times, strikes = np.geomspace(1e-3, 1, 40), np.linspace(40, 180, 281)
    terms = np.broadcast_arrays(1.0, strikes, times[:, None], 1e-4)
    found = solver(model, CALL).prices(*(each.ravel() for each in terms))
    calls, errors = found.price.reshape(terms[0].shape), found.error.reshape(terms[0].shape)
    assert found.is_good.all()
    assert (np.diff(calls, 2) >= -(errors[:, 2:] + 2 * errors[:, 1:-1] + errors[:, :-2])).all()
    assert (np.diff(calls, axis=0) >= -(errors[1:] + errors[:-1])).all()


@pytest.mark.parametrize("height", [-3, 3])
def test_a_spike_between_the_nodes_shows_in_the_error(height):
    logs = np.full(400, math.log(0.2))
    logs[300:304] += height
    spike = {"time": 1, "forward": 100, "scale": 0.2, "start": 0, "spacing": 1e-3, "coefficients": logs.tolist()}
    model = {"type": "local_volatility", "spot": 100, "volatility": {"spot": 100, "slices": [spike]}}
    loose, tight = (together(model, [CALL], tolerance) for tolerance in (10, 1e-4))
    assert abs(loose.price - tight.price) <= loose.error + tight.error
    assert not tight.is_good[0]
    sampled = price({"option": CALL, "model": model, "method": "quasi_monte_carlo", "max_seconds": 0.2})
    assert sampled.details["time_step_error"] > 0.1


def test_what_the_mesh_cannot_hold_has_the_bounds_of_any_model():
    options = [CALL | changes for changes in ({"strike": 90, "maturity": 0}, {"strike": 0}, {"strike": 1e15}, {})]
    found = together(fitted() | {"rate": 0, "dividend_yield": 0}, options)
    assert found.is_good.tolist() == [False, False, False, True]
    assert (np.abs(found.price[:3] - [10, 100, 0]) <= found.error[:3]).all()


def test_a_tolerance_out_of_reach_still_gives_the_best_price():
    model, *law = tables.cev_as_a_table(np.random.default_rng(0))
    option = CALL | {"maturity": model["volatility"]["slices"][0]["time"]}
    found = together(model, [option], 1e-15)
    assert not found.is_good[0]
    assert abs(found.price[0] - tables.cev_truth(option, model, *law)) <= found.error[0] < 1e-6


@pytest.mark.parametrize(
    ("option", "market"),
    [
        ({"exercise": "american"}, {}),
        ({"type": "barrier", "knock": "out", "lower": 90}, {}),
        ({}, {"volatility": "20 / s"}),
        ({}, {"dividends": [{"time": 0.5, "amount": 99}]}),
    ],
)
def test_only_europeans_under_a_table_share_a_solve(option, market):
    assert not solver(fitted() | market, CALL | option).is_possible


def test_a_wild_first_yield_does_not_widen_the_reach():
    flat = {"type": "local_volatility", "spot": 100, "volatility": 0.2}
    wild = flat | {"dividend_yield": {"times": [1e-3, 5], "values": [-1, 0]}}
    ends = [model_of(read_request({"option": CALL, "model": each}).model).reach(0, 5.0)[2:] for each in (flat, wild)]
    assert ends[1] == pytest.approx(ends[0], rel=0.01)


@pytest.mark.parametrize(
    ("family", "draws"),
    [
        (tables.cev_in_a_table, 24),
        (tables.fitted_european, 12),
        (tables.fitted_unexercised_american, 12),
    ],
)
def test_single_prices_are_honest(family, draws):
    assert_honest(family, draws)


def test_sampling_and_finite_differences_agree_on_a_barrier():
    request = {"option": CALL | {"type": "barrier", "knock": "out", "lower": 85, "maturity": 0.25}, "model": fitted()}
    solved, sampled = price(request), price(request | {"method": "quasi_monte_carlo", "tolerance": 0.25})
    assert solved.converged
    assert sampled.converged
    assert abs(sampled.price - solved.price) <= sampled.error + solved.error < 0.05 * solved.price
