import gzip
import json

import numpy as np
import pytest

from app.readers.estimates import estimate
from schemas.problem import RefusedError
from tests.files import as_file, workbook
from workers.pricers import price

DAYS = np.busday_offset("2025-01-06", np.arange(60)).astype(object)
STEPS = np.random.default_rng(1).normal(size=(60, 2)) @ [[0.01, 0.012], [0, 0.015]]
PRICES = ([1500, 50] * np.exp(STEPS.cumsum(axis=0))).round(2)
RETURNS = np.diff(np.log(PRICES), axis=0)
VOLATILITIES, CORRELATION = RETURNS.std(axis=0, ddof=1) * 252**0.5, np.corrcoef(RETURNS.T)


def lines(header, row, order=1):
    return "\n".join([header, *[row(day, a, b) for day, (a, b) in zip(DAYS, PRICES.tolist(), strict=True)][::order]])


def estimated(*contents, **parameters):
    return estimate([(f"file {k}", as_file(content)) for k, content in enumerate(contents)], parameters)


WIDE = lines("Date,A,B", lambda d, a, b: f"{d},{a},{b}")
ONE_ASSET = {
    "Nasdaq": lines("Date, Close/Last, Volume, Open", lambda d, a, b: f"{d:%m/%d/%Y}, ${a}, 100, ${b}", -1),
    "Investing": lines(
        '"Date","Price","Open","Vol.","Change %"',
        lambda d, a, b: f'"{d:%m/%d/%Y}","{a:,.2f}","{b}","0.00K","-0.43%"',
        -1,
    ),
    "Stooq": lines("Data;Otwarcie;Zamkniecie;Wolumen", lambda d, a, b: f"{d};{b};{a};0".replace(".", ",")),
    "Yahoo": lines("Date,Close,Adj Close", lambda d, a, b: f"{d:%d-%m-%Y},{b},{a}"),
    "a list": json.dumps(PRICES[:, 0].tolist()),
    "no dates": lines("Close", lambda d, a, b: f"{a}"),
}
TWO_ASSETS = {
    "wide": WIDE,
    "titled": "Closing prices\n\n" + WIDE,
    "unnamed dates": WIDE.removeprefix("Date"),
    "long": lines("date,ticker,close", lambda d, a, b: f"{d},A,{a}\n{d},B,{b}", -1),
    "yfinance": lines(
        "Price,Close,Close,High,High\nTicker,A,B,A,B\nDate,,,,", lambda d, a, b: f"{d} 00:00:00-05:00,{a},{b},1,1"
    ),
    "xlsx": workbook(
        prices=[["Date", "A", "B"], *([day, *row] for day, row in zip(DAYS, PRICES.tolist(), strict=True))]
    ),
    "JSON by asset": json.dumps(
        {"dates": list(map(str, DAYS)), "prices": dict(zip("AB", PRICES.T.tolist(), strict=True))}
    ),
    "JSON by date": json.dumps({"assets": ["A", "B"], "prices": PRICES.tolist()}),
    "JSON records": json.dumps(
        [{"date": str(d), "A": a, "B": b} for d, (a, b) in zip(DAYS, PRICES.tolist(), strict=True)]
    ),
}


@pytest.mark.parametrize("content", ONE_ASSET.values(), ids=ONE_ASSET)
def test_one_assets_export(content):
    assert estimated(content).model == {
        "type": "black_scholes",
        "spot": PRICES[-1, 0],
        "volatility": pytest.approx(VOLATILITIES[0]),
    }


@pytest.mark.parametrize("content", TWO_ASSETS.values(), ids=TWO_ASSETS)
def test_several_assets(content):
    found = estimated(content)
    assert found.assets == ["A", "B"] and found.volatility == pytest.approx(VOLATILITIES)
    assert np.array(found.correlation) == pytest.approx(CORRELATION)


def test_several_files_are_lined_up_by_date():
    found = estimated(ONE_ASSET["Nasdaq"], lines("Date,Close", lambda d, a, b: f"{d},{b}"))
    assert found.assets == ["file 0", "file 1"] and np.array(found.correlation) == pytest.approx(CORRELATION)


