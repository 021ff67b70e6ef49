"""Chains, vendors' exports and containers. Each holds the same call and put, written as its source writes them."""

import gzip
import io
import json
import zipfile
from datetime import date, datetime

import polars as pl
import pytest

from app.readers import batch
from tests.files import CLEAN, CLEAN_PRICES, black_scholes, output, refusal_of, rows_of, run, workbook

YEARS = 74 / 365
MARKET = {"rate": "0.03", "valuation_date": "2028-01-03"}
PRICES = [black_scholes(right, 75, YEARS, 77.4, vol, 0.03) for right, vol in (("call", 0.22), ("put", 0.265))]
OLD_CBOE = """WIDG (Widget Corp.),77.40,+0.12
Jan 03 2028 @ 16:20 ET,Bid,77.3,Ask,77.5,Size,1x4,Vol,88000
Expiration Date,Calls,Last Sale,Bid,Ask,Vol,IV,Open Int,Strike,Puts,Last Sale,Bid,Ask,Vol,IV,Open Int
03/17/2028,WIDG280317C00075000,4.6,4.5,4.7,3,0.22,90,75.000,WIDG280317P00075000,0,2.2,2.4,0,0.265,8
"""
FLAT = pl.DataFrame(
    {"right": ["call", "put"], "strike": 75, "expiry": date(2028, 3, 17), "spot": 77.4, "iv": [0.22, 0.265]}
)
SIDES = {
    "CBOE, with Vol for volume": OLD_CBOE,
    "mirrored": "Spot: 77.4\nCALLS,,PUTS\n,Expiry,OI,IV,LTP,STRIKE,LTP,IV,OI,\n"
    ',17-Mar-2028,"2,10,450",22.00,4,75,-,26.50,7,',
    "repeated, with a last line": "Underlying price,77.4\nType,Last,IV,Strike,Type,Last,IV,Expiration\n"
    'Call,4,22%,75,Put,2,26.5%,2028-03-17\n"Downloaded from somewhere as of 01-03-2028 04:10pm CST"',
    "puts on the left": "Puts,,Calls\nIV,Bid,Strike,Bid,IV,expiry,spot\n0.265,2,75,4,0.22,2028-03-17,77.4",
    "the strike first": ",,,Calls,,Puts\nspot,expiry,Strike,Bid,IV,Bid,IV\n77.4,2028-03-17,75,4,0.22,2,0.265",
    "through pandas": "IV,Bid,Strike,Bid.1,IV.1,expiry,spot\n0.22,4,75,2,0.265,2028-03-17,77.4",
    "prefixes": "expiry,spot,strike,put_implied_vol,call_implied_vol\n2028-03-17,77.4,75,0.265,0.22",
    "brackets": "[EXPIRE_DATE],[UNDERLYING_LAST],[C_IV],[STRIKE],[P_IV]\n2028-03-17,77.4,0.22,75,0.265",
    "suffixes": "expiry,spot,strike,IV (Call),IV (Put)\n2028-03-17,77.4,75,0.22,0.265",
    "a vendor's names": "UnderlyingPrice,Type,Expiration,Strike,IVMean\n"
    "77.4,call,03/17/2028,75,0.22\n77.4,put,03/17/2028,75,0.265",
    "a snapshot's names": "active_underlying_price_1545,option_type,expiration,strike,implied_volatility_1545\n"
    "77.4,C,2028-03-17,75,0.22\n77.4,P,2028-03-17,75,0.265",
}


def schwab(right, volatility):
    contract = {
        "putCall": right,
        "strikePrice": 75,
        "volatility": volatility,
        "daysToExpiration": 74,
        "multiplier": 100,
    }
    return {"2028-03-17:74": {"75.0": [contract | {"expirationType": "R", "deliverables": [{"units": 100}]}]}}


def nse(volatility):
    return {"strikePrice": 75, "expiryDate": "17-Mar-2028", "impliedVolatility": volatility, "underlyingValue": 77.4}


def yahoo(right, volatility):
    return [{"contractSymbol": f"WIDG280317{right}00075000", "strike": 75, "impliedVolatility": volatility}]


