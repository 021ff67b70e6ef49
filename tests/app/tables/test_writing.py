import csv
import gc
import io
import json
import math
import sys
import zipfile
import zlib
from datetime import date
from pathlib import Path
from xml.etree import ElementTree

import polars as pl
import pytest
from python_calamine import CalamineWorkbook

from app.tables import xlsx_archive, xlsx_rows
from app.tables.table import Dialect
from app.tables.writing import writer_of, written
from schemas.limits import MAX_TABLE_COLUMNS
from schemas.problem import RefusedError
from tests.files import CLEAN, CLEAN_PRICES, output, rows_of

HOSTILE = ["=1+1", "+SUM(A1)", "-2+3", "@cmd", " =HYPERLINK(1)", "<r><t>x</t></r>", "007", "{=A1}"]
LABELLED = "label,right,strike,maturity,spot,volatility,rate,=note\n" + "".join(
    f'"{label}",call,100,1,100,0.2,-0.01,"{label}"\n' for label in HOSTILE
)


def sheet_of(data):
    return CalamineWorkbook.from_filelike(io.BytesIO(data)).get_sheet_by_index(0).to_python()


def xlsx_of(*blocks, header=None, text_columns=(), **dialect):
    frames = [pl.DataFrame(block) for block in blocks]
    writer = writer_of("xlsx", header or frames[0].columns, Dialect(**dialect), text_columns)
    return b"".join([*map(writer.add, frames), *writer.finish()])


def part_of(data, name=xlsx_archive.SHEET):
    return ElementTree.fromstring(zipfile.ZipFile(io.BytesIO(data)).read(name))


def cells_of(values, **options):
    return [row[0] for row in sheet_of(xlsx_of({"cell": values, "row": range(len(values))}, **options))[1:]]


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


def test_xlsx_rows_are_sent_before_the_end():
    writer, size = writer_of("xlsx", ["n"], Dialect()), 20_000
    sent = [writer.add(pl.DataFrame({"n": range(start, start + size)})) for start in (0, size)]
    name = xlsx_archive.SHEET.encode()
    for count in (1, 2):
        so_far = zlib.decompressobj(-zlib.MAX_WBITS).decompress(b"".join(sent[:count]).partition(name)[2])
        assert so_far.count(b"</row>") > (count - 0.25) * size  # the compressor keeps a little back
    assert sheet_of(b"".join([*sent, *writer.finish()])) == [["n"], *([n] for n in range(2 * size))]


def test_xlsx_cells_keep_their_places_across_blocks_and_pieces(monkeypatch):
    monkeypatch.setattr(xlsx_rows, "PIECE_BYTES", 50)
    block = pl.DataFrame({"a": ["x", None, ""], "b": [1.5, None, 3], "c": [True, None, False], "d": ["7", None, "y"]})
    block = block.with_columns(e=None)
    rows = [["x", 1.5, True, 7, ""], [""] * 5, ["", 3, False, "y", ""]]
    data = xlsx_of(block, block.clear(), block)
    assert sheet_of(data) == [list("abcde"), *rows, *rows]
    assert [row[-1].get("r") for row in part_of(data).iterfind(".//{*}row")] == [f"E{n}" for n in range(1, 8)]


def test_xlsx_of_the_widest_table():
    rows = [[(f"{row} of {k}", k + row, k > row)[k % 3] for k in range(MAX_TABLE_COLUMNS)] for row in range(2)]
    assert sheet_of(xlsx_of(pl.DataFrame(rows, orient="row")))[1:] == rows


def test_xlsx_keeps_awkward_text():
    texts = ["a&b<c>]]>&amp;", " a", "a ", " ", "\ta\n", "a\r\nb", "\0\x01\x1f", "é😀", "$1", "a_x2024", "_x0041_"]
    texts += ["_x0041_x0042_x0043_x0044_", "_x005F_", "_x0041\x01", "_x0041<", "<x0041_"]
    assert cells_of(texts) == texts
    assert sheet_of(xlsx_of(header=texts)) == [texts]


