import uuid

import pytest

from tests.files import black_scholes
from tests.named_markets import FLAT, vanilla

BUSINESS = {"valuation_date": "2027-01-15", "day_count": "business/252", "calendar": "XNYS"}
QUARTERLY = {"type": "vanilla", "right": "put", "strike": 100, "maturity": "2027-12-17", "exercise": "bermudan"}
QUARTERLY |= {"exercise_dates": {"every": "3M"}}
DATES = ["2027-03-17", "2027-06-17", "2027-09-17", "2027-12-17"]


def test_a_rule_reaches_a_worker_a_book_and_a_surface(client):
    request, name = {"option": QUARTERLY, "model": FLAT, "tolerance": 1e-3, **BUSINESS}, uuid.uuid4().hex
    listed = client.post("/v1/price", json=request | {"option": QUARTERLY | {"exercise_dates": DATES}}).json()
    job = client.get(client.post("/v1/jobs", json=request).headers["location"], params={"wait": 80}).json()
    assert job["result"]["details"]["dates"] == DATES and job["result"]["price"] == listed["price"]
    book = client.put(f"/v1/books/{name}?wait=80", json={"positions": [{"symbols": [name], "request": request}]}).json()
    surface = client.post("/v1/surfaces?wait=80", json=request).json()["result"]
    assert [book["value"], surface["price"]] == pytest.approx([listed["price"]] * 2, abs=2e-3)
    client.delete(f"/v1/books/{name}")


def test_a_chain_on_business_days_makes_a_market_that_a_book_follows_over_a_holiday(client):
    name, table = uuid.uuid4().hex, "expiry,strike,iv\n" + "".join(f"2027-01-22,{k},0.2\n" for k in (98, 100, 102))
    terms = BUSINESS | {"spot": 100, "rate": 0.04, "dividend_yield": 0, "market": name, "wait": 80}
    fit = client.post("/v1/calibrations", params=terms, content=table).json()["result"]
    assert fit["forwards"][0]["maturity"] == 4 / 252 and fit["calendar"] == "XNYS"
    book = {"positions": [{"request": vanilla(name, maturity="2027-01-22")}]}
    values = [client.put(f"/v1/books/{name}?wait=80", json=book).json()["value"]]
    client.put(f"/v1/markets/{name}", json=client.get(f"/v1/markets/{name}").json() | {"valuation_date": "2027-01-19"})
    values.append(client.get(f"/v1/books/{name}?wait=80").json()["value"])
    assert values == pytest.approx(
        [black_scholes("call", 100, days / 252, 100, 0.2, 0.04) for days in (4, 3)], abs=3e-4
    )
    for kind in ("books", "markets"):
        client.delete(f"/v1/{kind}/{name}")
