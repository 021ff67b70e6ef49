"""Chains as a calibration reads them."""

import gzip
import json
import math

import numpy as np
import pytest

from app.readers.calibration import read_chain
from schemas.curves import Curve, Dividend
from schemas.problem import RefusedError
from tests.files import as_file, workbook

TODAY = {"valuation_date": "2027-03-01"}
NAN = math.nan
CBOE = """
Some Index,Last: 4300.5,Change:  6
Date: 1 March 2027, 1:00 PM EST,Bid: 4299,Ask: 4301
Expiration Date,Calls,Last Sale,Bid,Ask,IV,Strike,Puts,Last Sale,Bid,Ask,IV
Fri Mar 05 2027,SPX270305C04300000,9,30,31,0,4300,SPX270305P04300000,9,0,0.05,0
Fri Mar 05 2027,SPXW270305C04300000,9,32,33,0.2,4300,SPXW270305P04300000,9,0,0,0.2
"""
DERIBIT = """instrument_name,creation_timestamp,estimated_delivery_price,underlying_price,interest_rate,{}
BTC-26MAR27-90000-C,1803888000100,80000,80500,0,{}
BTC-26MAR27-70000-P,1803888000000,80000,80500,0,{}
BTC-25JUN27-90000-C,1803888000200,80000,83000,0,{}
"""


def read(content, **parameters):
    return read_chain(as_file(json.dumps(content) if isinstance(content, dict) else content), parameters).chain


def refusal(content, **parameters):
    with pytest.raises(RefusedError) as refused:
        read(content, **parameters)
    return {fault.field: fault.message for fault in refused.value.problem.errors}


def has(chain, **columns):
    for name, expected in columns.items():
        np.testing.assert_allclose(getattr(chain.quotes, name), expected, rtol=1e-12, err_msg=name)
    return True


def warns(chain, words):
    return any(words in warning for warning in chain.warnings)


def test_an_exchanges_table_keeps_morning_and_evening_settlement_apart():
    chain = read(gzip.compress(CBOE.encode()))
    hours = np.array([92.5, 92.5, 99, 99])
    assert has(chain, years=hours / 8760, sign=[1, -1, 1, -1], bid=[30, 0, 32, NAN], ask=[31, 0.05, 33, NAN])
    assert has(chain, price=[NAN] * 4, volatility=[NAN] * 4) and chain.left_out == {3: "has no quote"}
    assert chain.terms == (4300.5, None, None, (), False, "2027-03-01T13:00:00-05:00")
    assert list(chain.expiries.values()) == ["2027-03-05T09:30:00-05:00", "2027-03-05T16:00:00-05:00"]
    assert warns(chain, "taken as European") and not warns(read(CBOE, exercise="american"), "European")


def test_where_hours_cannot_be_counted_one_root_has_the_date():
    chain = read(CBOE + "Fri Mar 05 2027,SPXW270305C04400000,0,1,2,0,4400,SPXW270305P04400000,0,99,101,0\n", **TODAY)
    assert [k for k, why in chain.left_out.items() if "another root" in why] == [0, 1]
    assert chain.expiries == {4 / 365: "2027-03-05"} and warns(chain, "SPX, SPXW share")


def test_a_named_volatility_counts_in_place_of_the_premiums():
    chain = read(CBOE, **{"column.volatility": "IV"})
    assert has(chain, volatility=[NAN, NAN, 0.2, 0.2], ask=[NAN] * 4) and "column 'IV'" in chain.left_out[0]


def test_no_bid_column_is_not_a_bid_of_0():
    rows = "call,100,1,{}2\nput,100,1,{}3\n"
    assert has(read("right,strike,T,ask\n" + rows.format("", "")), bid=[NAN, NAN], ask=[2, 3])
    assert has(read("right,strike,T,bid,ask\n" + rows.format(",", "1,")), bid=[0, 1], ask=[2, 3])


