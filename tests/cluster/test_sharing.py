"""One key cannot take the store or the workers from another."""

import json
import random
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import httpx
import pytest

from schemas.examples import example
from tests.clusters import Cluster, ended, metrics_of
from tests.files import CLEAN, HEADER, black_scholes
from tests.named_markets import FLAT, table_model, vanilla
from tests.services import PATIENCE, eventually, quick_request, slow_request, workers_held
from workers.jobs import scripts
from workers.jobs.lease import Lease, LostError
from workers.jobs.markets import keep_market, market_id
from workers.jobs.store import Store, Work
from workers.settings import Settings

KEYS = [f"key-{k}" for k in range(24)]
MOST_COMMANDS = 3000  # in one script: a few milliseconds
CELERYS = "not ours"  # its transport refreshes its bindings by scripts of its own, every so often
_unused = iter(KEYS)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("sharing"), api_keys=",".join(KEYS)) as running:
        running.add_front()
        running.add_front(store_mb_per_key=1)
        running.add_worker()
        yield running


def new_desk(cluster, front=0):
    headers = {"Authorization": f"Bearer {next(_unused)}"}
    return httpx.Client(base_url=cluster.fronts[front].url, headers=headers, timeout=PATIENCE, trust_env=False)


def book_on(symbols):
    return {"positions": [{"symbols": [symbol], "request": example("European vanilla")} for symbol in symbols]}


def quotes_on(symbols, spot):
    return {"quotes": [{"symbol": symbol, "spot": spot} for symbol in symbols]}


def random_rows(rows):
    draw = random.Random(rows).uniform
    return HEADER + "".join(f"\nr,call,{draw(50, 150)},{draw(0, 2)},100,0.2,0.04,european" for _ in range(rows))


def test_a_backlog_delays_another_keys_work_by_one_job(cluster):
    greedy, other = new_desk(cluster), new_desk(cluster)
    with workers_held(greedy, 1):
        backlog = [greedy.post("/v1/jobs", json=slow_request(500)).headers["location"] for _ in range(50)]
        jobs = [other.post("/v1/jobs", json=slow_request(0.1)).json() for _ in range(3)]
        jobs.append(other.post("/v1/batches", json=[slow_request(0.1) for _ in range(3)]).json())
        eventually(lambda: metrics_of(other)["queue_oldest_seconds", "long"] > 3)  # and the holder has run as long
    assert [ended(other, job)["status"] for job in jobs] == ["done"] * 4
    statuses = eventually(
        lambda: "running" in (found := [greedy.get(job).json()["status"] for job in backlog]) and found
    )
    assert statuses == ["running"] + ["queued"] * 49
    for job in reversed(backlog):
        greedy.delete(job)


def test_metrics_count_waiting_work_once_and_its_whole_wait(cluster):
    desk = new_desk(cluster)
    with workers_held(desk, 1):
        before = metrics_of(desk)
        jobs = [desk.post("/v1/jobs", json=slow_request(0.1)).json() for _ in range(20)]
        for job in jobs:
            cluster.redis.hincrby(f"sg:work:{job['id']}", "sent_at", -300_000)
        cluster.redis.delete("sg:queue:long")  # every ticket is lost, so the sweep sends more
        eventually(lambda: cluster.redis.llen("sg:queue:long"))
        found = metrics_of(desk)
        assert found["queue_depth", "long"] == 20 and found["queue_oldest_seconds", "long"] >= 300
        for job in jobs[2:]:
            desk.delete(f"/v1/jobs/{job['id']}")
        assert metrics_of(desk)["queue_depth", "long"] == 2
    assert [ended(desk, job)["status"] for job in jobs[:2]] == ["done"] * 2
    after = metrics_of(desk)
    assert after["queue_wait_seconds_sum", "long"] - before["queue_wait_seconds_sum", "long"] >= 600
    assert after["queue_depth", "long"] == after["queue_oldest_seconds", "long"] == 0


def test_a_key_past_its_quota_is_refused_until_it_deletes_something(cluster):
    desk, other = new_desk(cluster, 1), new_desk(cluster, 1)
    assert desk.get("/v1/capabilities").json()["limits"]["store_mb_per_key"] == 1
    batches = set(cluster.redis.keys("sg:batch:*"))
    too_large = desk.post("/v1/batches", content=random_rows(30_000))
    assert set(cluster.redis.keys("sg:batch:*")) == batches

    desk.put("/v1/books/small", json=book_on("A"))
    once = {"Idempotency-Key": "once"}
    job = ended(desk, desk.post("/v1/batches", content=random_rows(12_000), headers=once).json())
    assert job["result"]["priced"] == 12_000  # its results take the key past the quota, and are kept
    writes = [
        ("POST", "/v1/jobs", quick_request()),
        ("POST", "/v1/batches", [quick_request()]),
        ("POST", "/v1/quotes", quotes_on("A", 101)),
        ("PUT", "/v1/books/another", book_on("B")),
    ]
    for reply in [too_large, *(desk.request(how, path, json=body) for how, path, body in writes)]:
        assert (reply.status_code, reply.json()["errors"][0]["field"]) == (429, "store")
    assert desk.post("/v1/batches", content=random_rows(12_000), headers=once).json()["id"] == job["id"]
    assert desk.post("/v1/price", json=example("digital")).is_success
    assert other.post("/v1/batches", content=CLEAN).is_success

    path = f"/v1/jobs/{job['id']}"
    assert other.delete(f"{path}?forget=true").status_code == 404
    assert desk.delete(f"{path}?forget=true").json() == job
    assert {desk.get(path).status_code, desk.get(f"{path}/results").status_code} == {404}
    assert all(desk.request(how, path, json=body).is_success for how, path, body in writes)


