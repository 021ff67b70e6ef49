import io
import json
import zipfile
from datetime import date

import pytest
import xlsxwriter

from app.readers.batch import read_batch
from app.readers.requests import BLOCK_BYTES
from app.tables import table
from tests.files import CLEAN, CLEAN_PRICES, HEADER, as_file, black_scholes, refusal_of, rows_of, run, workbook
from workers.pricers import price

CONTINENTAL = CLEAN.replace(",", ";").replace(".", ",")
ROWS = [line.split(",") for line in CLEAN.splitlines()]
TYPED = [ROWS[0], *([*row[:2], *map(float, row[2:7]), row[7]] for row in ROWS[1:])]
REQUESTS = [
    {
        "option": {"type": "vanilla", "right": right, "strike": strike, "maturity": maturity},
        "model": {"type": "black_scholes", "spot": spot, "volatility": volatility, "rate": rate},
        "label": label,
    }
    for label, right, strike, maturity, spot, volatility, rate, _ in TYPED[1:]
]
SPELLINGS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "code page": CLEAN.replace("95", "€95").encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", " , "),
    "all quoted": "\n".join(",".join(f'"{cell}"' for cell in row) for row in ROWS),
    "decimal commas": CONTINENTAL,
    "quoted decimal commas": "\n".join(",".join(f'"{cell.replace(".", ",")}"' for cell in row) for row in ROWS),
    "thousands commas": CLEAN.replace("1200.5", '"$1,200.50"').replace("1234.5", '"1,234.5 USD"'),
    "thousands points": CONTINENTAL.replace("1200,5", "1.200,50 €").replace("1234,5", "1\u202f234,5"),
    "Swiss": CLEAN.replace("1200.5", "CHF 1'200.50"),
    "percent signs": CLEAN.replace("0.2,", "20 %,").replace("0.255", "25.5%").replace("-0.005", "(0.5%)"),
    "percent in the header": CLEAN.replace("volatility", "Vol (%)").replace("0.2,", "20,").replace("0.255", "25.5"),
    "minus sign": CLEAN.replace("-0.005", "−5E-3"),
    "trailing minus and wide characters": CLEAN.replace("-0.005", "0.005-").replace("put,95", "ｐｕｔ,９５"),
    "a stray byte": CLEAN.replace("\na,", "\nZürich Équités ?,").encode().replace(b"?", b"\x96"),
    "capitals": CLEAN.upper(),
    "other names": CLEAN.replace(
        HEADER, "ID,Option Type,strike_price,T,current_price,impliedVolatility,Risk-Free Rate,Style"
    ),
    "C and P under type": CLEAN.replace("right", "type").replace("call", "C").replace("put", "p"),
    "tenors": CLEAN.replace(",0.5,", ",6M,").replace(",1,", ",1y,"),
    "days": CLEAN.replace("maturity", "DTE").replace(",0.5,", ",182.5,").replace(",1,", ",365,"),
    "titles and blanks": "sep=,\nBook, as of today\n\n" + CLEAN.replace("\nb", "\n\n,,,,\nb") + "\n ,,\n",
    "index column": "".join(f"{k - 1 if k else ''},{line}\n" for k, line in enumerate(CLEAN.splitlines())),
    "R's index": "".join(f"{f'{k},' * bool(k)}{line}\n" for k, line in enumerate(CLEAN.splitlines())),
    "trailing delimiters": CLEAN.replace("european\n", "european,,\n"),
    "a line break in a cell": CLEAN.replace("\na,", '\n"a\n""b""",'),
    "JSON": json.dumps(REQUESTS, indent=2),
    "JSON in UTF-16": json.dumps(REQUESTS).encode("utf-16"),
    "JSON Lines": "\n\n".join(map(json.dumps, REQUESTS)),
    "JSON objects in a row": "\n".join(json.dumps(request, indent=1) for request in REQUESTS),
    "flat JSON": json.dumps([dict(zip(TYPED[0], row, strict=True)) for row in TYPED[1:]]),
    "xlsx": workbook(book=TYPED),
    "xlsx of text": workbook(book=[line.split(";") for line in CONTINENTAL.splitlines()]),
    "xlsx behind a cover": workbook(empty=[], cover=[["Month end"]], book=[["Options"], [], *TYPED]),
}


