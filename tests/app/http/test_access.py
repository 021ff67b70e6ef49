import subprocess
import time

import httpx
import pytest

from schemas.examples import HOLDINGS, QUOTES, example
from tests.clusters import Cluster, ended, metrics_of
from tests.files import CLEAN
from tests.services import COMMAND, clean_environment, eventually, quick_request, slow_request
from workers.jobs.broker import make_celery

KEYS = [f"key-of-desk-{k}" for k in range(7)]
ORIGIN = "https://desk.example"


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    limits = {"max_open_jobs": 3, "max_open_streams": 2, "cors_origins": ORIGIN}
    with Cluster(tmp_path_factory.mktemp("keys"), api_keys=", ".join(KEYS), **limits) as running:
        running.add_front()
        running.add_front()
        running.add_worker()
        yield running


def desk(cluster, number, front=0):
    headers = {"Authorization": f"Bearer {KEYS[number]}"}
    return httpx.Client(base_url=cluster.fronts[front].url, headers=headers, timeout=90, trust_env=False)


@pytest.mark.parametrize("header", [None, "Bearer", "Bearer key-of-desk-", f"Basic {KEYS[0]}", "Bearer é".encode()])
def test_v1_needs_a_key(cluster, header):
    client = cluster.fronts[0].client
    reply = client.get("/v1/capabilities", headers={"Authorization": header} if header else {})
    assert (reply.status_code, reply.headers["www-authenticate"]) == (401, "Bearer")
    assert all(client.get(path).is_success for path in ("/healthz", "/docs", "/metrics"))


def test_a_key_sees_only_its_own(cluster):
    own, other, request = desk(cluster, 0), desk(cluster, 1), quick_request()
    job = ended(own, own.post("/v1/batches", content=CLEAN, headers={"Idempotency-Key": "k"}).json())
    assert other.post("/v1/batches", content=CLEAN, headers={"Idempotency-Key": "k"}).json()["id"] != job["id"]
    own.put("/v1/books/b", json=HOLDINGS)
    paths = [f"/v1/jobs/{job['id']}{end}" for end in ("", "/results", "/events")] + [
        "/v1/books/b/history",
        "/v1/books/b",
    ]
    assert all(desk(cluster, 0, front=1).get(path).is_success for path in paths)
    assert {other.get(path).status_code for path in paths} == {404} and other.get("/v1/books").json() == []
    assert {other.delete(path).status_code for path in (paths[0], paths[-1])} == {404}
    assert other.post("/v1/quotes", json=QUOTES).json()["books"] == []
    for body in (request, example("digital")):
        assert [client.post("/v1/price", json=body).json()["cached"] for client in (own, own, other)] == [
            False,
            True,
            False,
        ]
    stored = b"".join(path.read_bytes() for path in cluster.folder.rglob("*") if path.is_file())
    assert b"sg:job:" in stored and b"key-of-desk" not in stored  # in neither the store's files nor any log


def test_open_jobs_and_streams_are_limited_across_front_ends(cluster):
    first, second = desk(cluster, 2), desk(cluster, 2, front=1)
    jobs = [first.post("/v1/jobs", json=slow_request(300)).headers["location"] for _ in range(3)]
    with first.stream("GET", jobs[0] + "/events"), second.stream("GET", jobs[1] + "/events"):
        for reply in (second.post("/v1/jobs", json=quick_request()), second.get(jobs[2] + "/events")):
            assert reply.status_code == 429 and reply.headers["retry-after"].isdigit()
        assert desk(cluster, 3).post("/v1/price", json=quick_request()).status_code == 200
    for job in jobs:
        first.delete(job)
    assert eventually(lambda: second.get(jobs[2] + "/events").is_success, seconds=15)
    assert second.post("/v1/jobs", json=quick_request()).status_code == 202


def test_the_request_rate_is_limited_across_front_ends(cluster):
    for _ in range(2):
        cluster.add_front(max_requests_per_minute=6)
    assert all(cluster.fronts[front].client.get("/healthz").is_success for front in (2, 3))
    for number in range(4, len(KEYS)):  # the count starts afresh each minute: if one turns, so does the key
        clients, minute = [desk(cluster, number, front) for front in (2, 3)], time.time() // 60
        replies = [client.get("/v1/books") for client in clients * 5]
        if time.time() // 60 == minute:
            break
    assert [reply.status_code for reply in replies] == [200] * 6 + [429] * 4
    assert 0 < int(replies[-1].headers["retry-after"]) <= 60


def test_cross_origin_access_is_off_unless_set(cluster, client):
    def allowed(client, origin):
        asked = {"Access-Control-Request-Method": "POST", "Access-Control-Request-Headers": "authorization"}
        return client.options("/v1/price", headers={"Origin": origin, **asked}).headers.get(
            "access-control-allow-origin"
        )

    keyed = cluster.fronts[0].client
    assert [allowed(keyed, ORIGIN), allowed(keyed, "https://other.example"), allowed(client, ORIGIN)] == [
        ORIGIN,
        None,
        None,
    ]
    foreign = {"Origin": ORIGIN, "Sec-Fetch-Site": "cross-site"}
    assert client.post("/v1/price", json=example("digital"), headers=foreign).status_code == 403


def test_metrics(cluster):
    client, request = desk(cluster, 3), slow_request(0.1)
    for body in (request, request, example("European vanilla")):
        client.post("/v1/price", json=body)
    found = metrics_of(client)
    assert found["live_workers", "long"] == 1 and found["queue_depth", "quick"] >= 0
    for series in (
        ("requests_total", "POST", "/v1/price", "200"),
        ("cache_hits_total",),
        ("unconverged_results_total", "sparse_grid"),
        ("pricing_seconds_count", "closed_form"),
        ("queue_wait_seconds_count", "long"),
    ):
        assert found[series] >= 1


@pytest.mark.parametrize("command", ["serve", "api"])
def test_listening_beyond_loopback_with_no_keys_needs_a_flag(command, tmp_path):
    environment = clean_environment(redis_url=f"unix://{tmp_path}/none")
    arguments = [COMMAND, command, "--host", "0.0.0.0", "--port", "0"]
    refused = subprocess.run(arguments, capture_output=True, text=True, env=environment, timeout=60, check=False)
    assert refused.returncode == 2 and "--allow-no-keys" in refused.stderr


def test_celery_takes_json_only():
    assert make_celery("redis://127.0.0.1").conf.accept_content == ["json"]