def test_last_trades_count_only_where_the_market_is_shut_or_they_are_named():
    table = "right,strike,T,bid,ask,last\ncall,90,1,{},11\ncall,100,1,0,0,5\n"
    assert read(table.format("10,12")).left_out == {1: "has no quote"}
    for chain in (read(table.format("0,0")), read(table.format("10,12"), **{"column.last": "last"})):
        assert has(chain, price=[11, 5], bid=[NAN, NAN]) and warns(chain, "column 'last'")
    mixed = read("right,strike,T,bid,ask,price\ncall,90,1,10,12,\ncall,100,1,,,5\n")
    assert has(mixed, price=[NAN, 5], bid=[10, NAN]) and not mixed.left_out


def test_rows_that_cannot_be_used_each_have_their_reason():
    rows = {
        "AMD270618C00100000,,,,,1,2": None,
        "AMD1270618C00100000,,,,,1,2": "adjusted",
        "AMD270618C00105000,barrier,,,,1,2": "no plain vanilla",
        "AMD270618C00110000,,,,80,1,2": "no plain vanilla",
        "AMD270618C00115000,,bermudan,,,1,2": "neither European nor American",
        "AMD270618C00120000,,,x,,1,2": "column 'strike': 'x' is not a number",
        "AMD270618C00125000,,,,,#N/A,2": "column 'bid'",
        "AMD270618C00130000,,,-5,,1,2": "no strike",
        "AMD270226C00100000,,,,,1,2": "expired",
        "AMD270618C00135000,,,,,1,2,3": "more cells",
        "AMD,stock,,,,99,101": "no plain vanilla",
        "AMD270618P00100000,,american,,,1,2": None,
    }
    chain = read("symbol,type,exercise,strike,lower,bid,ask\n" + "\n".join(rows), **TODAY)
    for index, reason in enumerate(rows.values()):
        assert reason in chain.left_out[index] if reason else index not in chain.left_out
    assert warns(chain, "8 rows were unreadable or no vanillas, such as row 3")
    assert chain.quotes.is_american.nonzero()[0].tolist() == [11]
    assert "has expired (1)" in refusal("right,strike,T,price\ncall,100,0,1")["quotes"]


def test_one_of_several_underlyings_is_picked():
    table = "underlying,right,strike,T,price\n^SPX,call,100,1,5\nACME,call,50,1,3\n"
    assert "SPX, ACME; pick one, as with underlying=SPX" in refusal(table)["underlying"]
    assert "SPX, ACME" in refusal(table, underlying="GLBX")["underlying"]
    chain = read(table, underlying="acme", **{"spot.ACME": "51", "spot.SPX": "99", "model.underlying": "future"})
    assert (chain.terms.spot, chain.terms.is_future, chain.left_out) == (51, True, {0: "is on another underlying"})


def test_roots_come_from_their_column_and_never_from_a_contracts_own_name():
    table = "symbol,root,underlying,right,strike,T,price\nc #1,SPX,^SPX,c,1,1,5\nc #2,SPXW,^SPX,c,2,1,5\n"
    assert list(read(table).left_out) == [1] and not read(table, ignore="root,underlying").left_out
    vendors = "symbol,ticker,right,strike,T,price\nSPX 280229C1000,SPX,c,1,1,5\nSPXW 280229C1000,SPX,c,1,1,5\n"
    assert list(read(vendors).left_out) == [1]