def test_deleting_leaves_nothing_in_the_store(cluster):
    def kept():
        lasting = ("job", "work", "batch", "surface", "book", "history", "holders", "channels", "bursts", "idempotency")
        return {key for kind in lasting for key in cluster.redis.keys(f"sg:{kind}:*")}

    eventually(lambda: not cluster.redis.keys("sg:work:*"))
    before, ledgers, desk, other = kept(), set(cluster.redis.keys("sg:ledger:*")), new_desk(cluster), new_desk(cluster)
    put = example("Bermudan vanilla", tolerance=0.01)
    posts = [("jobs", quick_request()), ("batches", [put]), ("surfaces", put), ("surfaces", put)]
    jobs = [
        ended(desk, desk.post(f"/v1/{route}", json=body, headers={"Idempotency-Key": str(k)}).json())
        for k, (route, body) in enumerate(posts)
    ]
    jobs.append(desk.post("/v1/batches", json=[slow_request(500)]).json())
    for symbols in ("AB", "BC"):
        desk.put("/v1/books/b?wait=80", json=book_on(symbols))
    assert desk.post("/v1/quotes", json=quotes_on("ABC", 99)).json()["unknown_symbols"] == ["A"]
    assert desk.post("/v1/price", json=quick_request()).status_code == 200
    (ledger,) = set(cluster.redis.keys("sg:ledger:*")) - ledgers
    assert int(cluster.redis.hget(ledger, "total")) > 10_000

    surface = f"/v1/surfaces/{jobs[2]['result']['surface']}"
    assert [client.delete(surface).status_code for client in (other, desk, desk)] == [404, 204, 404]
    assert desk.post(f"{surface}/values", json={"points": []}).status_code == 404
    assert all(desk.delete(f"/v1/jobs/{job['id']}?forget=true").is_success for job in jobs)
    desk.delete("/v1/books/b")
    eventually(lambda: kept() <= before)
    assert cluster.redis.hgetall(ledger) == {"total": "0"}


def test_what_expires_leaves_the_quota(cluster):
    cluster.add_front(store_mb_per_key=1, job_retention_seconds=1)
    desk = new_desk(cluster, -1)
    job = desk.post("/v1/batches", content=random_rows(12_000)).headers["location"]
    eventually(lambda: desk.get(job).status_code == 404)
    assert desk.post("/v1/batches", content=random_rows(12_000)).status_code == 202


def test_accepted_work_fails_once_its_key_is_far_past_the_quota(cluster):
    desk = new_desk(cluster, 1)
    with workers_held(desk, 1):
        job = desk.post("/v1/jobs", json=slow_request(1)).json()
        cluster.redis.hincrby(f"sg:ledger:{cluster.redis.hget('sg:job:' + job['id'], 'owner')}", "total", 10**8)
    assert ended(desk, job)["problem"]["status"] == 429


@contextmanager
def scripts_run(cluster):
    """Each script that the store runs meanwhile, as the keys that it declared and the commands that it gave."""
    runs = []

    def record(monitor):
        while (entry := monitor.next_command())["command"] != "ECHO over":
            words = entry["command"].split(" ")
            if entry["client_type"] == "lua":
                runs[-1][1].append(words)
            elif words[0] == "EVALSHA":
                runs.append((words[3 : 3 + int(words[2])], [], names.get(words[1], CELERYS)))
            elif words[0] == "EVAL":
                runs.append((runs[-1][0], [], runs[-1][2]))

    names = {scripts.sha(path.stem): path.stem for path in scripts.FOLDER.glob("*.lua")}
    for name in names.values():
        cluster.redis.script_load(scripts.source(name))
    with cluster.redis.monitor() as monitor, ThreadPoolExecutor(1) as pool:
        recording = pool.submit(record, monitor)
        try:
            yield runs
        finally:
            cluster.redis.echo("over")
            recording.result()
    runs[:] = [run for run in runs if run[2] != CELERYS]


