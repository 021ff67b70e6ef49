import json
from pathlib import Path

import pytest

from tests.draws.dynamic_programming import bermudan_value
from tests.references import changed
from tests.services import Service, eventually
from workers.jobs.surfaces import check_record
from workers.pricers import RefusedError

REQUEST = json.loads((Path(__file__).parents[3] / "examples" / "surface.json").read_text())
WAIT = {"wait": 80}


def fit(client, request):
    reply = client.post("/v1/surfaces", json=request, params=WAIT)
    assert reply.status_code == 200, reply.text
    return reply.json()


@pytest.fixture(scope="module")
def surface(service):
    result = fit(service.client, REQUEST | {"label": "mine", "valuation_date": "2031-01-01"})["result"]
    assert (result["converged"], result["label"], result["variables"]) == (True, "mine", ["s[0]"])
    assert [date["time"] for date in result["region"]] == result["dates"] == pytest.approx([k / 12 for k in range(13)])
    return f"/v1/surfaces/{result['surface']}"


def test_values_by_years_and_by_dates(client, surface):
    points = [{"time": "2031-03-15", "state": [100]}, {"time": 0.5, "state": [70]}, {"time": 0.5, "state": [1e4]}]
    between, exercised, far = client.post(f"{surface}/values", json={"points": points}).json()["values"]
    truth = bermudan_value(REQUEST["model"] | {"dividend_yield": 0}, -1, 100, [k / 12 - 0.2 for k in range(3, 13)])
    assert abs(between["value"] - truth) <= between["error_estimate"] < 0.01
    assert between["inside"] and not between["exercise"] and not far["inside"]
    assert (exercised["value"], exercised["exercise"]) == (30, True)


def test_a_dated_point_keeps_its_order_among_timed_exercise_dates(client):
    times = {"maturity": "2031-07-01T16:00:00Z", "exercise_dates": ["2031-04-01T16:00:00Z"]}
    request = changed(REQUEST, "option", **times) | {"valuation_date": "2031-01-01T17:00:00Z"}
    surface = fit(client, request)["result"]["surface"]
    points = [{"time": day, "state": [70]} for day in ("2031-04-01", "2031-07-01")]
    values = client.post(f"/v1/surfaces/{surface}/values", json={"points": points}).json()["values"]
    assert [(found["value"], found["exercise"]) for found in values] == [(30, True)] * 2


def test_a_risk_run_is_a_job_with_flat_rows(client, surface):
    reply = client.post(f"{surface}/risk", json={"paths": 5000, "quantity": 10})
    job = client.get(reply.headers["Location"], params=WAIT).json()
    assert (reply.status_code, job["kind"], job["status"]) == (202, "risk", "done")
    rows = job["result"]["rows"]
    assert len(rows) == 12 and all(isinstance(entry, float) for row in rows for entry in row.values())
    for row in rows:  # late on, the whole tail loses everything, and the three differ by rounding alone
        assert 0 < row["value_at_risk"] <= row["expected_shortfall"] + 1e-9 <= job["result"]["value"] + 2e-9


def test_the_documented_examples_work(client, surface):
    paths = client.get("/openapi.json").json()["paths"]
    for route in ("values", "risk"):
        described = paths[f"/v1/surfaces/{{id}}/{route}"]["post"]
        assert {"200", "404", "422"} <= set(described["responses"])
        for sample in described["requestBody"]["content"]["application/json"]["examples"].values():
            reply = client.post(f"{surface}/{route}", json=sample["value"], params=WAIT)
            assert reply.status_code == 200 and not reply.json().get("problem")


@pytest.mark.parametrize(
    ("route", "body", "field"),
    [
        ("values", {"points": []}, "points"),
        ("values", {"points": [{"time": 2, "state": [100]}]}, "points.0.time"),
        ("values", {"points": [{"time": 1, "state": [100, 90]}]}, "points.0.state"),
        ("values", {"points": [{"time": 1, "state": [-1]}]}, "points.0.state"),
        ("risk", {"paths": 10**7}, "paths"),
        ("risk", {"paths": 1000, "confidence": 0.9999}, "paths"),
        ("risk", {"confidence": 99}, "confidence"),
        ("risk", {"drift": [0.1, 0.1]}, "drift"),
    ],
)
def test_bad_questions_name_their_field(client, surface, route, body, field):
    reply = client.post(f"{surface}/{route}", json=body)
    assert (reply.status_code, reply.json()["errors"][0]["field"]) == (422, field)


@pytest.mark.parametrize(
    ("bad", "field"),
    [
        (changed(REQUEST, "error_weight", low=[70, 70], high=[80, 80]), "error_weight.low"),
        (changed(REQUEST, "error_weight", low=[0]), "error_weight.low"),
        (changed(REQUEST, "error_weight", high=[60]), "error_weight.high"),
        (changed(REQUEST, "error_weight", weights=[0, 0]), "error_weight.weights"),
        (changed(REQUEST, "error_weight", weights=[[1], [2]]), "error_weight.weights"),
        (changed(REQUEST, "model", dividends=[{"time": 0.5, "amount": 1}]), "model.dividends"),
        (REQUEST | {"option": {"type": "digital", "right": "call", "strike": 1, "maturity": 1}}, "option.type"),
        (REQUEST | {"method": "conv"}, "method"),
        (REQUEST | {"max_seconds": 3000}, "max_seconds"),
    ],
)
def test_bad_surfaces_name_their_field(client, bad, field):
    reply = client.post("/v1/surfaces", json=bad)
    assert (reply.status_code, reply.json()["errors"][0]["field"]) == (422, field)


def test_an_undefined_formula_fails_the_job(client):
    job = fit(client, REQUEST | {"option": {"type": "custom", "maturity": 1, "payoff": "log(s - 90)"}})
    assert (job["status"], job["problem"]["errors"][0]["field"]) == ("failed", "option.payoff")


@pytest.mark.parametrize("record", [{}, {"owner": "theirs", "format": "1"}, {"owner": "ours", "format": "2"}])
def test_only_its_owner_and_format_open_a_surface(record):
    with pytest.raises(RefusedError) as refusal:
        check_record(record, "ours")
    assert refusal.value.problem.status == 404


def test_a_surface_expires(tmp_path):
    with Service(tmp_path, "--workers", "1", surface_retention_seconds=1) as brief:
        route = f"/v1/surfaces/{fit(brief.client, REQUEST | {'tolerance': 1})['result']['surface']}/values"
        eventually(lambda: brief.client.post(route, json={"points": [{"time": 0, "state": [90]}]}).status_code == 404)
