"""A front end as a proxy, a load balancer and an operator meet it."""

import json
import re
import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import httpx
import psutil
import pytest

from app.http.access import is_open
from app.http.application import create_app
from schemas.examples import HOLDINGS, example
from tests.clusters import Cluster, ended
from tests.files import CLEAN, HEADER
from tests.services import PATIENCE, eventually, quick_request, slow_request
from workers.settings import Settings

KEY = {"Authorization": "Bearer the-key"}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    settings = {"api_keys": "the-key", "root_path": "pricing/", "access_log": "true", "stall_seconds": 2}
    with Cluster(tmp_path_factory.mktemp("proxied"), **settings) as running:
        running.add_front().client.headers.update(KEY)
        running.add_worker()
        yield running


@pytest.fixture
def front(cluster):
    return cluster.fronts[0]


def lines_of(node, **fields):
    lines = (json.loads(line) for line in node.log.read_text().splitlines() if line.startswith("{"))
    return [line for line in lines if fields.items() <= line.items()]


@pytest.mark.parametrize("prefix", ["", "/pricing"], ids=["stripped by the proxy", "kept"])
def test_every_route_needs_the_key_but_those_listed(front, prefix):
    routes = create_app(Settings()).openapi()["paths"]
    assert {path for path in routes if is_open(path)} == {"/healthz", "/readyz", "/metrics"}
    closed = [(method, path) for path in routes if not is_open(path) for method in routes[path]]
    closed += [("get", path) for path in ("/v2", "//v1/books", "/%76%31/books", "/pricing/pricing/v1/capabilities")]
    with httpx.Client(trust_env=False, timeout=PATIENCE) as stranger:
        assert {stranger.request(method, front.url + prefix + path).status_code for method, path in closed} == {401}
        for path in ("/", "/healthz", "/metrics", "/web/style.css"):
            got, headed = (stranger.request(method, front.url + prefix + path) for method in ("GET", "HEAD"))
            assert (got.status_code, headed.status_code, headed.content) == (200, 200, b"")
        assert eventually(lambda: stranger.head(f"{front.url}{prefix}/readyz").is_success)


@pytest.mark.parametrize("prefix", ["", "/pricing"], ids=["stripped by the proxy", "kept"])
def test_links_carry_the_prefix(front, prefix):
    client = front.client
    reply = client.post(f"{prefix}/v1/batches?wait=80", content=CLEAN)
    assert reply.headers["location"] == f"/pricing/v1/jobs/{reply.json()['id']}"
    assert reply.json()["result"]["results"] == reply.headers["location"] + "/results"
    assert len(client.get(reply.json()["result"]["results"]).json()) == 2
    links = re.findall(r"""(?:src=|href=|url: )["']([^"']+)""", client.get(f"{prefix}/docs").text)
    assert len(links) >= 3 and all(link.startswith("/pricing/") and client.get(link).is_success for link in links)
    assert client.get(f"{prefix}/openapi.json").json()["servers"] == [{"url": "/pricing"}]
    assert client.get("/pricing").headers["location"] == "/pricing/"


def test_a_requests_id_is_on_its_reply_and_its_log_lines(cluster, front):
    client = front.client
    replies = [
        client.get("/healthz"),
        client.get("/v1/jobs/none"),
        client.get("/v1/books", headers={"Authorization": ""}),
    ]
    replies.append(client.get("/healthz", headers={"X-Request-ID": '"; not plain'}))
    ids = [reply.headers["x-request-id"] for reply in replies]
    assert len(set(ids)) == 4 and all(map(str.isalnum, ids))
    for reply, own in zip(replies, ids, strict=True):
        (line,) = eventually(lambda own=own: lines_of(front, request_id=own))
        assert (line["status"], line["path"]) == (reply.status_code, "/pricing" + reply.url.path)

    reply = client.post("/v1/jobs", json=quick_request(), headers={"X-Request-ID": "from-the-proxy"})
    assert reply.headers["x-request-id"] == "from-the-proxy"
    (line,) = eventually(lambda: lines_of(cluster.workers[0], request_id="from-the-proxy", message="job done"))
    assert line["job"] == reply.json()["id"] and "the-key" not in front.log.read_text()


def test_access_is_logged_only_if_that_is_set(service):
    assert not lines_of(service, request_id=service.client.get("/healthz").headers["x-request-id"])