NSE_ROWS = [{"strikePrice": 75, "expiryDate": "17-Mar-2028", "CE": nse(22), "PE": nse(26.5)}]
DOCUMENTS = {
    "Schwab": {"symbol": "WIDG", "underlyingPrice": 77.4, "volatility": 29, "interestRate": 4.5, "daysToExpiration": 0}
    | {"callExpDateMap": schwab("CALL", 22), "putExpDateMap": schwab("PUT", 26.5)},
    "NSE": {"records": {"data": NSE_ROWS, "timestamp": "03-Jan-2028 15:30:00"}, "filtered": {"data": NSE_ROWS}},
    "Yahoo": {
        "result": [
            {
                "quote": {"regularMarketPrice": 77.4, "dividendYield": 1.2, "bid": 77},
                "options": [{"expirationDate": 1836864000, "calls": yahoo("C", 0.22), "puts": yahoo("P", 0.265)}],
            }
        ]
    },
    "by expiry and strike": {"spot": 77.4, "2028-03-17": {"75": {"call": {"iv": 0.22}, "put": {"iv": 0.265}}}},
    "a list of expiries": [
        {"spot": 77.4, "expiry": "2028-03-17", "calls": [{"k": 75, "iv": 0.22}], "puts": [{"k": 75, "iv": 0.265}]}
    ],
    "wrapped rows": {"status": "ok", "data": json.loads(FLAT.write_json())},
    "columns": json.loads(json.dumps(FLAT.to_dict(as_series=False), default=str)),
    "split": json.loads(json.dumps({"columns": FLAT.columns, "data": FLAT.rows()}, default=str)),
}


