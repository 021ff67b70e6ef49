import pytest

from schemas.problem import RefusedError
from tests.named_markets import FLAT, LEVELS, QUOTED, TODAY, table_model
from workers.pricers import price


def warned(model=FLAT | {"quoted": QUOTED}, today=TODAY, **terms):
    option = {"type": "vanilla", "right": "call", "strike": 100} | terms
    result = price({"option": option, "model": model, "valuation_date": today, "tolerance": 0.1})
    return [warning.split()[0] for warning in result.warnings]


@pytest.mark.parametrize(
    ("maturity", "strike", "fields"),
    [
        (0.1, 90, []),
        (0.1, 85, ["option.strike"]),
        (0.3, 85, []),
        (0.3, 75, ["option.strike"]),
        (0.7, 124, []),
        (1, 124, ["option.strike"]),
        ("2031-01-03", 100, ["option.maturity"]),
        (2, 60, ["option.maturity", "option.strike"]),
    ],
)
def test_only_what_lies_beyond_the_neighbouring_expiries_warns(maturity, strike, fields):
    assert warned(maturity=maturity, strike=strike) == fields


@pytest.mark.parametrize("today", [TODAY, f"{TODAY}T15:45:00-05:00"])
@pytest.mark.parametrize("hour", ["", "T09:30:00-05:00", "T23:00:00-05:00"])
def test_a_quoted_option_never_warns_whatever_its_hour(today, hour):
    for day, strike in (("2030-03-16", 110), ("2030-05-28", 125), ("2031-01-02", 70)):
        assert not warned(today=today, maturity=day + hour, strike=strike)


def test_a_barrier_warns_like_a_strike():
    assert warned(type="barrier", knock="out", maturity=1, lower=75, upper=130) == ["option.upper"]


def test_a_table_that_does_not_say_what_was_quoted_warns_beyond_its_last_slice():
    assert [warned(table_model(LEVELS), maturity=years, strike=10) for years in (1, 1.1)] == [[], ["option.maturity"]]


def test_of_several_assets_the_shortest_counts_and_a_baskets_strike_is_no_ones():
    model = FLAT | {"spot": [100, 500], "correlation": 0.5, "quoted": [QUOTED, None]}
    assert warned(model, type="basket", maturity=1.5, strike=300) == ["option.maturity"]
    with pytest.raises(RefusedError, match=r"model\.quoted"):
        warned(model | {"quoted": [QUOTED]}, type="basket", maturity=1)
