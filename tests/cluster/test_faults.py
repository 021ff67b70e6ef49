"""An accepted job ends exactly once, with the right answer, whatever is killed on the way."""

import json
import signal
import time
from contextlib import suppress

import httpx
import psutil
import pytest

from tests.clusters import Cluster, ended, metrics_of
from tests.files import HEADER, black_scholes
from tests.references import case
from tests.services import events_of, eventually, quick_request, slow_request, workers_held

RESUMES_WITHIN = 15
STRIKES = range(90, 110)
SPLIT = case("papers", "geometric-basket-4-by-conv")
SPLIT_METHOD = {"type": "conv", "variant": "split", "points": 64, "parts": 16}


def lasting_call(strike, seconds):
    """A sampled call that takes its whole budget."""
    option = {"type": "vanilla", "right": "call", "strike": strike, "maturity": 1}
    model = {"type": "black_scholes", "spot": 100, "volatility": 0.2}
    method = {"type": "quasi_monte_carlo", "smoothing": "none", "seed": time.time_ns()}
    return {"option": option, "model": model, "method": method, "tolerance": 1e-9, "max_seconds": seconds}


def assert_is_call(result, strike):
    assert abs(result["price"] - black_scholes("call", strike, 1, 100, 0.2, 0)) <= 2 * result["error"] < 2


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster"), cache_mb=0) as running:
        for _ in range(2):
            running.add_front()
        for _ in range(3):
            running.add_worker()
        yield running


def kill(cluster, victim, processes):
    if victim == "store":
        cluster.kill_store()
    elif victim == "front end":
        cluster.kill_front(cluster.fronts[0])
    elif victim == "worker":
        for node in {cluster.node_of(process) for process in processes}:
            cluster.kill_worker(node)
    else:
        for process in processes:
            process.kill()


@pytest.mark.parametrize("victim", ["pool process", "worker", "front end", "store"])
def test_a_kill_in_the_middle_of_each_kind_of_job(cluster, victim):
    cluster.await_workers()
    second = cluster.fronts[1].client
    ended_before = float(cluster.redis.hget("sg:metrics", "jobs|done|") or 0) - cluster.escaped
    split, frozen_part = cluster.caught(
        "/v1/jobs", SPLIT["request"] | {"method": SPLIT_METHOD, "max_seconds": 300}, "."
    )
    batch, frozen_rows = cluster.caught("/v1/batches", [lasting_call(strike, 0.15) for strike in STRIKES], ".")
    single, frozen_job = cluster.caught("/v1/jobs", slow_request(2))
    hit = frozen_part | frozen_rows | frozen_job
    kill(cluster, victim, set(hit.values()))
    for process in hit.values():
        with suppress(psutil.NoSuchProcess):
            process.resume()
    if victim in ("pool process", "worker"):
        # By the store's own record, so that a slow machine does not fail this: when each lease runs out.
        leases = [cluster.redis.zscore("sg:due", work) or 0 for work in hit]
        assert max(leases) / 1000 - cluster.redis.time()[0] < RESUMES_WITHIN - 2

    single, split, batch = (ended(second, job) for job in (single, split, batch))
    assert [job["status"] for job in (single, split, batch)] == ["done"] * 3
    assert 0 < single["result"]["error"] < 1
    assert abs(split["result"]["price"] - SPLIT["price"]) <= split["result"]["error"] < 0.1
    rows = second.get(batch["result"]["results"]).json()
    assert [row["row"] for row in rows] == list(range(1, len(STRIKES) + 1))
    for row, strike in zip(rows, STRIKES, strict=True):
        assert_is_call(row, strike)
    assert float(cluster.redis.hget("sg:metrics", "jobs|done|")) == ended_before + cluster.escaped + 3
    assert ended(cluster.fronts[-1].client, split) == split


def test_the_wait_for_a_frozen_part_spends_no_budget(cluster):
    """The store's record of when the parts began is moved an hour back, as if this part had been frozen so long."""
    cluster.await_workers()
    job, frozen = cluster.caught("/v1/jobs", SPLIT["request"] | {"method": SPLIT_METHOD, "max_seconds": 300}, ".")
    cluster.redis.hincrby(f"sg:work:{job['id']}", "parts_began", -3_600_000)
    for process in frozen.values():
        process.resume()
    result = ended(cluster.fronts[0].client, job)["result"]
    assert abs(result["price"] - SPLIT["price"]) <= result["error"] < 0.1
    assert 0 < result["seconds"] < 300


def test_parts_are_held_to_the_budget(cluster):
    cluster.await_workers()
    client, method = cluster.fronts[0].client, SPLIT_METHOD | {"points": 256, "parts": 4096}  # hours of work
    job = client.post("/v1/jobs", json=SPLIT["request"] | {"method": method, "max_seconds": 1}).json()
    result = ended(client, job)["result"]
    assert result["details"]["workers"] and "budget" in result["warnings"][0]
    assert abs(result["price"] - SPLIT["price"]) <= result["error"]


