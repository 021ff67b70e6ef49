"""Schedules and business days are held against QuantLib's."""

import json
import math
import random
from datetime import date, datetime, timedelta

import pytest
import QuantLib as ql

from schemas.problem import RefusedError
from schemas.request import read_request
from schemas.times import calendar_of
from tests.files import black_scholes, rows_of
from tests.named_markets import FLAT, priced, vanilla
from workers.books.positions import DAY, Holding
from workers.markets.given import documents_of
from workers.pricers import price

CALENDARS = {
    "weekdays": ql.WeekendsOnly(),
    "xnys": ql.UnitedStates(ql.UnitedStates.NYSE),
    "TARGET": ql.TARGET(),
}
FRIDAY = "2027-01-15"  # the Monday after it is Martin Luther King's day
BUSINESS = {"valuation_date": FRIDAY, "day_count": "business/252", "calendar": "XNYS"}


def asian(fixings, maturity="2027-12-17", **more):
    option = {"type": "asian", "average": "geometric", "right": "call", "strike": 100, "maturity": maturity}
    return {"option": option | {"fixings": fixings}, "model": FLAT, "valuation_date": FRIDAY, **more}


def call(maturity, model=FLAT, **more):
    return {"option": vanilla("", maturity=maturity)["option"], "model": model, **more}


def spans(count):
    draw = random.Random(0).randrange
    for _ in range(count):
        today = date(2026, 1, 1) + timedelta(draw(3000))
        yield today, today + timedelta(draw(1, 1200))


@pytest.mark.parametrize("name", CALENDARS)
@pytest.mark.parametrize("every", ["1D", "2W", "1M", "3M", "1Y"])
def test_a_rule_gives_quantlibs_dates(name, every):
    calendar = CALENDARS[name]
    for today, last in spans(40):
        first, end = ql.Date.from_date(today), ql.Date.from_date(last)
        if every == "1D":
            days = calendar.businessDayList(first, end)
        else:
            moved = ql.ModifiedFollowing, ql.Unadjusted, ql.DateGeneration.Backward, False
            days = ql.Schedule(first - 400, end, ql.Period(every), calendar, *moved)
        expected = [*(day.ISO() for day in days if first < day < end), end.ISO()]
        request = read_request(asian({"every": every}, end.ISO(), valuation_date=first.ISO(), calendar=name))
        assert request.rule_dates == expected
        assert request.option.fixings == [(date.fromisoformat(day) - today).days / 365 for day in expected]


@pytest.mark.parametrize("name", CALENDARS)
def test_business_years_are_quantlibs(name):
    for today, last in spans(100):
        request = read_request(call(str(last), **BUSINESS | {"valuation_date": str(today), "calendar": name}))
        years = ql.Business252(CALENDARS[name]).yearFraction(ql.Date.from_date(today), ql.Date.from_date(last))
        assert request.option.maturity == pytest.approx(years, abs=1e-7)


def test_a_rule_prices_as_its_dates_and_echoes_them():
    dates = ["2027-03-17", "2027-06-18", "2027-09-17", "2027-12-17"]
    result = price(asian({"every": "3m"}, calendar=["2027-06-17"]))
    assert result.details["dates"] == dates and result.price == price(asian(dates)).price


@pytest.mark.parametrize(("maturity", "last"), [(1, "2028-01-15"), ("2028-01-15T16:00:00Z", "2028-01-15T16:00:00Z")])
def test_a_rule_ends_on_a_maturity_in_years_or_with_an_hour(maturity, last):
    request = read_request(asian({"every": "6M"}, maturity))
    assert request.rule_dates == ["2027-07-15", last] and request.option.fixings[-1] == request.option.maturity


@pytest.mark.parametrize(
    ("request_", "field", "words"),
    [
        (asian({"every": "3M"}, 1, valuation_date=None), "valuation_date", "is required, since a schedule is a rule"),
        (asian({"every": "0M"}), "option.fixings.every", "such as 1D"),
        (asian({"each": "3M"}), "option.fixings.each", "did you mean 'every'"),
        (asian({"every": "3M"}, "2026-01-01"), "option.maturity", "before the valuation date"),
        (asian({"every": "1D"}, "2080-01-01"), "option.fixings", "at most 10000"),
        (asian(4, calendar="XNYZ"), "calendar", "did you mean 'XN"),
        (asian(4, calendar=["Christmas"]), "calendar", "ISO date"),
        (call("2027-01-17", **BUSINESS | {"valuation_date": "2027-01-19"}), "option.maturity", "before the valuation"),
    ],
)
def test_what_is_wrong_is_refused_by_field(request_, field, words):
    with pytest.raises(RefusedError) as refusal:
        read_request(request_)
    assert refusal.value.problem.errors[0].field == field and words in str(refusal.value)


