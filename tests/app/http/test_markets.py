import json
import uuid
from functools import partial

import numpy as np
import pytest

from tests.files import black_scholes
from tests.named_markets import FLAT, STEPS, TODAY, black_on_steps, vanilla
from tests.services import workers_held


@pytest.fixture
def name(client):
    yield (name := f"=EUR/é {uuid.uuid4().hex}")
    client.delete(f"/v1/markets/{name}")


def test_a_market_is_put_read_listed_and_deleted(client, name):
    model, path = FLAT | {"dividends": [{"time": "2030-03-01", "amount": 1}]}, f"/v1/markets/{name}"
    put = client.put(path, json={"model": model, "valuation_date": TODAY}).json()
    assert (put["name"], put["model"], put["valuation_date"]) == (name, model, TODAY)
    assert client.get(path).json() == put
    listed = next(one for one in client.get("/v1/markets").json() if one["name"] == name)
    assert listed == {field: put[field] for field in ("name", "type", "valuation_date", "updated_at")}
    assert [client.request(verb, path).status_code for verb in ("DELETE", "DELETE", "GET")] == [204, 404, 404]


def test_a_reply_a_calibration_and_its_job_can_be_put_as_they_are(client, name):
    fit = {"model": FLAT, "valuation_date": TODAY, "forwards": [], "quotes": 9, "rms_volatility": 0.0, "warnings": []}
    first = client.put(f"/v1/markets/{name}", json=fit).json()
    for body in (first, {"id": "1", "status": "done", "result": fit}):
        again = client.put(f"/v1/markets/{name}", json=body).json()
        assert (again["model"], again["valuation_date"]) == (FLAT, TODAY)


@pytest.mark.parametrize(
    ("body", "field"),
    [
        ({}, "model"),
        ([], "body"),
        ({"model": FLAT | {"spot": -1}}, "model.spot"),
        ({"model": FLAT, "valuation": TODAY}, "valuation"),
        ({"model": FLAT, "valuation_date": "soon"}, "valuation_date"),
        ({"model": FLAT | {"dividends": [{"time": "2030-03-01", "amount": 1}]}}, "valuation_date"),
    ],
)
def test_a_bad_market_names_its_field_and_replaces_nothing(client, name, body, field):
    kept = client.put(f"/v1/markets/{name}", json={"model": FLAT}).json()
    assert client.put(f"/v1/markets/{name}", json=body).json()["errors"][0]["field"] == field
    assert client.get(f"/v1/markets/{name}").json() == kept


@pytest.mark.parametrize("bad", ["", "%20SPX", "a%09b", "x" * 201])
def test_a_bad_name_is_refused(client, bad):
    assert client.put(f"/v1/markets/{bad}", json={"model": FLAT}).json()["errors"][0]["field"] == "name"


def put(client, name, model, today=TODAY):
    assert client.put(f"/v1/markets/{name}", json={"model": model, "valuation_date": today}).is_success


def is_near(result, truth):
    return abs(result["price"] - truth) <= result["error"] + 1e-11


def test_the_same_body_never_gets_the_price_of_a_market_that_was_replaced(client, name):
    request = vanilla(name, maturity=1, method="monte_carlo", tolerance=0.2)
    for spot, is_cached in ((100, False), (100, True), (120, False)):
        put(client, name, FLAT | {"spot": spot, "volatility": 0.2001})
        result = client.post("/v1/price", json=request).json()
        assert is_near(result, black_scholes("call", 100, 1, spot, 0.2001, 0.04)) and result["cached"] == is_cached
    client.delete(f"/v1/markets/{name}")
    for route in ("price", "jobs", "surfaces"):
        reply = client.post(f"/v1/{route}", json=vanilla(name))
        assert (reply.status_code, reply.json()["errors"][0]["field"]) == (422, "model.market")


def test_jobs_keep_the_market_that_they_were_sent_with(client, name):
    put(client, name, STEPS)
    requests = [vanilla(name, strike, 0.7, label=name) for strike in (95, 105)]
    quote = vanilla(name, maturity=0.1, price=black_on_steps("call", 100, 0.1))
    with workers_held(client, 2) as release:
        table = "market,right,strike,maturity\n" + "".join(f"{name},call,{strike},0.7\n" for strike in (95, 105))
        batches = [client.post("/v1/batches", content=body).json() for body in (table, json.dumps(requests))]
        job = client.post("/v1/jobs", json=requests[0] | {"greeks": ["delta", "vega"]}).json()
        chain = client.post("/v1/implied-volatility?wait=0", json=[quote] * 101).json()
        put(client, name, FLAT)
        client.delete(f"/v1/markets/{name}")
        release()
    job, chain, *batches = (client.get(f"/v1/jobs/{one['id']}?wait=80").json() for one in (job, chain, *batches))
    assert is_near(job["result"], black_on_steps("call", 95, 0.7))
    assert [one["volatility"] for one in chain["result"]["results"]] == pytest.approx([0.3] * 101)
    for batch in batches:
        rows = client.get(batch["result"]["results"]).json()
        assert [is_near(row, black_on_steps("call", k, 0.7)) for row, k in zip(rows, (95, 105), strict=True)] == [1, 1]


