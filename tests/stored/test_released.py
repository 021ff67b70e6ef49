"""What a release stored opens whole."""

import base64
import gzip
import json
from pathlib import Path

import pytest

from tests.clusters import Cluster, ended
from tests.files import black_scholes
from tests.named_markets import FLAT, black_on_steps
from tests.stored.record import GRID, SLOW_ROWS, slow_rows
from workers.jobs.calibrations import FORMAT as CALIBRATION_FORMAT
from workers.jobs.markets import FORMAT as MARKET_FORMAT
from workers.jobs.scripts import FORMAT
from workers.pricers import price


def assert_holds_all_of(now, then):
    """A later version may add fields."""
    if isinstance(then, dict):
        for name, value in then.items():
            assert_holds_all_of(now[name], value)
    elif isinstance(then, list):
        for pair in zip(now, then, strict=True):
            assert_holds_all_of(*pair)
    else:
        assert now == (pytest.approx(then, rel=1e-6, abs=1e-9) if isinstance(then, float) else then)


def restored(cluster, name):
    stored = json.loads(gzip.decompress(Path(__file__).with_name(f"{name}.json.gz").read_bytes()))
    for command, key, items in stored["records"]:
        cluster.redis.execute_command(command, key, *map(base64.b64decode, items))
    cluster.add_worker()
    return stored, cluster.add_front().client


def assert_knocked_in_at_80_and_now_at_120(client):
    position = client.get("/v1/books/desk?wait=80").json()["positions"][0]
    assert position["state"]["knocked"] and 110 < position["value"] < 120


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_jobs_batches_surfaces_and_books(version, tmp_path):
    with Cluster(tmp_path) as cluster:
        stored, client = restored(cluster, f"format-{version}")
        for path, body, reply in stored["replies"]:
            assert_holds_all_of(client.request("POST" if body else "GET", path, json=body).json(), reply)
        client.post("/v1/quotes", json={"quotes": [{"symbol": "ACME", "spot": 120}]})
        assert_knocked_in_at_80_and_now_at_120(client)


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_work_that_was_under_way_is_finished(version, tmp_path):
    with Cluster(tmp_path) as cluster:
        stored, client = restored(cluster, f"format-{version}-unfinished")
        batch, job = (ended(client, job) for job in stored["jobs"])
        assert job["result"]["converged"]
        rows = client.get(batch["result"]["results"]).json()
        assert [row["row"] for row in rows] == list(range(1, SLOW_ROWS + 1))
        for row, request in zip(rows, slow_rows(), strict=True):
            assert abs(row["price"] - price(request | {"method": "closed_form"}).price) <= 2 * row["error"]
        assert_knocked_in_at_80_and_now_at_120(client)


@pytest.mark.parametrize("version", range(1, MARKET_FORMAT + 1))
def test_markets_with_their_books_and_batches(version, tmp_path):
    with Cluster(tmp_path) as cluster:
        stored, client = restored(cluster, f"markets-{version}")
        for path, _, reply in stored["replies"]:
            assert_holds_all_of(client.get(path).json(), reply)
        client.put("/v1/markets/ACME", json={"model": FLAT, "valuation_date": "2089-01-02"})
        value = client.get("/v1/books/desk?wait=80").json()["value"]
        assert value == pytest.approx(black_scholes("call", 100, 1, 100, 0.2, 0.04))
        for row in client.get(ended(client, stored["jobs"][0])["result"]["results"]).json():
            assert abs(row["price"] - black_on_steps(row["input"]["right"], 95, 1)) <= row["error"]


@pytest.mark.parametrize("version", range(1, CALIBRATION_FORMAT + 1))
def test_calibrations(version, tmp_path):
    with Cluster(tmp_path) as cluster:
        stored, client = restored(cluster, f"calibrations-{version}")
        for path, _, reply in stored["replies"]:
            assert_holds_all_of(client.get(path).json(), reply)
        rows = client.get(f"/v1/jobs/{ended(client, stored['jobs'][0])['id']}/results").json()
        assert [row["model_volatility"] for row in rows] == pytest.approx(GRID["volatilities"][0], abs=1e-4)
