"""Brokers' exports: contracts inside descriptions, shares, and totals."""

import json

import pytest

from tests.files import black_scholes, output, rows_of, run

MARKET = {"rate": "0.03", "valuation_date": "2028-01-03", "volatility": "0.25"}
YEARS = 74 / 365


def value(right, spot=77.4, strike=72.5):
    return black_scholes(right, strike, YEARS, spot, 0.25, 0.03)


@pytest.mark.parametrize(
    "description",
    [
        *("WIDG  280317P00072500", "O:WIDG280317P00072500", "WIDG   MAR2028 72.5 P [WIDG  280317P00072500 100]"),
        *("WIDG 17MAR28 72.5 P", "WIDG 03/17/2028 72.50 P", "WIDG US 03/17/28 P72.5 Equity", "WIDG_031728P72.5"),
        *(" -WIDG280317P72.5", ".WIDG280317P72.5", "WIDG Mar 17 '28 $72.50 Put", "WIDG 3/17/2028 Put $72.50"),
        *("WIDG 100 (Weeklys) 17 MAR 28 72.5 PUT", "widg mar 17 2028 $72.5 put", "WIDG 17-Mar-2028 72.5 PE"),
    ],
)
def test_the_contract_inside_a_description(description):
    (row,) = rows_of(f"Account,What\nA1,{description}", **MARKET, **{"spot.WIDG": "77.4"})
    assert row["price"] == pytest.approx(value("put"), abs=1e-13)


EXPORTS = {
    "TWS": """Portfolio
Financial Instrument Description,Position,Market Price,Security Type
WIDG,150,77.4,STK
WIDG   MAR2028 72.5 P [WIDG  280317P00072500 100],-3,1.2,OPT
GADG   MAR2028 72.5 C [GADG  280317C00072500 100],2,1.9,OPT
GADG,0,70,STK
""",
    "an activity statement": """Trades,Header,DataDiscriminator,Asset Category,Symbol,Quantity,Strike,Expiry,Type,Date
Trades,Data,Order,Stocks,WIDG,1,,,,
Open Positions,Header,DataDiscriminator,Asset Category,Symbol,Quantity,Mult,Close Price
Open Positions,Data,Summary,Stocks,WIDG,150,1,77.4
Open Positions,Data,Lot,Stocks,WIDG,150,1,77.4
Open Positions,Data,Summary,Stocks,GADG,0,1,70
Open Positions,Total,,Stocks,,,,
Short Open Positions,Data,Summary,Equity and Index Options,WIDG 17MAR28 72.5 P,-3,100,1.2
Open Positions,Data,Summary,Equity and Index Options,GADG 17MAR28 72.5 C,2,100,1.9
""",
    "thinkorswim": """Position Statement for 123 (margin) on 1/3/28 16:00:00

Instrument,Qty,Days,Trade Price,Mark
WIDG,+150,,60,77.4
WIDGET CORP COM,+150,,60,77.4
100 (Weeklys) 17 MAR 28 72.5 PUT,-3,99,1.5,1.2
GADG,,,,70
100 17 MAR 28 72.5 CALL,+2,99,2,1.9
Subtotals:,,,,

Cash & Sweep Vehicle,"$2,310.40"
""",
    "tastytrade": """Symbol,Type,Quantity,Multiplier,Exp Date,Strike Price,Call/Put,Underlying Last Price,IV
WIDG,Equity,150,1,--,,,77.40,0
WIDG  280317P00072500,Equity Option,-3,100,"Mar 17, 2028",72.5,Put,77.40,
GADG  280317C00072500,Equity Option,2,100,"Mar 17, 2028",72.5,Call,70.00,
""",
    "sides": """underlying;right;strike;expiry;spot;qty;side;contract size;type
WIDG;;;;77,4;150;Long;;shares
WIDG;P;72,5;17.03.2028;77,4;3;Sell to Open;100;
GADG;C;72,5;17.03.2028;70;2;Long;100;
""",
}


@pytest.mark.parametrize("export", EXPORTS.values(), ids=EXPORTS)
def test_totals_by_underlying(export):
    priced = run(export, greeks="delta,gamma", **MARKET)
    totals, step = priced.totals, 1e-4
    values = {"WIDG": 150 * 77.4 - 300 * value("put"), "GADG": 200 * value("call", 70)}
    assert (priced.failed, totals["left_out"]) == (0, 0) and totals["values"] == pytest.approx(values, rel=1e-13)
    assert abs(totals["value"] - sum(values.values())) <= totals["error"] < 1e-9
    delta = 150 - 300 * (value("put", 77.4 + step) - value("put", 77.4 - step)) / (2 * step)
    assert totals["greeks"]["WIDG"]["delta"] == pytest.approx(delta) and totals["greeks"]["WIDG"]["gamma"] < 0
    assert "multiplier" not in " ".join(priced.warnings)