def test_a_surface_and_an_implied_volatility_take_a_market(client, name):
    put(client, name, FLAT)
    request, truth = vanilla(name, maturity="2031-01-02"), black_scholes("call", 100, 1, 100, 0.3, 0.04)
    solved = client.post("/v1/implied-volatility", json=request | {"price": truth}).json()
    assert solved["volatility"] == pytest.approx(0.3)
    request |= {"tolerance": 0.05, "model": {"market": name, "volatility": 0.3}}
    fit = client.post("/v1/surfaces?wait=80", json=request, headers={"Idempotency-Key": name[-9:]}).json()
    assert is_near(fit["result"], truth)
    put(client, name, FLAT | {"spot": 90})
    assert client.post("/v1/surfaces", json=request, headers={"Idempotency-Key": name[-9:]}).json()["id"] == fit["id"]


def test_the_description_offers_a_market_wherever_it_takes_a_model(client):
    schemas = client.get("/openapi.json").json()["components"]["schemas"]
    for request in ("PriceRequest", "SurfaceRequest", "Quote"):
        assert schemas[request]["properties"]["model"]["oneOf"][-1]["$ref"].endswith("/MarketReference")


class Desk:
    """A book on the market of its own name, which is also its symbol."""

    def __init__(self, client, name, *requests):
        self.client, self.name, self.path = client, name, f"/v1/books/{name[-32:]}?wait=80"
        client.put(self.path, json={"positions": [{"request": one} for one in requests]}).raise_for_status()

    def quote(self, spot):
        self.client.post("/v1/quotes", json={"quotes": [{"symbol": self.name, "spot": spot}]})

    @property
    def positions(self):
        return self.client.get(self.path).json()["positions"]


def test_a_book_follows_its_market_through_quotes_and_days(client, name):
    put(client, name, STEPS)
    dated, far = vanilla(name, maturity="2031-01-02"), vanilla(name, 200, 1, model={"spot": 150})
    desk = Desk(client, name, dated, far)
    first, second = (position["result"] for position in desk.positions)
    assert is_near(first, black_on_steps("call", 100, 1)) and "option.strike" in second["warnings"][0]
    desk.quote(104)
    assert is_near(desk.positions[0]["result"], black_on_steps("call", 100, 1, spot=104))
    put(client, name, FLAT | {"spot": 97}, "2030-03-16")
    first, second = (position["result"]["price"] for position in desk.positions)
    assert first == pytest.approx(black_scholes("call", 100, 0.8, 97, 0.2, 0.04))
    assert second == pytest.approx(black_scholes("call", 200, 0.8, 104, 0.2, 0.04), rel=1e-3)
    put(client, name, FLAT, "2029-01-02")
    assert desk.positions[0]["value"] == pytest.approx(black_scholes("call", 100, 2, 100, 0.2, 0.04))
    put(client, name, FLAT, "2031-01-03")
    assert "expired" in desk.positions[0]["problem"]["detail"]


def test_a_markets_spot_can_hit_a_barrier_and_so_can_a_quote_while_the_market_is_gone(client, name):
    put(client, name, FLAT)
    call = vanilla(name, maturity="2031-01-02")
    knock_ins = [call | {"option": call["option"] | {"type": "barrier", "knock": "in", "lower": k}} for k in (90, 80)]
    desk = Desk(client, name, *knock_ins)
    put(client, name, FLAT | {"spot": 85})
    assert [position["state"]["knocked"] for position in desk.positions] == [True, False]
    client.delete(f"/v1/markets/{name}")
    assert {position["problem"]["errors"][0]["field"] for position in desk.positions} == {"model.market"}
    desk.quote(75)
    put(client, name, FLAT)
    assert [one["value"] for one in desk.positions] == pytest.approx(
        [black_scholes("call", 100, 1, 100, 0.2, 0.04)] * 2
    )


def test_a_position_with_a_date_of_its_own_sees_its_market_rolled_to_it(client, name):
    put(client, name, STEPS)
    (position,) = Desk(client, name, vanilla(name, maturity="2031-01-02", valuation_date="2030-04-12")).positions
    assert is_near(position["result"], black_on_steps("call", 100, 1, start=100 / 365))
    assert "not the market's" in position["result"]["warnings"][0]


def test_a_books_europeans_share_one_solve_and_keep_their_own_terms(client, name):
    put(client, name, STEPS)
    terms = [(95, 0.3, "put"), (100, 0.7, "call"), (135, 1, "call")]
    dated = [(strike, str(np.datetime64(TODAY) + round(365 * years)), right) for strike, years, right in terms]
    desk = Desk(client, name, *(vanilla(name, *one, label=one[2]) for one in dated))
    desk.quote(104)
    results = [position["result"] for position in desk.positions]
    for result, (strike, years, right) in zip(results, terms, strict=True):
        truth = partial(black_on_steps, right, strike, round(365 * years) / 365)
        assert is_near(result, truth(spot=104)) and result["label"] == right
        assert result["greeks"]["delta"] == pytest.approx((truth(spot=104.01) - truth(spot=103.99)) / 0.02, abs=1e-4)
    assert [len(result["warnings"]) for result in results] == [0, 0, 1]
    assert len({result["seconds"] for result in results}) == 1


def test_a_book_on_an_unknown_market_is_refused(client):
    reply = client.put("/v1/books/unknown", json={"positions": [{"request": vanilla("nowhere")}]})
    assert reply.json()["errors"][0]["field"] == "positions.0.request.model.market"