def test_rows_stamped_moments_apart_are_one_chain_and_days_apart_are_not():
    table = "as_of,spot,rate,right,strike,expiry,price\n" + "".join(
        f"2027-03-0{day}T15:00:0{k}Z,{100 + k / 100},{rate},call,100,{expiry},5\n"
        for k, (day, rate, expiry) in enumerate(
            [(1, 0.04, "2028-02-29"), (1, 0.04, "2028-02-29"), (1, 0.05, "2029-02-28"), (2, 0.07, "2028-02-29")]
        )
    )
    assert "2027-03-01, 2027-03-02; pick one" in refusal(table)["valuation_date"]
    chain = read(table, **TODAY)
    assert chain.terms[:2] == (100.01, Curve(times=[1.0, 2.0], values=[0.04, 0.05]))
    assert chain.left_out == {3: "was quoted on another day"}
    assert chain.terms.valuation_date == "2027-03-01T15:00:02+00:00"
    assert has(read("strike,T,iv\n90,0.500001,0.2\n100,0.5,0.2\n110,0.501,0.2"), years=[0.5, 0.5, 0.501])


def test_premiums_in_coin_are_worth_the_index_and_the_rate_is_left_to_parity():
    table = DERIBIT.format("bid_price,ask_price", "0.01,0.02", ",0.03", "0.1,0.11")
    chain = read(table)
    assert has(chain, bid=[800, 0, 8000], ask=[1600, 2400, 8800]) and len(chain.expiries) == 2
    assert chain.terms[:3] == (80000, None, None) and read(table, rate="0.03").terms.rate == 0.03
    assert read(table.replace("estimated", "other")).terms.spot == 80500
    assert has(read(table.replace("BTC", "BTC_USDC")), ask=[0.02, 0.03, 0.11])


@pytest.mark.parametrize("parameters", [{}, {"rate": "0.03"}])
def test_volatilities_on_forwards_keep_those_forwards(parameters):
    chain = read(DERIBIT.format("mark_iv", 50, 60, 55), **parameters)
    rate, carry = (np.array(getattr(one, "values", one)) for one in chain.terms[1:3])
    assert chain.terms.spot * np.exp((rate - carry) * sorted(chain.expiries)) == pytest.approx([80500, 83000])
    assert has(chain, volatility=[0.5, 0.6, 0.55])


def test_volatilities_need_no_right_and_percentages_must_be_named():
    table = "strike,tenor,bid_iv,ask_iv\n90,6M,24,26\n100,1Y,8,10\n110,1Y,20,\n"
    assert "set percent=bid_iv" in refusal(table)["percent"]
    chain = read(table, percent="volatility")
    assert has(chain, volatility=[0.25, 0.09, NAN], sign=[NAN] * 3) and list(chain.left_out) == [2]


def test_a_table_is_told_all_that_it_lacks():
    assert set(refusal("strike,expiry,bid\n100,2027-06-18,1")) == {"option.right", "valuation_date"}
    assert set(refusal("right,strike,T\ncall,100,1")) == {"quote.price"}
    assert "holds no chain" in refusal({"option": {}, "model": {}})["body"]
    assert refusal('{"spot": 1, "spot": 2, "quotes": []}') == {"spot": "is given twice"}
    assert "unknown parameter" in refusal(CBOE, spott="1")["spott"]
    assert warns(read(CBOE, solve="volatility", greeks="delta"), "no use for the parameters greeks")


@pytest.mark.parametrize(
    "grid",
    [
        "strike,6M,1Y,notes\n180,0.25,0.24,wide\n200,0.2,\n",
        "Spot: 200\n;6M;1Y\n90 %;25 %;24 %\nATM;20 %;-\n",
        "Spot,200\nMoneyness,0.5,1\n0.9,0.25,0.24\n1,0.2,\n",
        "Spot: 200\nTenor \\ % of spot,90,100\n6M,0.25,0.2\n1Y,0.24,\n",
        "Months,180,200\n6,0.25,0.2\n12,0.24,\n",
        ",180,200\n0.5,0.25,0.2\n1,0.24,\n",
        workbook(surface=[["Expiry", 180, 200], ["6M", 0.25, 0.2], ["2028-02-29", 0.24]]),
        {"times": [0.5, "2028-02-29"], "strikes": [180, 200], "volatilities": [[0.25, 0.2], [0.24, None]]},
        {"spot": 200, "times": [0.5, 1], "strike_over_spot": [0.9, 1], "volatilities": [[0.25, 0.2], [0.24, None]]},
    ],
    ids=range(9),
)
def test_a_grid_either_way_round(grid):
    quotes = read(grid, **TODAY).quotes
    assert sorted(zip(quotes.years, quotes.strike, quotes.volatility, strict=True)) == [
        (0.5, 180, 0.25),
        (0.5, 200, 0.2),
        (1, 180, 0.24),
    ]


