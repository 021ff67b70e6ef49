import json

import numpy as np
import pytest

from app.commands import local
from schemas.problem import RefusedError
from tests.files import CLEAN, CLEAN_PRICES, as_file, black_scholes
from tests.named_markets import FLAT, HESTON, QUOTED, STEPS, TODAY, black_on_steps, documents, priced, vanilla
from workers.batches import time_slices
from workers.markets import named
from workers.settings import Settings

GIVEN = documents(flat=FLAT, steps=STEPS, heston=HESTON | {"quoted": QUOTED})
FLAT_CALL = black_scholes("call", 100, 1, 100, 0.2, 0.04)


def run(content, given=GIVEN, **parameters):
    batch = local.batch(as_file(content), parameters, Settings(), 1, lambda *_: None, given)
    return json.loads(b"".join(batch.download("json"))), " ".join(batch.warnings)


def assert_prices(rows, truths):
    for row, truth in zip(rows, truths, strict=True):
        assert row["converged"] and abs(row["price"] - truth) <= row["error"] + 1e-11, row


@pytest.fixture
def together(monkeypatch):
    """No row may be priced by itself."""
    monkeypatch.delattr(time_slices._Row, "columns")


def test_a_column_names_each_rows_market_and_its_own_spot_overrides_it():
    rows, warnings = run(
        "market,right,strike,maturity,spot\nflat,call,100,2031-01-02,\nsteps,put,95,0.5,104\nflat,call,100,1,90\n"
        "gone,call,100,1,\n"
    )
    own_spots = black_on_steps("put", 95, 0.5, spot=104), black_scholes("call", 100, 1, 90, 0.2, 0.04)
    assert_prices(rows[:3], [FLAT_CALL, *own_spots])
    assert "column 'market': no market is named 'gone'" in rows[3]["problem"]["detail"]
    assert "'spot' overrides" in warnings


def test_a_parameter_is_the_market_of_the_rows_that_have_no_model(together):
    table = "right,strike,maturity,model,spot,volatility,rate\ncall,100,1,,,,\ncall,100,1,black_scholes,90,0.3,0\n"
    assert_prices(run(table, market="flat")[0], [FLAT_CALL, black_scholes("call", 100, 1, 90, 0.3, 0)])


def test_each_underlying_has_its_market_and_its_shares_are_worth_that_spot():
    table = "symbol,quantity,last\nAAA   310102C00100000,1,9\nBBB   310102P00095000,1,9\nAAA,10,97\nCCC,1,5\n"
    rows, _ = run(table, **{"market.AAA": "flat", "market.bbb": "steps"})
    assert_prices(rows, [FLAT_CALL, black_on_steps("put", 95, 1), 100, 5])


def test_a_list_of_markets_is_several_assets():
    rows, _ = run("market,type,right,strike,maturity,correlation\nflat|flat,basket,call,100,1,1\n")
    assert_prices(rows, [FLAT_CALL])


def test_implied_volatilities_greeks_and_titles_do_not_spoil_a_fitted_market():
    table = "Spot: 120\nAs of 2029-06-01\nright,strike,expiry,IV,Theta,Rho\ncall,100,2031-01-02,0,-0.1,0.2\n"
    table += "put,90,2031-01-02,0.5,-0.1,0.2\n"
    rows, warnings = run(table, market="steps")
    assert_prices(rows, [black_on_steps("call", 100, 1), black_on_steps("put", 90, 1)])
    assert "'IV' was not used" in warnings
    assert_prices(run(table, market="heston", tolerance="1e-9")[0][:1], [priced(fine_call("heston"), GIVEN).price])
    assert_prices(run(table, market="flat")[0][1:], [black_scholes("put", 90, 1, 100, 0.5, 0.04)])


def fine_call(market):
    return vanilla(market, maturity=1, tolerance=1e-12)


def test_quotes_are_solved_on_a_markets_forwards():
    for market, quote, volatility in (("steps", black_on_steps("call", 100, 0.1), 0.3), ("flat", None, 0.4)):
        quote = quote or black_scholes("call", 100, 0.1, 100, 0.4, 0.04)
        (row,), _ = run(f"right,strike,maturity,mid\ncall,100,0.1,{quote}\n", market=market, solve="volatility")
        assert row["implied_volatility"] == pytest.approx(volatility, abs=1e-8)


@pytest.mark.parametrize("name", ["Market", "Quoted", "Markets", "Marker"])
def test_an_ordinary_column_of_such_a_name_is_passed_through(name):
    header, *lines = CLEAN.splitlines()
    rows, warnings = run("\n".join([f"{header},{name}", *(f"{line},NYSE" for line in lines)]), {})
    assert_prices(rows, CLEAN_PRICES)
    assert warnings == f"columns that were passed through and not used: '{name}'"


@pytest.mark.parametrize(("column", "parameters"), [("market", {}), ("desk", {"market": "SPX"})])
def test_a_table_whose_only_market_is_unknown_is_refused(column, parameters):
    with pytest.raises(RefusedError, match=r"^model\.market: no market is named 'SPX'"):
        run(f"{column},right,strike,maturity\nSPX,call,100,1\n", **parameters)


def europeans(count=60):
    random = np.random.default_rng(1)
    days = random.integers(5, 500, count)
    maturities = [str(np.datetime64(TODAY) + day) if day % 2 else int(day) / 365 for day in days]
    return list(zip(random.choice(["call", "put"], count), random.uniform(75, 130, count), maturities, days / 365))  # noqa: B905


@pytest.mark.parametrize("form", ["table", "requests", "no model", "inline"])
def test_europeans_of_all_maturities_share_one_solve_and_get_their_warnings(form, together):
    requests = [vanilla("steps", strike, maturity, right) for right, strike, maturity, _ in europeans()]
    content, given = {
        "table": ("right,strike,maturity\n" + "\n".join(",".join(map(str, one[:3])) for one in europeans()), "any"),
        "requests": (json.dumps(requests), "steps"),
        "no model": (json.dumps([{"option": one["option"]} for one in requests]), "any"),
        "inline": (json.dumps([one | {"model": STEPS, "valuation_date": TODAY} for one in requests]), "unused"),
    }[form]
    rows, _ = run(content, documents(**{given: STEPS}))
    assert_prices(rows, [black_on_steps(right, strike, years) for right, strike, _, years in europeans()])
    alone = [priced(one | {"tolerance": 1}, GIVEN).warnings for one in requests[:15]]
    assert [row["warnings"] for row in rows[:15]] == alone and {0, 1} <= set(map(len, alone))


def test_heston_rows_share_a_transform_and_get_their_warnings(together):
    rows, _ = run("right,strike,maturity\ncall,100,1\ncall,130,1\n", market="heston", valuation_date="2030-01-09")
    assert [[warning.split()[1] for warning in row["warnings"]] for row in rows] == [
        ["valuation", "is"],
        ["valuation", "is", "is"],
    ]


def test_a_market_is_read_once_for_rows_that_are_priced_one_by_one(monkeypatch):
    reads, read = [], named.read_market
    monkeypatch.setattr(named, "read_market", lambda data: reads.append(data) or read(data))
    table = "right,strike,maturity,exercise\n" + "".join(f"put,{100 + k},0.1,american\n" for k in range(5))
    rows, _ = run(table, documents(any=STEPS | {"spot": 101.5}), tolerance="0.1")
    assert all(row["converged"] for row in rows) and len(reads) == 1