def test_the_answer_is_a_model_and_all_loadings_give_the_covariance():
    option = {"type": "basket", "right": "call", "strike": 800, "maturity": 1}
    full, reduced = estimated(WIDE, factors="2"), estimated(WIDE, factors="1")
    first, second = (price({"option": option, "model": found.model}) for found in (estimated(WIDE), full))
    assert abs(first.price - second.price) <= first.error + second.error
    share = np.linalg.eigvalsh(np.cov(RETURNS.T))[-1] / RETURNS.var(axis=0, ddof=1).sum()
    assert (full.variance_explained, reduced.variance_explained) == pytest.approx((1, share))


def test_gaps_and_missing_prices_are_reported_and_do_not_bias_the_volatility():
    rng, count = np.random.default_rng(2), 6000
    days, prices = (
        np.busday_offset("2000-01-03", np.arange(count)),
        np.exp(rng.normal(0, 0.2 / 252**0.5, count).cumsum()),
    )
    rows = [
        f"{day},{rng.choice(['null', '0', '']) if k % 3 == 1 else prices[k]}"
        for k, day in enumerate(days)
        if k % 40 > 15
    ]
    found = estimated("Date,Close\n" + "\n".join(rng.permutation(rows)))
    assert found.volatility[0] == pytest.approx(0.2, rel=0.04)
    assert all(words in " ".join(found.warnings) for words in ("missing prices", "gaps", "sorted"))


@pytest.mark.parametrize(("step", "periods"), [("1 D", 365), ("7 D", 52), ("1 M", 12)])
def test_the_spacing_is_inferred(step, periods):
    days = (np.datetime64("2020-01", step[-1]) + int(step[0]) * np.arange(60)).astype("datetime64[D]")
    found = estimated("Date,Price\n" + "\n".join(f"{day},{a}" for day, a in zip(days, PRICES[:, 0], strict=True)))
    assert found.volatility[0] == pytest.approx(VOLATILITIES[0] * (periods / 252) ** 0.5)


@pytest.mark.parametrize(
    ("content", "parameters", "field"),
    [
        ("Date,A\n01/02/2025,1\n02/02/2025,2\n03/02/2025,3", {}, "date_order"),
        ("Date,A\n2025-01-02,1\n2025-01-03,2", {}, "prices"),
        ("Date,A\n2025-01-02 10:00,1\n2025-01-02 11:00,2\n2025-01-02 12:00,1", {}, "periods_per_year"),
        (WIDE + "\n2025-01-06,1,1", {}, "A"),
        (WIDE + "\n2026-01-06,1,-1", {}, "B"),
        (WIDE, {"factors": "3"}, "factors"),
        (WIDE, {"colour": "red"}, "colour"),
        ('{"prices": [1, "2", 3]}', {}, "prices"),
        ('{"prices": [1, 2, 3], "dates": ["2025-01-02"]}', {}, "prices"),
        ("{}", {}, "prices"),
        ("[]", {}, "prices"),
    ],
    ids=range(11),
)
def test_refusals(content, parameters, field):
    with pytest.raises(RefusedError) as refusal:
        estimated(content, **parameters)
    assert refusal.value.problem.errors[0].field == field


def test_empty_weekends_and_holidays_change_no_estimate():
    closes = dict(zip(DAYS, PRICES[:, 0].tolist(), strict=True))
    del closes[DAYS[10]]
    calendar = np.arange(DAYS[0], DAYS[-1] + (DAYS[1] - DAYS[0]), dtype="datetime64[D]").astype(object)
    every_day, traded = (
        "date,rate\n" + "\n".join(f"{d},{closes.get(d, '.')}" for d in days) for days in (calendar, closes)
    )
    returns = np.diff(np.log(list(closes.values())))
    assert (
        estimated(every_day).volatility
        == estimated(traded).volatility
        == pytest.approx([returns.std(ddof=1) * 252**0.5])
    )


def test_a_packed_history_with_named_columns():
    content = gzip.compress(lines("Close,Giorno,Chiusura", lambda d, a, b: f"{b},{d},{a}").encode())
    found = estimated(content, **{"column.date": "Giorno", "column.close": "Chiusura"})
    assert found.volatility == pytest.approx(VOLATILITIES[:1]) and found.first_date == "2025-01-06"