def connect(front, sent):
    connection = socket.create_connection(("127.0.0.1", front.port), PATIENCE)
    connection.sendall(sent)
    return connection


def head(line, length=0):
    return (
        f"{line} HTTP/1.1\r\nHost: here\r\nAuthorization: Bearer the-key\r\nContent-Length: {length}\r\n\r\n".encode()
    )


def until_closed(connection):
    with closing(connection):
        return b"".join(iter(lambda: connection.recv(2**20), b""))


def test_a_request_that_stalls_is_closed(front):
    halves = b"", b"GET /healthz HT", head("GET /healthz") + b"GET /hea", head("POST /v1/price", 99) + b"{"
    connections = [connect(front, sent) for sent in (*halves, head("POST /v1/batches", 99))]
    assert [until_closed(connection)[9:12] for connection in connections] == [b"", b"", b"200", b"408", b"408"]


def test_a_reply_that_is_never_read_is_closed_but_a_long_wait_is_not(front):
    book = HEADER + "\nr,call,100,1,100,0.2,0.04,european" * 50_000
    job = ended(front.client, front.client.post("/v1/batches", content=book).json())
    with closing(connect(front, head(f"GET {job['result']['results']}"))) as connection:
        own = connection.getsockname()
        assert connection.recv(12) == b"HTTP/1.1 200"
        assert front.client.post("/v1/price", json=slow_request(5)).status_code == 200
        eventually(lambda: all(open.raddr != own for open in psutil.Process(front.process.pid).net_connections()))


@pytest.mark.parametrize("route", ["price", "implied-volatility"])
def test_work_stops_when_its_client_goes(cluster, front, route):
    request = slow_request(500)
    if route != "price":
        del request["model"]["volatility"]
        request["price"] = 20
    body = json.dumps(request).encode()
    with closing(connect(front, head(f"POST /v1/{route}?wait=500", len(body)) + body)):
        (work,) = eventually(cluster.running)
    eventually(lambda: not cluster.redis.exists(f"sg:work:{work}", f"sg:job:{work}"))


def test_sigterm_gives_waiting_clients_their_jobs(cluster, front):
    leaving = cluster.add_front()
    leaving.client.headers.update(KEY)
    running = leaving.client.post("/v1/jobs", json=slow_request(500)).headers["location"]
    eventually(cluster.running)
    holdings = {"positions": [HOLDINGS["positions"][0] | {"symbols": ["A"] * 100, "request": slow_request(500)}]}
    waits = [
        ("POST", "/v1/price", slow_request(500)),
        ("POST", "/v1/batches", [slow_request(500)]),
        ("PUT", "/v1/books/slow", holdings),
    ]
    with ThreadPoolExecutor(4) as pool, leaving.client.stream("GET", running + "/events") as stream:
        replies = [pool.submit(leaving.client.request, how, f"{path}?wait=80", json=body) for how, path, body in waits]
        eventually(lambda: sum(map(int, cluster.redis.hvals("sg:depth"))) == 3 and cluster.redis.keys("sg:line:long.*"))
        leaving.process.send_signal(signal.SIGTERM)
        price, batch, book = (reply.result() for reply in replies)
        assert b"event: progress" in stream.read()  # which raises if the stream is cut and not ended
    assert (price.status_code, batch.status_code, book.status_code, book.json()["pending"]) == (202, 202, 200, True)
    for job in (price.headers["location"], batch.headers["location"], running):
        assert front.client.delete(job).json()["status"] == "cancelled"
    front.client.delete("/v1/books/slow")
    assert not lines_of(leaving, level="error")


def test_surface_values_run_a_few_at_a_time_in_helpers_that_may_die(front):
    client, request = front.client, example("Bermudan vanilla", tolerance=0.01)
    surface = client.post("/v1/surfaces?wait=80", json=request).json()["result"]["surface"]
    points = {"points": [{"time": 0.3, "state": [80 + k / 100]} for k in range(4000)]}

    def values(_=None):
        return client.post(f"/v1/surfaces/{surface}/values", json=points)

    with ThreadPoolExecutor(12) as pool:
        assert len({reply.text for reply in pool.map(values, range(24))}) == 1
    helpers = front.family()
    assert 1 <= len(helpers) <= 3
    for helper in helpers:
        with suppress(psutil.NoSuchProcess):
            helper.kill()
    assert len(eventually(lambda: values().json().get("values"))) == 4000