def one_row(**cells):
    cells = {"right": "call", "strike": 100, "maturity": 1, "spot": 100, "volatility": 0.2, "rate": 0} | cells
    return ";".join(cells) + "\n" + ";".join(map(str, cells.values()))


@pytest.mark.parametrize("content", SPELLINGS.values(), ids=SPELLINGS)
def test_a_file_as_people_save_it_gives_the_clean_prices(content):
    assert [row["price"] for row in rows_of(content)] == pytest.approx(CLEAN_PRICES, abs=1e-11)


@pytest.mark.parametrize(
    "expiry",
    [
        *("2027-03-19", "2027/3/19", "19.03.2027", "19-03-2027", "3/19/2027", "3/19/27", "19-Mar-27", "19MAR27"),
        *("Fri Mar 19 2027", "March 19, 2027", "2027-03-19 00:00:00", "2027-03-19T00:00:00Z", "20270319", "46465"),
        "1805414400000000",
    ],
)
def test_date_spellings(expiry):
    (row,) = rows_of(one_row(maturity=expiry), valuation_date="2026-12-20")
    assert row["details"]["maturity"] == 89 / 365


def test_excels_own_dates_and_numbers_with_three_decimals():
    header = ["right", "strike", "expiry", "as of", "spot", "volatility", "rate"]
    (row,) = rows_of(workbook(book=[header, ["C", 1.125, date(2027, 4, 3), date(2027, 1, 2), 1.1, "0,2", 0]]))
    assert row["price"] == pytest.approx(black_scholes("call", 1.125, 91 / 365, 1.1, 0.2, 0), abs=1e-14)


@pytest.mark.parametrize(
    ("cells", "parameter", "value", "meant"),
    [
        ({"maturity": "03/04/2027"}, "date_order", "dmy", {"maturity": 104 / 365}),
        ({"maturity": "03/04/2027"}, "date_order", "MDY", {"maturity": 74 / 365}),
        ({"strike": "1,234", "volatility": "20 %"}, "decimal", "comma", {"strike": 1.234}),
        ({"strike": "1,234", "volatility": "20 %"}, "decimal", "point", {"strike": 1234}),
        ({"strike": "1.234", "volatility": "20 %"}, "decimal", ",", {"strike": 1234}),
    ],
)
def test_what_is_ambiguous_names_the_parameter_that_settles_it(cells, parameter, value, meant):
    fault = refusal_of(one_row(**cells), valuation_date="2026-12-20").errors[0]
    assert fault.field == parameter
    assert next(iter(cells.values())) in fault.message and next(iter(cells)) in fault.message
    (row,) = rows_of(one_row(**cells), valuation_date="2026-12-20", **{parameter: value})
    assert row["price"] == pytest.approx(rows_of(one_row(**meant), decimal=".")[0]["price"], rel=1e-12)


def test_another_cell_is_a_clue():
    dates = rows_of(one_row(maturity="03/04/2027") + "\ncall;100;13/04/2027;100;0.2;0", valuation_date="2026-12-20")
    assert [row["details"]["maturity"] for row in dates] == [104 / 365, 114 / 365]
    for volatility, strike in (("0,2", 1.234), ("0.2", 1234)):
        (row,) = rows_of(one_row(strike="1,234", volatility=volatility, right="put", spot=1))
        assert row["price"] == pytest.approx(black_scholes("put", strike, 1, 1, 0.2, 0))


@pytest.mark.parametrize(
    ("cells", "column", "words"),
    [
        ({"volatility": 20}, "volatility", "percent=volatility"),
        ({"volatility": "#N/A N/A"}, "volatility", "not a number"),
        ({"volatility": ""}, "volatility", "required"),
        ({"strike": "inf"}, "strike", "not a number"),
        ({"strike": -1}, "strike", "greater than or equal to 0"),
        ({"rate": "N/A"}, "rate", "is empty"),
        ({"right": "buy"}, "right", "'call' or 'put'"),
        ({"type": "put"}, "right", "differs"),
        ({"lower": 90}, "lower", "unknown field"),
        ({"maturity": "2027-02-30"}, "maturity", "not a date in the calendar"),
        ({"maturity": "2020-01-01"}, "maturity", "before the valuation date"),
        ({"maturity": "2027-03-19 16:00"}, "maturity", "timezone"),
        ({"greeks": "vanna"}, "greeks", "delta"),
    ],
)
def test_a_bad_cell_names_its_column(cells, column, words):
    (row,) = rows_of("Title\n" + one_row(**cells), valuation_date="2026-12-20")
    (fault,) = row["problem"]["errors"]
    assert (row["row"], row["line"], fault["column"]) == (1, 3, column) and words in fault["message"]


