"""Keep what this version stores, for later ones to open: python -m tests.stored.record

Run it when a record's format changes. The files of earlier formats stay.
"""

import base64
import gzip
import json
import tempfile
from pathlib import Path

from redis import Redis

from schemas.examples import BOOK, example
from tests.clusters import Cluster, ended
from workers.jobs.scripts import FORMAT

KEPT = ("job", "batch", "surface", "book", "books", "history", "holders")
POINTS = {"points": [{"time": 0, "state": [100]}, {"time": 0.4, "state": [90]}]}


def content_of(store, key):
    kind = store.type(key).decode()
    if kind == "hash":
        items = [item for pair in store.hgetall(key).items() for item in pair]
    else:
        items = store.lrange(key, 0, -1) if kind == "list" else sorted(store.smembers(key))
    return (
        {"hash": "HSET", "list": "RPUSH", "set": "SADD"}[kind],
        key.decode(),
        [base64.b64encode(item).decode() for item in items],
    )


def what_a_client_sees(client):
    """As (path, body or None, reply)."""
    put = example("Bermudan vanilla", tolerance=0.01)
    put["option"] = put["option"] | {"exercise_dates": 2}
    barrier = example("continuous barrier")
    barrier["option"] = barrier["option"] | {"knock": "in", "maturity": 100}
    price, batch, surface = (
        ended(client, client.post(route, content=body).json())
        for route, body in (
            ("/v1/jobs", json.dumps(put)),
            ("/v1/batches", BOOK + "A-3,call,x\n"),
            ("/v1/surfaces", json.dumps(put)),
        )
    )
    client.put("/v1/books/desk?wait=60", json={"positions": [{"symbols": ["ACME"], "request": barrier}]})
    client.post("/v1/quotes", json={"quotes": [{"symbol": "ACME", "spot": 80}]})
    paths = [f"/v1/jobs/{job['id']}" for job in (price, batch, surface)]
    paths += [batch["result"]["results"], "/v1/books/desk?wait=60", "/v1/books/desk/history", "/v1/books"]
    values = f"/v1/surfaces/{surface['result']['surface']}/values"
    return [
        *((path, None, client.get(path).json()) for path in paths),
        (values, POINTS, client.post(values, json=POINTS).json()),
    ]


def main():
    with tempfile.TemporaryDirectory() as folder, Cluster(folder) as cluster:
        cluster.add_worker()
        replies = what_a_client_sees(cluster.add_front().client)
        store = Redis.from_url(cluster.settings["redis_url"])
        records = [content_of(store, key) for kind in KEPT for key in sorted(store.keys(f"sg:{kind}:*"))]
    text = json.dumps({"records": records, "replies": replies})
    Path(__file__).with_name(f"format-{FORMAT}.json.gz").write_bytes(gzip.compress(text.encode(), mtime=0))


if __name__ == "__main__":
    main()