def test_the_multiplier_is_1_with_a_warning_and_never_applies_to_shares():
    book = "symbol,qty\nWIDG280317P00072500,-3\nWIDG,150"
    assert "multiplier=100" in " ".join(run(book, spot="77.4", **MARKET).warnings)
    for parameters, units in (({}, -3), ({"multiplier": "100"}, -300)):
        rows = rows_of(book, spot="77.4", **MARKET, **parameters)
        assert [row["position_value"] for row in rows] == pytest.approx([units * value("put"), 150 * 77.4])
    assert output(book, "csv", spot="77.4", **MARKET).splitlines()[0].endswith(b"warnings,problem,row,position_value")


def test_a_bad_quantity_spoils_only_the_position_and_the_totals_say_so():
    lines = ["2,10", "lots,10", "2,x", ",10", "1e308,1e308", "2,10"]
    book = "right,quantity,multiplier\n" + "\n".join(
        f"{'put' if k < 5 else 'x'},{line}" for k, line in enumerate(lines)
    )
    priced = run(book, spot="77.4", strike="72.5", maturity="74D", **MARKET)
    assert (priced.failed, priced.totals["left_out"]) == (1, 5) and "leave out 5 rows" in priced.warnings[-1]
    assert priced.totals["value"] == pytest.approx(20 * value("put"))


def test_a_doubtful_comma_in_a_quantity_does_not_hold_up_the_prices():
    priced = run('right,strike,qty\nput,72,"1,000"', spot="77.4", maturity="74D", **MARKET)
    assert (priced.failed, priced.totals) == (0, None) and "decimal=point" in " ".join(priced.warnings)


def test_what_is_no_share_is_not_priced_as_one():
    book = "Symbol,Quantity,Security Type\nESH8,1,FUT\nUSD,900,CASH\nWIDG280317P00072500,1,OPT"
    assert ["problem" in row for row in rows_of(book, spot="77.4", **MARKET)] == [True, True, False]
    gaps = "ticker,contract,right,strike,maturity,qty\nWIDG,,put,72.5,74D,1\nWIDG,WIDG280317P00072500,,,,1"
    assert [row["price"] for row in rows_of(gaps, spot="77.4", **MARKET)] == pytest.approx([value("put")] * 2)
    terms = {"right": "put", "strike": "72.5", "maturity": "74D"}
    (row,) = rows_of("symbol,spot,quantity\nWIDG,77.4,2", **terms, **MARKET)
    assert row["position_value"] == pytest.approx(2 * value("put"))


def test_under_a_heading_only_the_company_is_shares():
    others = "150/100 17 MAR 28 70 PUT,+1,9,1,1\n/MES,+1,,5,5\nMicro E-mini,+1,79,5,5\n"
    export = EXPORTS["thinkorswim"].replace("Subtotals", others + "Subtotals")
    totals, plain = (run(one, rate="0.03", volatility="0.25").totals for one in (export, EXPORTS["thinkorswim"]))
    assert (totals["left_out"], totals["value"]) == (2, plain["value"])
    assert totals["values"]["GADG"] == pytest.approx(200 * value("call", 70))


def test_a_statements_positions_are_read_and_not_its_trades():
    statement = """Account Statement for 1 since 1/2/28 through 1/3/28
Exec Time,Side,Qty,Symbol,Exp,Strike,Type,Price
1/3/28 10:00,BUY,+9,WIDG,17 MAR 28,60,CALL,1

Symbol,Exp,Strike,Type,Qty
WIDG,17 MAR 28,72.5,PUT,-3"""
    priced = run(statement, spot="77.4", rate="0.03", volatility="0.25")
    assert priced.totals["value"] == pytest.approx(-3 * value("put")) and "other tables" in priced.warnings[0]


def test_the_error_of_a_total_covers_rows_priced_one_by_one():
    book = "type,right,fixings,average,quantity\nasian,put,1,geometric,-5\ndigital,call,,,0\nvanilla,put,,,8"
    priced = run(book, spot="77.4", strike="72.5", maturity="74D", method="monte_carlo", tolerance="0.05", **MARKET)
    errors = [row["error"] for row in json.loads(b"".join(priced.download("json")))]
    assert priced.totals["error"] == pytest.approx(5 * errors[0] + 8 * errors[2])
    assert abs(priced.totals["value"] - 3 * value("put")) <= priced.totals["error"]