def test_percent_and_timezone_parameters():
    (row,) = rows_of(one_row(volatility=20, rate=4), percent="volatility,Rate")
    assert row["price"] == pytest.approx(black_scholes("call", 100, 1, 100, 0.2, 0.04), abs=1e-12)
    (row,) = rows_of(
        one_row(maturity="3/19/2027 4:00 PM"), timezone="America/New_York", valuation_date="2027-03-19T08:00Z"
    )
    assert row["details"]["maturity"] == pytest.approx(0.5 / 365)
    assert "percent=volatility" in run(one_row(volatility=8)).warnings[0]


@pytest.mark.parametrize("bad", ["x,call,1,000,1,100,0.2,0,european", 'x,"call,100,1,100,0.2,0,european', "Total,,195"])
def test_a_broken_line_spoils_no_other(bad):
    first, middle, last = rows_of(CLEAN.replace("\nb,", f'\n{bad}\n"b",'))
    assert [first["price"], last["price"]] == pytest.approx(CLEAN_PRICES) and "problem" in middle


@pytest.mark.parametrize(
    "bad",
    ['{"option": ', "[1]", '{"label": "\\ud800"}', '{"label": 1, "label": 2}', '{"option": {"strike": NaN}}', "{}"],
)
def test_a_broken_json_line_spoils_no_other(bad):
    first, middle, last = rows_of("\n".join([json.dumps(REQUESTS[0]), bad, json.dumps(REQUESTS[1])]))
    assert [first["price"], last["price"]] == pytest.approx(CLEAN_PRICES) and middle["problem"]["status"] == 422


def test_a_dotted_name_beside_a_request_is_refused_as_it_is_alone():
    _, row = rows_of(json.dumps([REQUESTS[0], REQUESTS[1] | {"option.strike": 5}]))
    assert row["problem"]["errors"][0]["field"] == "option.strike"


@pytest.mark.parametrize(
    ("content", "parameters", "field"),
    [
        ("", {}, "body"),
        ("[]", {}, "body"),
        (HEADER, {}, "body"),
        ("1,2,3\n4,5,6", {}, "body"),
        (bytes(range(256)) * 9, {}, "encoding"),
        (b"PK\x03\x04 and then nothing", {}, "body"),
        (json.dumps(REQUESTS)[:-9], {}, "body"),
        ("[" * 100_000, {}, "body"),
        (CLEAN.replace(",rate", ",desk"), {}, "model.rate"),
        (CLEAN.replace("volatility", "volatilty"), {}, "volatilty"),
        (CLEAN.replace("exercise", "Strike"), {}, "option.strike"),
        (one_row(maturity="2027-01-01"), {}, "valuation_date"),
        (CLEAN, {"spott": "1"}, "spott"),
        (CLEAN, {"dividend_yield": "high"}, "model.dividend_yield"),
        (CLEAN, {"encoding": "hex"}, "encoding"),
        (CLEAN, {"timezone": "../x"}, "timezone"),
        (SPELLINGS["xlsx"], {"sheet": "other"}, "sheet"),
    ],
    ids=range(17),
)
def test_what_spoils_the_whole_file_is_refused_by_name(content, parameters, field):
    found = refusal_of(content, **parameters)
    assert (found.status, found.errors[0].field) == (422, field)


def test_limits(monkeypatch):
    packed, sparse = io.BytesIO(), io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("xl/worksheets/sheet1.xml", " " * 2000)
    with xlsxwriter.Workbook(sparse) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ROWS[0])
        sheet.write(1_048_575, 16_383, 1)
    assert refusal_of(sparse.getvalue()).status == 413
    assert refusal_of(CLEAN + "," * 5000).status == 413
    monkeypatch.setattr(table.workbook, "MAX_UNPACKED_BYTES", 1000)
    assert "unpacks to more" in refusal_of(packed.getvalue()).detail
    monkeypatch.setattr(table, "MAX_BATCH_ROWS", 1)
    assert refusal_of(CLEAN).status == refusal_of(json.dumps(REQUESTS)).status == 413