def test_xlsx_escapes_as_excel_does():
    data = xlsx_of({"a": ["\ufffe\uffff\x0b", "_x0041_x0042_", "a_x2024", " a"]})
    _, *texts = part_of(data).iterfind(".//{*}t")
    assert [text.text for text in texts] == ["_xFFFE__xFFFF__x000B_", "_x005F_x0041_x005F_x0042_", "a_x2024", " a"]
    assert list(texts[-1].attrib.values()) == ["preserve"]


def test_xlsx_cuts_text_to_what_a_cell_holds():
    texts = ["&" * 40_000, "é" * 32_767, "😀" * 40_000, "a" + "😀" * 20_000, "😀", None]
    assert cells_of(texts) == ["&" * 32_767, texts[1], "😀" * 16_383, "a" + "😀" * 16_383, "😀", ""]


def test_xlsx_reads_numbers_in_text_by_the_decimal_mark():
    kept = ["007", "1234567890123456", "1e100", "+1", "1\n", "1٢", "nan", "1.000,5"]
    assert cells_of(["-1.5", "1,5", "2E-3", *kept]) == [-1.5, "1,5", 0.002, *kept]
    assert cells_of(["-1.5", "1,5", "2E-3", *kept], decimal=",") == ["-1.5", 1.5, 0.002, *kept]
    assert cells_of(["-1.5", "1,5"], decimal=",", is_workbook=True) == [-1.5, "1,5"]
    assert cells_of(["1.5", "2027-01-01"], text_columns={0}) == ["1.5", "2027-01-01"]


def test_xlsx_keeps_every_digit_and_spells_out_what_is_no_number():
    numbers = [0.1 + 0.2, -1e-300, 1e300]
    assert cells_of([*numbers, math.nan, math.inf, -math.inf, None]) == [*numbers, "NaN", "inf", "-inf", ""]


def test_xlsx_counts_days_as_excel_does():
    serials = {"1900-01-01": "1", "1900-02-28": "59", "1900-03-01": "61", "2028-02-29": "46812"}
    assert [value.text for value in part_of(xlsx_of({"a": list(serials)})).iterfind(".//{*}v")] == [*serials.values()]
    no_dates = ["2027-02-30", "1900-02-29", "1899-12-31", "2027-13-01", "2027-01-00", "2027-1-1"]
    assert cells_of([*no_dates, "2199-12-31"]) == [*no_dates, date(2199, 12, 31)]


def test_xlsx_has_its_layout_and_states_no_size():
    data = xlsx_of({"a": ["2027-01-01"], "b": [1]})
    sheet, styles = part_of(data), part_of(data, "xl/styles.xml")
    header, _, day = (styles.find("{*}cellXfs")[int(cell.get("s"))] for cell in sheet.iterfind(".//{*}c[@s]"))
    assert styles.find("{*}fonts")[int(header.get("fontId"))].find("{*}b") is not None
    assert styles.find(f".//{{*}}numFmt[@numFmtId='{day.get('numFmtId')}']").get("formatCode") == "yyyy-mm-dd"
    assert sheet.find(".//{*}pane[@ySplit='1']").get("state") == "frozen"
    assert int(float(sheet.find(".//{*}col[@min='1'][@max='2']").get("width"))) == xlsx_archive.COLUMN_WIDTH
    assert sheet.find("{*}dimension") is None
    assert all(member.extract_version < 45 for member in zipfile.ZipFile(io.BytesIO(data)).infolist())  # no zip64


@pytest.mark.parametrize(
    ("module", "limit", "most"),
    [(xlsx_archive, "MOST_SHEET_BYTES", 2000), (xlsx_rows, "MOST_ROWS", 100), (xlsx_rows, "MOST_COLUMNS", 1)],
)
def test_xlsx_refuses_what_it_cannot_hold(monkeypatch, module, limit, most):
    monkeypatch.setattr(module, limit, most)
    assert sheet_of(xlsx_of({"a": [1]})) == [["a"], [1]]
    with pytest.raises(RefusedError, match="ask for csv"):
        xlsx_of({"a": range(100), "b": range(100)})


def test_an_abandoned_xlsx_goes_quietly(monkeypatch):
    complaints = []
    monkeypatch.setattr(sys, "unraisablehook", complaints.append)
    writer = writer_of("xlsx", ["a"], Dialect())
    writer.add(pl.DataFrame({"a": [1]}))
    writer.cycle = writer  # as a traceback would make
    del writer
    gc.collect()
    assert not complaints