def test_hours_count_only_on_business_days():
    clock = calendar_of(datetime.fromisoformat("2027-01-15T18:00:00-05:00"), BUSINESS)
    assert 252 * clock.years_to(datetime.fromisoformat("2027-01-19T17:00:00Z")) == pytest.approx(0.75)
    assert [252 * clock.years_after(days) for days in (0.25, 2, 3.75)] == pytest.approx([0.25, 0.25, 0.75])
    assert [clock.days_until(days / 252) for days in (0.1, 0.25, 0.75)] == pytest.approx([0.1, 3.25, 3.75])


@pytest.mark.parametrize(("maturity", "spot"), [("2027-01-23", 100), ("2027-01-25", 98)])
def test_a_mondays_dividend_comes_after_a_saturdays_expiry(maturity, spot):
    request = call(maturity, FLAT | {"rate": 0, "dividends": [{"time": "2027-01-25", "amount": 2}]}, **BUSINESS)
    request["option"]["strike"] = 1e-6
    assert price(request).price == pytest.approx(spot, abs=1e-3)


def test_a_position_rests_while_the_market_is_closed():
    """It is put on the Friday. Its dividend is on the Tuesday, and it expires on the Wednesday."""
    read = read_request(call("2027-01-20", FLAT | {"dividends": [{"time": "2027-01-19", "amount": 2}]}, **BUSINESS))
    in_years = read.model_dump(exclude_unset=True, exclude={"valuation_date"})
    holding = Holding(in_years, since := 20_000.5 * DAY, counts_days=True, origin=FRIDAY)
    later = [holding.request_at(holding.first_state(), since + days * DAY) for days in range(6)]
    assert [round(252 * one["option"]["maturity"]) for one in later] == [2, 1, 1, 1, 1, 0]
    assert [len(one["model"]["dividends"]) for one in later] == [1, 1, 1, 1, 0, 0]
    with pytest.raises(RefusedError, match="has passed"):
        holding.request_at(holding.first_state(), since + 6 * DAY)


def test_a_market_lends_its_calendar_and_rolls_by_it():

    model = FLAT | {"rate": {"times": [1 / 252, 2 / 252], "values": [0.5, 0.3]}}
    given = documents_of({"B": json.dumps({"model": model, **BUSINESS}).encode()})
    today, rolled = (
        priced(vanilla("B", maturity="2027-01-20", valuation_date=day), given) for day in (None, "2027-01-19")
    )
    assert today.price == pytest.approx(black_scholes("call", 100, 2 / 252, 100, 0.2, 0.3))
    assert rolled.price == pytest.approx(black_scholes("call", 100, 1 / 252, 100, 0.2, 0.1))
    assert priced(vanilla("B", calendar="NYSE"), given).converged
    with pytest.raises(RefusedError, match="calendar: should be the market's, XNYS"):
        priced(vanilla("B", calendar="TARGET"), given)


def test_a_table_takes_calendars_and_rules():
    table = """type,right,strike,maturity,average,fixings,calendar,day_count
vanilla,call,100,2027-01-20,,,XNYS,BUS/252
vanilla,call,100,2027-01-20,,,2027-01-18|2027-01-19,business/252
vanilla,call,100,2027-01-20,,,,business/252
asian,call,100,2027-12-17,geometric,every 3 months,TARGET,business/252
"""
    rows = rows_of(table, spot="100", volatility="0.2", rate="0.04", valuation_date=FRIDAY)
    truths = [black_scholes("call", 100, days / 252, 100, 0.2, 0.04) for days in (2, 1, 3)]
    assert [row["price"] for row in rows[:3]] == pytest.approx(truths)
    assert rows[3]["details"]["dates"] == ["2027-03-17", "2027-06-17", "2027-09-17", "2027-12-17"]


def test_an_ordinary_column_called_calendar_is_passed_through():
    (row,) = rows_of("right,strike,maturity,Calendar\ncall,100,1,front leg\n", spot="100", volatility="0.2", rate="0")
    assert row["price"] == pytest.approx(100 * math.erf(0.1 / 2**0.5))
