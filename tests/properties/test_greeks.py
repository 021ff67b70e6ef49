"""All five Greeks come from every method, and are right or carry a warning."""

import numpy as np
import pytest

from schemas.examples import OPTIONS
from schemas.request import GREEKS
from tests import markets
from tests.references import changed, greeks_by_repricing
from workers.pricers import price
from workers.pricers.registry import PRICERS

KINDS = ("European vanilla", "Bermudan vanilla", "American vanilla", "digital", "geometric Asian", "discrete barrier")
MODEL = {"type": "black_scholes", "spot": 103, "volatility": 0.27, "rate": 0.04, "dividend_yield": 0.015}


def request_of(kind):
    option = OPTIONS[kind].option
    listed = {name: [0.3, 0.55, 1] for name in ("fixings", "monitoring", "exercise_dates") if name in option}
    return {"option": option | listed, "model": MODEL, "greeks": list(GREEKS)}


def is_flagged(name, result):
    return any(name in warning or "Greeks" in warning for warning in result.warnings)


@pytest.mark.parametrize("kind", KINDS)
def test_every_method_gives_every_greek(kind):
    request = request_of(kind)
    truths = greeks_by_repricing(request | {"tolerance": 1e-7}, step=3e-3)
    for method in markets.methods_of(request):
        result = price(request | {"method": method, "tolerance": 0.01, "max_seconds": 0.4})
        for name, truth in truths.items():
            assert is_flagged(name, result) or result.greeks[name] == pytest.approx(truth, rel=1e-4), (
                name,
                truth,
                result,
            )


def test_those_options_reach_every_method():
    reached = {method for kind in KINDS for method in markets.methods_of(request_of(kind))}
    assert reached >= {pricer.method for pricer in PRICERS}


@pytest.mark.parametrize("method", ["auto", "tree", "conv"])
def test_greeks_with_a_dividend_need_no_warning(method):
    request = changed(request_of("European vanilla"), "model", dividends=[{"time": 0.4, "amount": 3}])
    truths, result = greeks_by_repricing(request | {"tolerance": 1e-7}), price(request | {"method": method})
    assert not result.warnings
    assert result.greeks == pytest.approx(truths, rel=1e-4)


@pytest.mark.parametrize(("option", "model"), markets.pairs()[::7])
def test_methods_agree_on_the_greeks_that_they_vouch_for(option, model, seed):
    request = markets.random_request(markets.generator(seed, "greeks", option, model), option, model)
    results = markets.by_every_method(request | {"greeks": list(GREEKS), "max_seconds": 0.2}) if request else []
    for name in GREEKS:
        vouched = [np.array(result.greeks[name]) for result in results if not is_flagged(name, result)]
        for greek in vouched[1:]:
            assert np.abs(greek - vouched[0]).max() <= 2e-4 * np.abs(greek).max() + 1e-8, (name, request, results)