def test_a_grid_in_days():
    assert has(read("Strike / Days,73,365\n90,0.25,0.24\n"), years=[0.2, 1])
    assert warns(read("Strike,30,60\n90,0.25,0.24\n"), "read as years")


def test_a_grid_that_leaves_something_open():
    assert "top left cell" in refusal(",0.5,1\n0.9,0.25,0.24\n1,0.2,0.2\n")["body"]
    assert "levels" in refusal("Delta,1M,2M\n25,0.25,0.24\n50,0.2,0.2\n")["body"]
    assert "relative" in refusal(",1M,2M\n90%,0.25,0.24\n")["spot"]
    assert "percent=volatility" in refusal(",1M,2M\n90,25,24\n")["percent"]
    assert "1 rows" in refusal({"time": 1, "strikes": [1, 2], "volatilities": [0.2]})["volatilities"]


def body(*quotes, **fields):
    return {"quotes": [{"maturity": 1, "strike": 100, "right": "put", "price": 5} | one for one in quotes], **fields}


def test_a_body_with_dates_and_parameters():
    given = body(
        {"maturity": "2027-05-30", "bid": 0, "ask": 1, "price": None},
        {"right": None, "price": None, "volatility": 0.2, "exercise": "European"},
        {"price": None},
        day_count="act/360",
        spot=100,
        rate={"times": ["2028-02-24"], "values": [0.04]},
        dividends=[{"time": "2027-04-06", "amount": 1}],
    )
    chain = read(given, spot="1", exercise="american", dividend_yield="1 %", **TODAY)
    assert chain.terms == (
        100,
        Curve(times=[1.0], values=[0.04]),
        0.01,
        (Dividend(time=0.1, amount=1),),
        False,
        "2027-03-01",
    )
    assert has(chain, years=[0.25, 1, 1], sign=[-1, NAN, -1], bid=[0, NAN, NAN], is_american=[True, False, True])
    assert (chain.expiries, chain.left_out, chain.warnings) == ({0.25: "2027-05-30"}, {2: "has no quote"}, [])
    timed = read(given, expiry_time="12:00", timezone="UTC", **TODAY)
    assert timed.expiries == {90.5 / 360: "2027-05-30T12:00:00+00:00"}


@pytest.mark.parametrize(
    ("given", "field"),
    [
        (body({}, {"strike": "100"}), "quotes.1.strike"),
        (body({"bidd": 1}), "quotes.0.bidd"),
        (body({"right": None}), "quotes.0.right"),
        (body({"bid": -1}), "quotes.0.bid"),
        (body({"maturity": "2027-06-18"}), "valuation_date"),
        (body({}, sopt=1), "sopt"),
        (body({}, rate=4), "rate"),
        (body({}, underlying="future", dividend_yield=0.01), "dividend_yield"),
        (body({}, symbol="ACME", dividends=[]), "symbol"),
        (body({"label": "\ud800"}), "body"),
        (body(), "quotes"),
    ],
)
def test_a_bodys_fault_names_its_field(given, field):
    assert list(refusal(given)) == [field]


def test_a_vendors_list_of_quotes_is_a_table():
    given = {"underlyingPrice": 51, "quotes": [{"type": "P", "strike": 50, "expiry": "2028-02-29", "mark": 2}]}
    assert has(chain := read(given, **TODAY), years=[1], sign=[-1], price=[2]) and chain.terms.spot == 51