def zipped(method=zipfile.ZIP_DEFLATED, **members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def parquet(frame):
    frame.write_parquet(file := io.BytesIO())
    return file.getvalue()


def prices(content, **parameters):
    return [row.get("price") or row["problem"] for row in rows_of(content, **parameters)]


@pytest.mark.parametrize("content", SIDES.values(), ids=SIDES)
def test_calls_and_puts_side_by_side(content):
    assert prices(content, **MARKET) == pytest.approx(PRICES, abs=1e-12)


@pytest.mark.parametrize("document", DOCUMENTS.values(), ids=DOCUMENTS)
@pytest.mark.parametrize("indent", [None, 1])
def test_chains_inside_json(document, indent):
    assert prices(json.dumps(document, indent=indent), **MARKET) == pytest.approx(PRICES, abs=1e-12)


RESPELT = {
    "semicolons and decimal commas": OLD_CBOE.replace(",", ";").replace(".", ",").replace("Corp,", "Corp."),
    "UTF-16 and tabs": OLD_CBOE.replace(",", "\t").encode("utf-16"),
    "capitals": OLD_CBOE.upper(),
    "xlsx": workbook(chain=[line.split(",") for line in OLD_CBOE.splitlines()]),
    "gzip": gzip.compress(OLD_CBOE.encode("utf-16")),
    "zip": zipped(**{"README.txt": "Quotes", "a/chain.dat": OLD_CBOE, "__MACOSX/a/._chain.dat": "\0"}),
    "a workbook in a zip": zipped(
        **{"chain.xlsx": workbook(chain=[line.split(",") for line in OLD_CBOE.splitlines()])}
    ),
}


@pytest.mark.parametrize("content", RESPELT.values(), ids=RESPELT)
def test_the_title_gives_the_spot_and_the_date_however_it_is_saved(content):
    assert prices(content, rate="0.03") == pytest.approx(PRICES, abs=1e-12)


def test_a_right_parameter_keeps_a_line_whole():
    assert prices(SIDES["prefixes"], right="put", **{"column.volatility": "put_implied_vol"}, **MARKET) == [
        pytest.approx(PRICES[1])
    ]


def test_parquet_in_whatever_its_types():
    frame = FLAT.with_columns(
        pl.col("right").cast(pl.Categorical),
        pl.col("iv").cast(pl.Float32),
        pl.col("spot").cast(pl.Decimal(9, 3)),
        expiry=datetime(2028, 3, 17),
        greeks=["delta"],
        note=pl.lit('1,5 "b"\nc'),
        blob=b"\xff",
    )
    rows = rows_of(parquet(frame), **MARKET)
    assert [row["price"] for row in rows] == pytest.approx(PRICES, abs=1e-12)
    assert (rows[0]["input"]["note"], list(rows[0]["greeks"])) == ('1,5 "b"\nc', ["delta"])


def test_parquet_out_has_types_and_keeps_text():
    book = "id;code;right;strike;expiry;spot;iv;;x;x\n1;007;call;75;2028-03-17;77,4;0,22;;=1+1;\n2;8;put;;;;;;;"
    frame = pl.read_parquet(output(book, "parquet", greeks="delta", **MARKET))
    assert frame.row(0)[:10] == ("1", "007", "call", 75, date(2028, 3, 17), 77.4, 0.22, "", "=1+1", "")
    assert frame["price"].to_list() == [pytest.approx(PRICES[0]), None] and frame.schema["delta"] == pl.Float64
    assert frame.columns[7:10] == ["(column 8)", "x (column 9)", "x (column 10)"]


@pytest.mark.parametrize(
    ("content", "status", "words"),
    [
        (gzip.compress(CLEAN.encode())[:-20], 422, "damaged"),
        (gzip.compress(gzip.compress(CLEAN.encode())), 422, "inside an archive"),
        (gzip.compress(b" " * 2000), 413, "unpacks to more"),
        (zipped(book=" " * 2000), 413, "unpacks to more"),
        (zipped(zipfile.ZIP_BZIP2, book=CLEAN), 422, "Deflate"),
        (zipped(**{"a.csv": CLEAN, "b.csv": CLEAN}), 422, "a.csv, b.csv"),
        (parquet(FLAT)[:-9], 422, "Parquet"),
        (parquet(pl.select(strike=pl.repeat(1, 1_000_001))), 413, "Parquet"),
        (b"%PDF-1.7\n\xe2\xe3", 422, "holds no table"),
        (b"<!DOCTYPE html><p>Please log in, type, strike</p>", 422, "holds no table"),
        (b'{"error": {"code": 401, "type": "auth", "name": "denied"}}', 422, "holds no table"),
        (b'{"symbol": "WIDG", "volatility": 29, "status": "FAILED", "callExpDateMap": {}}', 422, "holds no table"),
        (b"{}", 422, "holds no table"),
        (b'[{"a": 1}, 2]', 422, "holds no table"),
        (b"Dear all, the book, as promised, follows.\nRegards, us, and, them", 422, "holds no table"),
    ],
    ids=range(15),
)
def test_what_cannot_be_opened_or_holds_no_table(content, status, words, monkeypatch):
    monkeypatch.setattr(batch, "MAX_BATCH_BYTES", 1000)
    found = refusal_of(content)
    assert found.status == status and words in found.detail


def test_a_member_is_chosen_by_name():
    assert prices(zipped(**{"a.csv": "x", "b.csv": CLEAN}), member="b.csv") == pytest.approx(CLEAN_PRICES)


@pytest.mark.parametrize(
    ("title", "symbol", "days"),
    [
        ("Date: March 16, 2028 at 11:00 AM EDT", "SPXW", 29 / 24),
        ('"Date: 16 March 2028 at 11:00 GMT-4"', "SPX", 22.5 / 24),
        ("Date: March 12 2028, 8:09 PM EDT", "SPXW", 7),  # a Sunday, when the clocks changed
        ("Mar 16 2028 @ 07:30 ET", "SPXW", 2),
        ("Date: March 16, 2028 at 8:00\u202fa.m. PDT", "SPXW", 29 / 24),
        ("Date: March 16, 2028 at 2:00 p.m. EDT", "SPXW", 26 / 24),
        ("Date: March 16, 2028 at 8:00 AEDT", "SPXW", 1),  # an unknown zone
        ("Mar 15 2028 @ 16:15 ET", "SPX", 41.5 / 24),
    ],
)
def test_an_exchanges_hours(title, symbol, days):
    lines = OLD_CBOE.replace("WIDG2", f"{symbol}2").splitlines()
    call, _ = rows_of("\n".join([lines[0], title, *lines[2:]]), rate="0")
    assert call["details"]["maturity"] == pytest.approx(days / 365, rel=1e-12)


@pytest.mark.parametrize(
    ("cells", "parameters", "hours", "said"),
    [
        ("ETH-17MAR28-75-C,", {}, 14, "08:00 UTC"),
        ("ETH-17MAR28-75-C,", {"expiry_time": "9:30", "timezone": "Europe/Paris"}, 14.5, ""),
        ("ETH-17MAR28-75-C,", {"valuation_date": "2028-03-16"}, 24, "whole days"),
        ("WIDG280317C00075000,", {}, 24, "whole days"),
        ("WIDG280317C00075000,", {"expiry_time": "16:00", "timezone": "America/New_York"}, 26, ""),
        ("WIDG280317C00075000,1836864000", {}, 24, "whole days"),
        ("WIDG280317C00075000,2028-03-17T00:00:00Z", {}, 6, "midnight"),
        ("WIDG280317C00075000,2028-03-17T00:00:00Z", {"expiry_time": "08:00Z"}, 14, ""),
    ],
)
def test_an_expirys_hour(cells, parameters, hours, said):
    market = {"spot": "77", "volatility": "0.2", "rate": "0", "valuation_date": "2028-03-16T18:00Z"}
    priced = run(f"symbol,expiry\n{cells}", **market | parameters)
    (row,) = json.loads(b"".join(priced.download("json")))
    assert row["details"]["maturity"] == pytest.approx(hours / 24 / 365) and said in " ".join(priced.warnings)
    assert ("whole days" in " ".join(priced.warnings)) == (said == "whole days")


def test_an_hour_needs_its_zone():
    assert refusal_of(CLEAN, expiry_time="16:00").errors[0].field == "timezone"
    assert refusal_of(CLEAN, expiry_time="4pm").errors[0].field == "expiry_time"