def test_parameters_fill_what_is_missing_in_rows_that_have_the_field():
    book = "type,right,strike,fixings,average,spot\n,put,100,,,\nasian,call,100,4,geometric,90\n"
    batch = run(book, maturity="1", spot="100", vol="20%", rate="0.05", exercise="american")
    american, asian = json.loads(b"".join(batch.download("json")))
    assert american["price"] == pytest.approx(6.09037, abs=2e-4) and asian["method"] == "closed_form"
    bare = [{"option": REQUESTS[0]["option"], "model": {"type": "black_scholes", "volatility": 0.2, "spot": 1234.5}}]
    assert rows_of(json.dumps(bare), rate="4%", spot="1")[0]["price"] == pytest.approx(CLEAN_PRICES[0])


def test_warnings_list_unused_columns_a_missing_style_and_a_guessed_code_page():
    warnings = " ".join(run(one_row(Desk="Zürich", Delta=0.5, underlying="ACME").encode("cp1252")).warnings)
    assert all(words in warnings for words in ("'Desk', 'Delta', 'underlying'", "priced as European", "cp1252"))
    assert "'Date' was read as valuation_date" in run(one_row(Date="2026-12-20")).warnings[0]
    label = "Опцион на акции компании"
    assert rows_of(one_row(label=label).encode("cp1251"))[0]["label"] == label


def test_lists_json_and_flags_in_cells():
    cells = {"type": "Basket", "spot": "100|95,5", "volatility": "20 %|30 %", "correlation": "[[1, 0.3], [0.3, 1]]"}
    (row,) = rows_of(one_row(**cells, weights="1|-1", strike=0, tolerance="1e-9"))
    assert row["price"] == pytest.approx(black_scholes("call", 95.5, 1, 100, (0.13 - 0.036) ** 0.5, 0), abs=1e-9)
    (row,) = rows_of(one_row(type="barrier", knock="In", lower=80, knocked="YES", monitoring="0.5"))
    assert row["price"] == pytest.approx(black_scholes("call", 100, 1, 100, 0.2, 0))


CHAIN = """
S&P 500 INDEX,Last: 4500.53,Change: 23.09
"Date: February 4, 2022 at 4:15 PM EST",Bid: 4450,Ask: 4550
Expiration Date,Calls,Last Sale,Bid,Ask,IV,Delta,Strike,Puts,Last Sale,Bid,Ask,IV,Delta
Mon Feb 07 2022,SPXW220207C04400000,0,99,104,4.285,0.9,4400.00,SPXW220207P04400000,0,2,3,0,-0.1
"""
STATEMENT = """Statement,Header,Field Name,Field Value
Statement,Data,Title,Activity
Trades,Header,Symbol,Quantity,T. Price
Trades,Data,AAPL 28MAR25 222.5 C,-2,3.1
Trades,SubTotal,AAPL 28MAR25 222.5 C,-2,
Fees,Data,Other,1,2
"""
METRICS = "date,exdate,cp_flag,strike_price,best_bid,impl_volatility\n20250314,20250328,C,222500,3,0.3\n"


@pytest.mark.parametrize(
    ("content", "parameters"),
    [
        ("contractSymbol,lastTradeDate,strike,impliedVolatility\nAAPL250328C00222500,2025-03-05 14:42Z,222.5,0.3", {}),
        ("symbol,type,strike_price,expiration,mark_iv\nX,call,222.5,1743120000000000,30", {}),
        ("symbol,iv\nBTC-28MAR25-222.5-C,0.3", {}),
        (STATEMENT, {"volatility": "0.3"}),
        (METRICS, {"strike_scale": "0.001"}),
    ],
    ids=["yfinance", "Deribit", "symbols", "Interactive Brokers", "OptionMetrics"],
)
def test_vendors_exports(content, parameters):
    (row,) = rows_of(content, spot="220", rate="0.04", valuation_date="2025-03-14", **parameters)
    assert row["price"] == pytest.approx(black_scholes("call", 222.5, 14 / 365, 220, 0.3, 0.04), abs=1e-12)


def test_an_exchanges_chain_and_scaled_strikes():
    call, put = rows_of(CHAIN, rate="0", valuation_date="2022-02-04")
    assert call["price"] == pytest.approx(black_scholes("call", 4400, 3 / 365, 4500.53, 4.285, 0), abs=1e-10)
    assert (put["label"], put["problem"]["errors"][0]["column"]) == ("SPXW220207P04400000", "IV")
    assert refusal_of(METRICS, spot="1", rate="0").errors[0].field == "strike_scale"


