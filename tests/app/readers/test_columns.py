"""Choosing columns, and what a refusal or a warning advises."""

import json

import pytest

from tests.files import CLEAN, CLEAN_PRICES, black_scholes, refusal_of, rows_of, run

MARKET = {"rate": "0.02", "spot": "40", "maturity": "0.25", "right": "call"}
PRICE = black_scholes("call", 42, 0.25, 40, 0.35, 0.02)
POLISH = "Lp;Rodzaj;Wykonanie;Lata;Kurs;Zmienność\n1;call;42;0,25;40;0,35"


@pytest.mark.parametrize(
    ("content", "parameters"),
    [
        ("strike,Vol,IV\n42,2,0.35", {}),
        ('strike,Vol,IV\n42,"1,200",0.35', {}),
        ("strike,Vol,bid,ask\n42,2,1,2", {"volatility": "0.35"}),
        ("strike,Vol,bid\n42,35,1", {"percent": "Vol"}),
        ("strike,Vol,bid\n42,0.35,1", {}),
        ("strike,IVMean,contract_type,bid_iv\n42,0.9,weekly,0.8", {"volatility": "0.35"}),
        ("strike,volatility,IV\n42,,0.35", {}),
        ("strike,volatility,IV\n42,high,0.35", {}),
        ("strike,iv,Account,Stop,Rater,Strikes\n42,0.35,360,38,Moody's,", {}),
        ("strike,iv,other\n42,0.9,0.35", {"column.volatility": "OTHER"}),
        ("strike,iv,iv\n42,0.9,0.35", {"column.iv": "iv (column 3)"}),
        ("strike,volatilty\n42,35", {"column.volatility": "volatilty", "percent": "volatility"}),
    ],
)
def test_the_volatility_is_found_by_name_and_contents(content, parameters):
    (row,) = rows_of(content, **MARKET, **parameters)
    assert row["price"] == pytest.approx(PRICE, abs=1e-13)


def test_one_refusal_lists_all_that_is_missing_and_each_can_be_named():
    faults = {fault.field: fault for fault in refusal_of(POLISH).errors}
    assert set(faults) == {
        "option.maturity",
        "option.strike",
        "option.right",
        "model.spot",
        "model.volatility",
        "model.rate",
    }
    assert faults["option.right"].columns[0] == "Rodzaj" and "column.right" in faults["option.right"].message
    named = {"right": "Rodzaj", "strike": "Wykonanie", "maturity": "Lata", "spot": "Kurs", "volatility": "Zmienność"}
    (row,) = rows_of(POLISH, rate="0.02", **{f"column.{field}": name for field, name in named.items()})
    assert row["price"] == pytest.approx(PRICE, abs=1e-13)


def test_the_likeliest_column_comes_first_and_doubts_are_listed_too():
    faults = refusal_of("right,strike,expiry,Volume,Lot,SmoothVolatility,Ref Spot\nC,42,03/04/2028,5,1,0.3,40").errors
    assert [(fault.field, fault.columns[:1]) for fault in faults] == [
        ("model.spot", ["Ref Spot"]),
        ("model.volatility", ["SmoothVolatility"]),
        ("model.rate", [faults[2].columns[0]]),
        ("valuation_date", [faults[3].columns[0]]),
        ("date_order", []),
    ]
    assert "'Volume'" not in faults[0].message


@pytest.mark.parametrize(
    ("parameters", "field"),
    [
        ({"column.spot": "nowhere"}, "column.spot"),
        ({"column.spott": "spot"}, "column.spott"),
        ({"solve": "rate"}, "solve"),
    ],
)
def test_a_bad_parameter_is_named(parameters, field):
    assert refusal_of(CLEAN, **parameters).errors[0].field == field


def test_flat_json_with_named_columns():
    named = {"column.strike": "a", "column.volatility": "b"}
    assert rows_of(json.dumps([{"a": 42, "b": 0.35}]), **MARKET, **named)[0]["price"] == pytest.approx(PRICE)


@pytest.mark.parametrize("placeholder", ["0", "0.00001", "1.0000000000000003e-05", "-999", "0.500005", "0.250007"])
def test_a_placeholder_is_a_problem_for_its_row(placeholder):
    chain = f"contractSymbol,strike,bid,ask,impliedVolatility\nA,42,0,0,{placeholder}\nB,42,1,2,0.35\nC,42,1,2,0.500005"
    bad, good, quoted = rows_of(chain, **MARKET)
    assert bad["problem"]["errors"][0]["column"] == "impliedVolatility"
    assert good["price"] == pytest.approx(PRICE) and quoted["converged"]


@pytest.mark.parametrize(
    ("cells", "is_advised"),
    [
        ("0.3 0.4 0.5 6.4", False),
        ("0.3 0.4 0.5 14", False),
        ("30 40 9 14", True),
        ("0 0 0 8 9", True),
        ("3 30% 6", True),
    ],
)
def test_percent_is_advised_only_where_it_suits_the_column(cells, is_advised):
    priced = run("strike,IV\n" + "\n".join(f"42,{cell}" for cell in cells.split()), **MARKET)
    said = " ".join(priced.warnings) + b"".join(priced.download("json")).decode()
    assert ("percent=IV" in said) == is_advised


def test_a_spot_and_a_volatility_for_each_underlying():
    book = "symbol,spot\nAAA280317C00042000,\nBRK.B280317C00042000,\nSPXW280317C00042000,\nAAA280317C00042000,45\n"
    each = {"spot.aaa": "40", "spot.BRK.B": "41", "model.spot.SPX": "43", "volatility.AAA": "35%", "spot.TYPO": "1"}
    priced = run(book, rate="0.02", volatility="0.2", valuation_date="2028-01-03", **each)
    markets = ((40, 0.35), (41, 0.2), (43, 0.2), (45, 0.35))
    assert [row["price"] for row in json.loads(b"".join(priced.download("json")))] == pytest.approx(
        [black_scholes("call", 42, 74 / 365, *market, 0.02) for market in markets]
    )
    assert "TYPO, which no row has" in " ".join(priced.warnings)
    shared = run(book, spot="40", rate="0", volatility="0.2", valuation_date="2028-01-03").warnings
    assert "one spot served for AAA, BRK.B, SPX" in " ".join(shared)


def test_a_title_that_gives_some_other_date_is_not_the_valuation_date():
    book = "Expiry: 2028-03-17\n" + CLEAN.replace(",0.5,", ",2028-03-17,").replace(",1,", ",2028-03-17,")
    assert refusal_of(book).errors[0].field == "valuation_date"
    assert [row["price"] for row in rows_of("Spot: 1\n" + CLEAN)] == pytest.approx(CLEAN_PRICES)
