import math

import pytest

from schemas.examples import example
from schemas.request import GREEKS
from tests.draws import assert_honest, baskets
from tests.references import assert_covers, assert_greeks, assert_holds, case, changed, each_case, greeks_by_repricing
from workers.pricers import price


@each_case("basket", "benchmark", where=lambda case: case["name"].startswith("basket"))
def test_reference(case):
    assert_holds(case)


@pytest.mark.parametrize("family", baskets.FAMILIES)
def test_the_error_covers_the_truth(family):
    assert_honest(family, 100, least_converged=0.85)


def test_bayers_factor_gives_the_same_price():
    assert_holds(case("benchmark", "basket-8"), method={"type": "sparse_grid", "smoothing": "conditional"})


@pytest.mark.parametrize(
    "fields", [{}, {"type": "digital"}, {"type": "digital", "pays": "asset"}, {"weights": [1, -0.5, -0.4], "strike": 5}]
)
def test_greeks_are_the_derivatives_of_the_price(fields):
    request = changed(example("arithmetic basket", greeks=list(GREEKS), tolerance=1e-12), "option", **fields)
    request = changed(request, "model", volatility=[0.2, 0.35, 0.3])
    result = price(request | {"tolerance": 1e-3})
    assert_greeks(result, greeks_by_repricing(request))
    assert not result.warnings


def test_an_exchange_option_is_margrabes():
    request = changed(example("arithmetic basket", tolerance=1e-10), "option", weights=[1, -1], strike=0)
    request = changed(request, "model", spot=[100, 100], volatility=[0.2, 0.3], correlation=-0.9)
    assert_covers(price(request), 100 * math.erf(math.sqrt(0.04 + 0.09 + 1.8 * 0.06) / 8**0.5))


@pytest.mark.parametrize(
    ("volatility", "correlation"), [([0, 0, 0], 0.5), ([0, 0, 0.3], 0.5), (1e-9, 0.2), (0.3, 1), (9, 0)]
)
def test_degenerate_markets_keep_parity(volatility, correlation):
    call = changed(
        example("arithmetic basket", greeks=["delta"], max_seconds=2),
        "model",
        volatility=volatility,
        correlation=correlation,
    )
    calls, puts = price(call), price(changed(call, "option", right="put"))
    assert abs(calls.price - puts.price - (305 / 3 - 100 * math.exp(-0.03))) <= calls.error + puts.error + 1e-13
    assert calls.error < 0.01


def test_a_spread_of_one_asset_with_itself_is_worthless():
    request = changed(example("arithmetic basket"), "option", weights=[1, -1], strike=0)
    result = price(changed(request, "model", spot=[100, 100], correlation=1))
    assert result.converged
    assert_covers(result, 0)
