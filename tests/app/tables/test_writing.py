import csv
import io
import json
import zipfile
from datetime import date
from pathlib import Path

import pytest
from python_calamine import CalamineWorkbook

from app.tables.writing import written
from tests.files import CLEAN, CLEAN_PRICES, output, rows_of

HOSTILE = ["=1+1", "+SUM(A1)", "-2+3", "@cmd", " =HYPERLINK(1)", "<r><t>x</t></r>", "007", "{=A1}"]
LABELLED = "label,right,strike,maturity,spot,volatility,rate,=note\n" + "".join(
    f'"{label}",call,100,1,100,0.2,-0.01,"{label}"\n' for label in HOSTILE
)


def sheet_of(data):
    return CalamineWorkbook.from_filelike(io.BytesIO(data)).get_sheet_by_index(0).to_python()


def test_csv_keeps_the_input_and_adds_results():
    book = CLEAN.replace("exercise", "price") + "c,put,oops,1,1,1,1,\n"
    first, _, bad = csv.DictReader(io.StringIO(output(book, "csv", greeks="delta").decode()))
    assert list(first)[7:] == [
        "price (input)",
        "price",
        "error",
        "converged",
        "method",
        "delta",
        "warnings",
        "problem",
        "row",
    ]
    assert (first["strike"], first["converged"], first["method"]) == ("1200.5", "true", "closed_form")
    assert float(first["price"]) == pytest.approx(CLEAN_PRICES[0]) and 0.6 < float(first["delta"]) < 0.7
    assert (bad["strike"], bad["price"], bad["problem"]) == ("oops", "", "column 'strike': 'oops' is not a number")


def test_csv_comes_back_in_the_dialect_it_came_in():
    data = output(CLEAN.replace(",", ";").replace(".", ",").encode("utf-16"), "csv", greeks="delta")
    first, _ = csv.DictReader(io.StringIO(data.decode("utf-8-sig")), delimiter=";")
    assert data.startswith(b"\xef\xbb\xbf") and first["delta"].startswith("0,6")
    assert float(first["price"].replace(",", ".")) == pytest.approx(CLEAN_PRICES[0])


@pytest.mark.parametrize("format", ["csv", "xlsx"])
def test_results_can_be_uploaded_again(format):
    book = (Path(__file__).parents[3] / "examples/book.csv").read_bytes()
    assert [row["price"] for row in rows_of(output(book, format))] == [row["price"] for row in rows_of(book)]


def test_formulas_stay_text():
    header, *rows = csv.reader(io.StringIO(output(LABELLED, "csv").decode()))
    assert header[7] == "'=note" and rows[0][6] == "-0.01"
    assert [row[0] for row in rows] == [row[7] for row in rows] == [f"'{text}" for text in HOSTILE[:5]] + HOSTILE[5:]
    data = output(LABELLED, "xlsx")
    assert b"<f>" not in zipfile.ZipFile(io.BytesIO(data)).read("xl/worksheets/sheet1.xml")
    assert [row[0] for row in sheet_of(data)[1:]] == [row[7] for row in sheet_of(data)[1:]] == HOSTILE
    assert [row["label"] for row in rows_of(LABELLED)] == HOSTILE


def test_xlsx_has_numbers_and_dates():
    data = output(CLEAN.replace(",1,", ",2027-12-20,").replace("\nb", "\n12"), "xlsx", valuation_date="2026-12-20")
    row = sheet_of(data)[2]
    assert row[:4] == ["12", "put", 95, date(2027, 12, 20)] and row[10] is True
    assert row[8] == pytest.approx(CLEAN_PRICES[1])


def test_records_in_every_format():
    records = [{"time": 1, "delta": {"=A": -0.5}}, {"time": 2.5, "delta": {"B": 1}}]
    assert json.loads(b"".join(written(records, "json"))) == records
    assert b"".join(written(records, "csv")) == b"time,delta.=A,delta.B\n1.0,-0.5,\n2.5,,1\n"
    assert sheet_of(b"".join(written(records, "xlsx")))[2] == [2.5, "", 1]
    assert [b"".join(written([], format)) for format in ("json", "jsonl", "csv")] == [b"[]\n", b"", b""]
    assert sheet_of(b"".join(written([], "xlsx"))) == []