def test_no_script_does_much_and_each_declares_the_keys_that_it_can_know(cluster):
    desk, symbols = new_desk(cluster), [f"S{k}" for k in range(1500)]
    with scripts_run(cluster) as runs:
        desk.put("/v1/books/large?wait=80", json=book_on(symbols))
        for number in range(110):
            desk.put(f"/v1/books/{number}?wait=0", json=book_on(symbols[:30]))
        taken = desk.post("/v1/quotes", json=quotes_on([*symbols, *map(str, range(20_000))], 110)).json()
        values = [desk.get(f"/v1/books/{name}?wait=80").json()["value"] for name in ("large", "109")]
        listed = desk.get("/v1/books").json()
        desk.delete("/v1/books/large")
        with workers_held(desk, 1):
            request = slow_request(0.3)
            shared = [desk.post("/v1/jobs", json=request).json() for _ in range(350)]
        prices = {ended(desk, job)["result"]["price"] for job in shared}
        ended(desk, desk.post("/v1/batches", content=CLEAN).json())
        desk.post("/v1/price", json=example("digital"))
    call = black_scholes("call", 100, 1, 110, 0.2, 0.03)
    assert (len(taken["books"]), len(taken["unknown_symbols"]), len(prices)) == (111, 20_000, 1)
    assert values == pytest.approx([1500 * call, 30 * call], rel=1e-5)
    assert [book["name"] for book in listed] == sorted(taken["books"])

    assert max(len(commands) for _, commands, _ in runs) < MOST_COMMANDS
    for declared, commands, name in runs:
        used = {words[1] for words in commands if words[0] not in ("TIME", "PUBLISH")}
        # Any other key has in its name an id, an owner or a queue that the script finds in a record.
        assert {key for key in used if key.count(":") == 1} <= set(declared), name
        assert used <= set(declared) or name not in ("holders", "hold", "collect", "draw", "history", "discard"), name


def test_celery_inspect_gets_replies(cluster):
    celery = Path(sys.executable).with_name("celery"), "--broker", cluster.settings["redis_url"]

    seconds = count(1)

    def registered():
        asked = [*celery, "inspect", "--json", "--timeout", str(next(seconds)), "registered"]
        replies = json.loads(subprocess.run(asked, capture_output=True, text=True, check=False).stdout or "{}")
        return len(replies) == 2 and replies

    assert list(eventually(registered).values()) == [["strikegrid.work"]] * 2


def test_a_market_is_its_keys_own_on_every_front_end_and_counts_in_its_quota(cluster):
    desk, other = new_desk(cluster, 1), new_desk(cluster, 1)
    elsewhere, request = f"{cluster.fronts[0].url}/v1/price", vanilla("secret name", maturity=1)
    for spot in (100, 120):
        desk.put("/v1/markets/secret name", json={"model": FLAT | {"spot": spot}})
        truth = black_scholes("call", 100, 1, spot, 0.2, 0.04)
        assert desk.post(elsewhere, json=request).json()["price"] == pytest.approx(truth)
    assert other.get("/v1/markets").json() == [] and not cluster.redis.keys("*secret*")
    for route, body in (("price", request), ("batches?market=secret name", [{"option": request["option"]}])):
        assert other.post(f"/v1/{route}", json=body).json()["errors"][0]["field"] == "model.market"

    large = {"model": table_model([0.2] * 60, times=range(1, 61), skew=0.1, knots=500)}
    assert [desk.put(f"/v1/markets/{name}", json=large).status_code for name in "aab"] == [200, 200, 429]
    assert desk.delete("/v1/markets/a").is_success and desk.put("/v1/markets/b", json=large).is_success


def test_work_that_is_no_longer_held_stores_no_market(cluster):
    store = Store(Settings(redis_url=cluster.settings["redis_url"]))
    lease = Lease(store, Work("", "", "cancelled", 1, "calibration", "owner", 0, 0), "", 1, is_quick_worker=False)
    with pytest.raises(LostError):
        keep_market(lease, "SPX", {"model": FLAT})
    assert not cluster.redis.exists(scripts.market_key(market_id("owner", "SPX")))


def test_more_books_than_one_script_takes_all_follow_a_market(cluster):
    desk, book = new_desk(cluster), {"positions": [{"request": vanilla("A", maturity=1)}]}
    desk.put("/v1/markets/A", json={"model": FLAT})
    for number in range(scripts.AT_ONCE + 2):
        desk.put(f"/v1/books/{number}?wait=0", json=book)
    eventually(lambda: not any(one["pending"] for one in desk.get("/v1/books").json()))
    desk.put("/v1/markets/A", json={"model": FLAT | {"spot": 120}})
    values = [pytest.approx(black_scholes("call", 100, 1, 120, 0.2, 0.04), abs=1e-3)] * (scripts.AT_ONCE + 2)
    eventually(lambda: [one["value"] for one in desk.get("/v1/books").json()] == values)
