import math

import pytest

from schemas.problem import RefusedError
from tests.files import black_scholes
from tests.named_markets import (
    FLAT,
    HESTON,
    RATES,
    STEPS,
    black_on_steps,
    documents,
    forward,
    priced,
    total,
    vanilla,
)
from workers.pricers import price

OTHER = FLAT | {"spot": 50, "rate": {"times": [0.3, 0.7], "values": [-0.01, 0.02]}, "dividend_yield": 0.03}
FUTURE = FLAT | {"spot": 80, "rate": 0.1, "underlying": "future"}
PAYING = FLAT | {"dividends": [{"time": "2030-02-01", "amount": 3}, {"time": 0.3, "amount": 2}]}
GIVEN = documents(flat=FLAT, steps=STEPS, heston=HESTON, other=OTHER, future=FUTURE, paying=PAYING)


def assert_near(result, truth):
    assert result.converged and abs(result.price - truth) <= result.error + 1e-11


def refused_field(request, given=GIVEN):
    with pytest.raises(RefusedError) as refusal:
        priced(request, given)
    return refusal.value.problem.errors[0].field


def test_a_market_gives_the_model_and_the_date_and_other_fields_override_it():
    result = priced(vanilla("flat", maturity="2031-01-02", model={"spot": 110}), GIVEN)
    assert_near(result, black_scholes("call", 100, 1, 110, 0.2, 0.04))
    assert_near(priced(vanilla("steps", 95, 0.7), GIVEN), black_on_steps("call", 95, 0.7))


def test_another_type_takes_only_the_forwards():
    result = priced(vanilla("steps", maturity=0.1, model={"type": "black_scholes", "volatility": 0.3}), GIVEN)
    assert_near(result, black_on_steps("call", 100, 0.1))
    assert refused_field(vanilla("flat", model={"type": "bachelier"})) == "model.volatility"


def test_on_a_later_day_curves_and_smiles_keep_their_dates_with_a_warning():
    result = priced(vanilla("steps", maturity="2031-01-02", valuation_date="2030-04-12"), GIVEN)
    assert_near(result, black_on_steps("call", 100, 1, start=100 / 365))
    assert ["not the market's, 2030-01-02" in warning for warning in result.warnings] == [True]


def test_dividends_keep_their_dates_and_those_that_are_paid_drop_out():
    request = vanilla("paying", maturity="2030-12-01", valuation_date="2030-02-01")
    left = price(request | {"model": FLAT | {"dividends": [{"time": 0.3 - 30 / 365, "amount": 2}]}})
    assert_near(priced(request, GIVEN), left.price)


def test_a_dated_dividend_comes_before_an_expiry_on_its_day():
    given = documents("2030-01-02T15:00:00Z", paying=PAYING)
    result = priced(vanilla("paying", strike=1, maturity="2030-02-01T09:00:00Z"), given)
    assert result.price == pytest.approx(100 - 3 - 1, abs=0.02)


def test_the_same_day_at_another_hour_is_no_other_day():
    request = vanilla("steps", maturity="2031-01-02", valuation_date="2030-01-02T15:00:00Z")
    assert_near(result := priced(request, GIVEN), black_on_steps("call", 100, 1))
    assert not result.warnings


def test_an_earlier_day_is_refused_unless_nothing_varies_with_time():
    assert refused_field(vanilla("steps", valuation_date="2030-01-01")) == "valuation_date"
    result = priced(vanilla("flat", maturity="2030-01-02", valuation_date="2029-01-02"), GIVEN)
    assert_near(result, black_scholes("call", 100, 1, 100, 0.2, 0.04))


@pytest.mark.parametrize(
    ("request_", "field"),
    [
        (vanilla("nowhere"), "model.market"),
        (vanilla(7), "model.market"),
        (vanilla([]), "model.market"),
        (vanilla("steps", day_count="act/360"), "day_count"),
        (vanilla("flat", model={"spto": 1}), "model.spto"),
        (vanilla("flat", valuation_date="soon"), "valuation_date"),
        (vanilla(["flat", "other"]), "model.correlation"),
        *((vanilla(["flat", name], model={"correlation": 0}), "model.market") for name in ("heston", "paying", "no")),
    ],
)
def test_refusals_name_the_field(request_, field):
    assert refused_field(request_) == field


@pytest.mark.parametrize("maturity", [0.1, 0.6, 3])
def test_several_markets_keep_their_forwards(maturity):
    given = documents(first=FLAT | {"rate": RATES}, other=OTHER, future=FUTURE)
    basket = {"type": "basket", "right": "call", "strike": 0, "maturity": maturity, "weights": [1, 2, 3]}
    result = priced({"option": basket, "model": {"market": list(given), "correlation": 0.3}}, given)
    forwards = 100 * math.exp(total(RATES, maturity)) + 2 * forward(OTHER, maturity) + 3 * 80
    assert_near(result, forwards * math.exp(-total(RATES, maturity)))


def test_a_table_combines_with_a_flat_market_of_an_earlier_day():
    given = documents(steps=STEPS) | documents("2029-12-01", flat=FLAT)
    basket = {"type": "basket", "right": "put", "strike": 100, "maturity": "2031-01-02", "weights": [1, 1e-9]}
    result = priced({"option": basket, "model": {"market": list(given), "correlation": 0.5}, "tolerance": 0.1}, given)
    assert_near(result, black_on_steps("put", 100, 1))
    assert "2029-12-01" in result.warnings[0]


def test_several_markets_with_curves_roll_together():
    option = {"type": "basket", "right": "call", "strike": 0, "maturity": 0.5, "weights": [1, 0]}
    request = {"option": option, "model": {"market": ["flat", "other"], "correlation": 0.5}}
    assert_near(priced(request | {"valuation_date": "2030-01-12"}, GIVEN), 100)


@pytest.mark.parametrize(("maturity", "is_paid"), [("2030-03-15T09:30:00Z", True), ("2030-03-14T16:00:00Z", False)])
def test_a_dividend_in_years_keeps_its_day_when_the_valuation_gains_an_hour(maturity, is_paid):
    given = documents(paying=FLAT | {"rate": 0, "dividends": [{"time": 72 / 365, "amount": 2}]})
    result = priced(vanilla("paying", 1e-6, maturity, valuation_date="2030-01-02T12:00:00Z"), given)
    assert result.price == pytest.approx(100 - 2 * is_paid, abs=1e-3)
