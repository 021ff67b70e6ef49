import uuid

import pytest

FLAT = {"type": "black_scholes", "spot": 100, "rate": 0.04, "volatility": 0.2}
TODAY = "2030-01-02"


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
