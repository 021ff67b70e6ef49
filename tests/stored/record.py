"""Keep what this version stores, for later ones to open: python -m tests.stored.record [NAME ...]

Run it when a record's format changes. The files of earlier formats stay.
"""

import base64
import gzip
import json
import signal
import sys
import tempfile
from pathlib import Path

from redis import Redis

from schemas.examples import BOOK, example
from tests.clusters import Cluster, ended
from tests.named_markets import STEPS, TODAY, vanilla
from tests.services import eventually
from workers.jobs.calibrations import FORMAT as CALIBRATION_FORMAT
from workers.jobs.markets import FORMAT as MARKET_FORMAT
from workers.jobs.scripts import FORMAT

POINTS = {"points": [{"time": 0, "state": [100]}, {"time": 0.4, "state": [90]}]}
SLOW_ROWS = 20
GRID = {"spot": 100, "times": [1], "strikes": [90, 100, 110], "volatilities": [[0.22, 0.2, 0.19]]}


def content_of(store, key):
    """As (command, key, arguments in base 64). Expiry is left out, so that a sample never ages."""
    match store.type(key):
        case b"hash":
            command, items = "HSET", [item for pair in store.hgetall(key).items() for item in pair]
        case b"zset":
            members = store.zrange(key, 0, -1, withscores=True)
            command, items = "ZADD", [item for member, score in members for item in (b"%r" % score, member)]
        case b"list":
            command, items = "RPUSH", store.lrange(key, 0, -1)
        case b"set":
            command, items = "SADD", sorted(store.smembers(key))
        case _:
            command, items = "SET", [store.get(key)]
    return command, key.decode(), [base64.b64encode(item).decode() for item in items]


def knock_in_call():
    barrier = example("continuous barrier")
    barrier["option"] = barrier["option"] | {"knock": "in", "maturity": 100}
    return {"positions": [{"symbols": ["ACME"], "request": barrier}]}


def slow_rows():
    call = example("European vanilla", tolerance=0.1, method="monte_carlo")
    return [call | {"option": call["option"] | {"strike": 70 + row}} for row in range(SLOW_ROWS)]


def what_a_client_sees(client):
    """As (path, body or None, reply)."""
    put = example("Bermudan vanilla", tolerance=0.01)
    put["option"] = put["option"] | {"exercise_dates": 2}
    price, batch, surface = (
        ended(client, client.post(route, content=body).json())
        for route, body in (
            ("/v1/jobs", json.dumps(put)),
            ("/v1/batches", BOOK + "A-3,call,x\n"),
            ("/v1/surfaces", json.dumps(put)),
        )
    )
    client.put("/v1/books/desk?wait=60", json=knock_in_call())
    client.post("/v1/quotes", json={"quotes": [{"symbol": "ACME", "spot": 80}]})
    paths = [f"/v1/jobs/{job['id']}" for job in (price, batch, surface)]
    paths += [batch["result"]["results"], "/v1/books/desk?wait=60", "/v1/books/desk/history", "/v1/books"]
    values = f"/v1/surfaces/{surface['result']['surface']}/values"
    return [
        *((path, None, client.get(path).json()) for path in paths),
        (values, POINTS, client.post(values, json=POINTS).json()),
    ]


def finished(cluster):
    cluster.add_worker()
    return {"replies": what_a_client_sees(cluster.add_front().client)}


def unfinished(cluster):
    """A power cut in the middle of a batch and of a revaluation, with a job and more quotes waiting."""
    node, client = cluster.add_worker(2), cluster.add_front().client
    rows, book = slow_rows(), knock_in_call()
    book["positions"] += [{"symbols": ["ACME"], "request": rows[0] | {"tolerance": 1e-6, "max_seconds": 2}}]
    client.put("/v1/books/desk?wait=90", json=book)
    client.post("/v1/quotes", json={"quotes": [{"symbol": "ACME", "spot": 80}]})
    batch = client.post("/v1/batches", json=rows).json()
    eventually(lambda: len(cluster.running()) > 1, pause=0.005)
    node.stop(signal.SIGKILL)
    client.post("/v1/quotes", json={"quotes": [{"symbol": "ACME", "spot": 120}]})
    job = client.post("/v1/jobs", json=example("Bermudan vanilla", tolerance=0.01)).json()
    return {"jobs": [batch, job]}


def on_markets(cluster):
    """A market, a book that follows it, and a batch on it that no worker has begun."""
    node, client = cluster.add_worker(), cluster.add_front().client
    client.put("/v1/markets/ACME", json={"model": STEPS, "valuation_date": TODAY})
    client.put("/v1/books/desk?wait=90", json={"positions": [{"request": vanilla("ACME", maturity="2090-01-02")}]})
    replies = [(path, None, client.get(path).json()) for path in ("/v1/markets", "/v1/markets/ACME", "/v1/books/desk")]
    node.stop()
    batch = client.post("/v1/batches?market=ACME", content="right,strike,maturity\ncall,95,1\nput,95,1\n").json()
    return {"replies": replies, "jobs": [batch]}


def calibrations(cluster):
    """One that is done, and one that no worker has begun."""
    node, client = cluster.add_worker(), cluster.add_front().client
    done = ended(client, client.post("/v1/calibrations", json=GRID).json())
    replies = [
        (path, None, client.get(path).json()) for path in (f"/v1/jobs/{done['id']}{end}" for end in ("", "/results"))
    ]
    node.stop()
    return {"replies": replies, "jobs": [client.post("/v1/calibrations", json=GRID).json()]}


SCENES = {
    f"calibrations-{CALIBRATION_FORMAT}": calibrations,
    f"format-{FORMAT}": finished,
    f"format-{FORMAT}-unfinished": unfinished,
    f"markets-{MARKET_FORMAT}": on_markets,
}


def main():
    for name in sys.argv[1:] or SCENES:
        with tempfile.TemporaryDirectory() as folder, Cluster(folder) as cluster:
            sample = SCENES[name](cluster)
            store = Redis.from_url(cluster.settings["redis_url"])
            # Heartbeats hold nothing of a user's.
            keys = sorted(set(store.keys("sg:*")) - {b"sg:workers", *store.keys("sg:listening:*")})
            text = json.dumps({"records": [content_of(store, key) for key in keys], **sample})
        Path(__file__).with_name(f"{name}.json.gz").write_bytes(gzip.compress(text.encode(), mtime=0))


if __name__ == "__main__":
    main()
