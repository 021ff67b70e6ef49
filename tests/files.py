"""Batch files for tests, and pricing them in this process."""

import io
import json
import math

import pytest
import xlsxwriter

from app.commands import local
from app.readers.batch import read_batch
from schemas.problem import RefusedError
from workers.settings import Settings

HEADER = "label,right,strike,maturity,spot,volatility,rate,exercise"
CLEAN = f"{HEADER}\na,call,1200.5,0.5,1234.5,0.2,0.04,european\nb,put,95,1,101.5,0.255,-0.005,european\n"


def black_scholes(right, strike, maturity, spot, volatility, rate):
    sign, deviation, cash = (
        1 if right == "call" else -1,
        volatility * maturity**0.5,
        strike * math.exp(-rate * maturity),
    )
    d1 = math.log(spot / cash) / deviation + deviation / 2
    return sign * (spot * math.erfc(-sign * d1 / 2**0.5) - cash * math.erfc(-sign * (d1 - deviation) / 2**0.5)) / 2


CLEAN_PRICES = [
    black_scholes("call", 1200.5, 0.5, 1234.5, 0.2, 0.04),
    black_scholes("put", 95, 1, 101.5, 0.255, -0.005),
]


def as_file(content):
    return io.BytesIO(content.encode() if isinstance(content, str) else content)


def run(content, **parameters):
    return local.batch(as_file(content), parameters, Settings(), 1, lambda *_: None)


def output(content, format, **parameters):
    return b"".join(run(content, **parameters).download(format))


def rows_of(content, **parameters):
    return json.loads(output(content, "json", **parameters))


def refusal_of(content, **parameters):
    with pytest.raises(RefusedError) as refusal:
        read_batch(as_file(content), parameters)
    return refusal.value.problem


def workbook(**sheets):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"default_date_format": "dd/mm/yyyy", "strings_to_formulas": False}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return file.getvalue()
