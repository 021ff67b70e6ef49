"""What a release stored opens whole."""

import base64
import gzip
import json
from pathlib import Path

import pytest

from tests.clusters import Cluster
from workers.jobs.scripts import FORMAT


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


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_jobs_batches_surfaces_and_books(version, tmp_path):
    stored = json.loads(gzip.decompress(Path(__file__).with_name(f"format-{version}.json.gz").read_bytes()))
    with Cluster(tmp_path) as cluster:
        for command, key, items in stored["records"]:
            cluster.redis.execute_command(command, key, *map(base64.b64decode, items))
        client = cluster.add_front().client
        cluster.add_worker()
        for path, body, reply in stored["replies"]:
            assert_holds_all_of(client.request("POST" if body else "GET", path, json=body).json(), reply)
        client.post("/v1/quotes", json={"quotes": [{"symbol": "ACME", "spot": 120}]})
        (position,) = client.get("/v1/books/desk?wait=80").json()["positions"]
        assert position["state"]["knocked"] and 110 < position["value"] < 120