def test_rows_priced_together_match_requests_priced_alone():
    greeks = ["delta", "gamma", "vega", "theta", "rho"]
    requests = [request | {"greeks": greeks[k:]} for request in REQUESTS for k in (0, 4, 5)]
    for row, request in zip(rows_of(json.dumps(requests)), requests, strict=True):
        alone = price(request).model_dump()
        assert row.keys() == {"row", *alone} and row["greeks"] == pytest.approx(alone["greeks"], rel=1e-8)
        assert all(row[name] == alone[name] for name in ("label", "tolerance", "method", "converged"))
        (source,) = alone["details"]["error_terms"]
        assert row["details"] == alone["details"] | {"error_terms": {source: row["error"]}}


def test_a_workbooks_error_cell_is_not_taken_for_an_empty_one():
    file = io.BytesIO()
    with xlsxwriter.Workbook(file) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, [*TYPED[0], "dividend_yield"])
        sheet.write_row(1, 0, TYPED[1])
        sheet.write_formula(1, 8, "=NA()", None, "#N/A")
    assert rows_of(file.getvalue())[0]["problem"]["detail"] == "column 'dividend_yield': '#N/A' is not a number"


def test_americans_priced_together_match_those_priced_alone():
    rates = [{"rate": 0.05}, {"rate": -0.01, "dividend_yield": -0.03}]  # the second has two boundaries
    option = REQUESTS[1]["option"] | {"exercise": "american"}
    requests = [{"option": option, "model": REQUESTS[1]["model"] | rate} for rate in rates]
    for row, request in zip(rows_of(json.dumps(requests)), requests, strict=True):
        alone = price(request | {"method": "conv"})
        assert row["converged"] and abs(row["price"] - alone.price) <= row["error"] + alone.error


def test_a_short_line_does_not_hide_a_long_one_deep_in_a_file():
    good = "a,call,100,1,100,0.2,0,european\n"
    rows = rows_of(f"{HEADER}\n{good * 500}a,call,100,1,100,0.2,0\na,call,1,000,1,100,0.2,0,european\n{good}")
    assert [row["line"] for row in rows if "problem" in row] == [503] and len(rows) == 503


def test_a_block_of_requests_ends_once_its_json_is_large():
    lengths = [BLOCK_BYTES // 3] * 2 + [BLOCK_BYTES // 8] * 4 + [1]  # of two bytes each
    lines = [json.dumps(REQUESTS[0] | {"note": "é" * length}, ensure_ascii=False) for length in lengths]
    content = "\n".join([*lines, json.dumps(REQUESTS[1])])
    assert read_batch(as_file(content), {}).outline.blocks == [2, 4, 2]
    rows = rows_of(content)
    assert [row["row"] for row in rows] == list(range(1, 9)) and rows[-1]["price"] == pytest.approx(CLEAN_PRICES[1])


def test_what_parameters_add_counts_towards_a_block():
    request = REQUESTS[0] | {"option": REQUESTS[0]["option"] | {"exercise": "bermudan"}}
    dates = "|".join(str(k / 7000) for k in range(1, 3001))
    blocks = read_batch(as_file(json.dumps([request] * 100)), {"exercise_dates": dates}).outline.blocks
    assert sum(blocks) == 100 and max(blocks) <= BLOCK_BYTES // len(dates) + 1 < 100


@pytest.mark.parametrize("quote", ["", '"'])
def test_a_block_of_a_csv_is_bounded_in_bytes(quote):
    line = f"{quote}{'x' * 10_000}{quote},call,100,1,100,0.2,0,european\n"
    blocks = read_batch(as_file(f"{HEADER}\n{line * 500}"), {}).outline.blocks
    assert sum(blocks) == 500 and max(blocks) * len(line) < BLOCK_BYTES


def test_a_long_array_on_one_line_is_read_in_blocks_of_bounded_size():
    row = {"right": "call", "strike": 100, "maturity": 1, "spot": 100, "volatility": 0.2, "note": "x" * 5000}
    blocks = read_batch(io.BytesIO(json.dumps([row] * 2500).encode()), {"rate": "0"}).outline.blocks
    assert sum(blocks) == 2500 and max(blocks) < 250