def test_a_job_that_kills_its_worker_fails_after_three_attempts(cluster):
    client = cluster.fronts[0].client
    job, killed = client.post("/v1/jobs", json=slow_request(300)).json(), []
    while not (job := client.get(f"/v1/jobs/{job['id']}").json())["finished_at"]:
        eventually(lambda: cluster.redis.hget(f"sg:work:{job['id']}", "state") != "queued")
        for process in cluster.running(job["id"]).values():
            if process not in killed:
                process.kill()
                killed.append(process)
                cluster.redis.zadd("sg:due", {job["id"]: 0}, xx=True)  # spares the wait for its lease
        time.sleep(0.1)
    assert (job["status"], len(killed)) == ("failed", 3) and "worker died" in job["problem"]["detail"]


def test_sigterm_hands_work_back(cluster):
    cluster.await_workers()
    client, lost = cluster.fronts[0].client, cluster.redis.hget("sg:metrics", "lost_leases||")
    job = client.post("/v1/jobs", json=slow_request(300)).json()
    eventually(lambda: client.get(f"/v1/jobs/{job['id']}").json()["estimate"])
    (process,) = cluster.running(job["id"]).values()
    cluster.workers.remove(node := cluster.node_of(process))
    assert node.stop(signal.SIGTERM) == 0
    eventually(lambda: cluster.running(job["id"]))
    assert cluster.redis.hget("sg:metrics", "lost_leases||") == lost
    assert {"message": "job handed back", "job": job["id"]}.items() <= json.loads(
        node.said(".*handed back.*")[0]
    ).items()
    client.delete(f"/v1/jobs/{job['id']}")


def test_a_stream_resumes_on_another_front_end_with_no_gap(cluster):
    first, second = cluster.fronts
    with workers_held(second.client, len(cluster.workers)) as release:
        job = first.client.post("/v1/batches", json=[lasting_call(strike, 0.3) for strike in STRIKES]).json()
        path = f"/v1/jobs/{job['id']}/events"
        with httpx.Client(trust_env=False, timeout=90) as client, client.stream("GET", first.url + path) as stream:
            release()
            events = events_of(stream)
            seen, rows = next((position, data) for name, position, data in events if name == "rows")
            cluster.kill_front(first)
    assert 0 < len(rows) < len(STRIKES)
    with second.client.stream("GET", path, headers={"Last-Event-ID": seen}) as stream:
        rows += [row for name, _, data in events_of(stream) if name == "rows" for row in data]
    assert sorted(row["row"] for row in rows) == list(range(1, len(STRIKES) + 1))


def assert_unavailable(client, *, reads_too):
    replies = [client.post(route, json=body) for route, body in (("/v1/jobs", quick_request()), ("/v1/batches", [{}]))]
    for reply in replies + [client.get(route) for route in ("/readyz", "/v1/jobs/any")] * reads_too:
        assert reply.status_code == 503 and reply.headers["retry-after"].isdigit()


def test_a_store_that_is_frozen_or_down_gives_503(cluster):
    client = cluster.fronts[0].client
    cluster.store.process.send_signal(signal.SIGSTOP)
    try:
        assert client.post("/v1/jobs", json=quick_request()).status_code == 503
    finally:
        cluster.store.stop(signal.SIGKILL)
    assert_unavailable(client, reads_too=True)
    assert client.get("/healthz").status_code == 200 and "strikegrid_store_up 0" in client.get("/metrics").text
    cluster.start_store()
    assert eventually(lambda: client.post("/v1/price", json=quick_request()).status_code == 200)


def test_a_full_store_gives_503_and_loses_nothing(cluster):
    client = cluster.fronts[0].client
    done = ended(client, client.post("/v1/jobs", json=quick_request()).json())
    running, frozen = cluster.caught("/v1/jobs", slow_request(2))
    cluster.redis.config_set("maxmemory", 1)
    frozen[running["id"]].resume()
    try:
        assert_unavailable(client, reads_too=False)
        assert client.get("/readyz").json()["detail"] == "the store is full"
        assert [metrics_of(client)[name,] for name in ("store_up", "store_full")] == [0, 1]
        cluster.fronts[0].said("the store is full")
        assert ended(client, running)["status"] == "done" and ended(client, done) == done
    finally:
        cluster.redis.config_set("maxmemory", 0)
    assert eventually(lambda: client.post("/v1/price", json=quick_request()).status_code == 200)


def test_a_full_store_lets_split_work_end_and_keeps_no_refused_upload(cluster):
    client = cluster.fronts[0].client
    job, frozen = cluster.caught("/v1/batches", [lasting_call(strike, 0.15) for strike in STRIKES], ".")
    batches = set(cluster.redis.keys("sg:batch:*"))
    rows = "".join(f"\nr,call,{100 + k**0.5},1,100,0.2,0,european" for k in range(200_000))
    cluster.redis.config_set("maxmemory", int(1.12 * cluster.redis.info("memory")["used_memory"]) + 10**6)
    try:
        assert client.post("/v1/batches", content=HEADER + rows).status_code == 503  # after some blocks were written
        assert set(cluster.redis.keys("sg:batch:*")) == batches
        cluster.redis.config_set("maxmemory", 1)  # too full for Celery's messages
        for process in frozen.values():
            process.resume()
        assert ended(client, job)["result"]["priced"] == len(STRIKES)
    finally:
        cluster.redis.config_set("maxmemory", 0)
