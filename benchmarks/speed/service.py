"""The service's latency beside an echo route and an empty Celery task; many streams; and memory over many requests."""

import asyncio
import json
import resource
import sys
import tempfile
import time
from contextlib import ExitStack
from http.client import HTTPConnection
from itertools import count
from pathlib import Path

import numpy as np
from redis import Redis

from benchmarks.peers import empty_task
from benchmarks.timing import Row, warm_service
from schemas.examples import example
from tests.clusters import Cluster, free_port
from tests.services import Node, eventually, quick_request, slow_request

ROUNDS, REPEATS = 10, 100
STREAMS = 1000
SOAK = 100_000
PEERS = "env", f"PYTHONPATH={Path(__file__).parents[2]}", sys.executable, "-m", "benchmarks.peers"
_strikes = count()


def poster(port, path, make_request, **headers):
    connection, headers = HTTPConnection("127.0.0.1", port), {"Content-Type": "application/json", **headers}

    def post():
        connection.request("POST", path, json.dumps(make_request()).encode(), headers)
        reply = connection.getresponse()
        assert reply.read() and reply.status == 200

    return post


def new_quote():
    request = example("European vanilla")
    return request | {"option": request["option"] | {"strike": 90 + 1e-4 * next(_strikes)}}


def latencies(calls):
    """Each call's times, taken in turns so that all meet the same noise."""
    times = {name: [] for name in calls}
    for _ in range(ROUNDS):
        for name, call in calls.items():
            for _ in range(REPEATS):
                started = time.perf_counter()
                call()
                times[name].append(time.perf_counter() - started)
    return times


async def all_streams_end(port, paths):
    async def follow(path):
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        writer.write(f"GET {path}/events HTTP/1.1\r\nHost: here\r\nConnection: close\r\n\r\n".encode())
        text = await reader.read()
        writer.close()
        return b"event: progress" in text and b"event: done" in text

    return sum(await asyncio.wait_for(asyncio.gather(*map(follow, paths)), 120))


def megabytes(processes):
    return sum(process.memory_info().rss for process in processes if process.is_running()) / 1e6


def commands_per_job(service, post):
    (socket,) = (word for process in service.family() for word in process.cmdline() if word.endswith("store.sock"))
    store = Redis(unix_socket_path=socket.rpartition(":")[2])
    store.config_resetstat()
    for _ in range(REPEATS):
        post()
    return store.info("stats")["total_commands_processed"] / REPEATS


def rows():
    resource.setrlimit(resource.RLIMIT_NOFILE, (4 * STREAMS, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
    with ExitStack() as stack:
        folder, echo_port = stack.enter_context(tempfile.TemporaryDirectory()), free_port()
        url = stack.enter_context(Cluster(folder)).settings["redis_url"]
        stack.enter_context(Node(folder, *PEERS, "echo", str(echo_port))).said("Uvicorn running")
        stack.enter_context(Node(folder, *PEERS, "celery", url)).said("ready")
        service = stack.enter_context(warm_service(folder, "--workers", "2", cache_mb=4))
        port, task, known = int(service.url.rpartition(":")[2]), empty_task(url), quick_request()
        calls = {
            "echo": poster(echo_port, "/echo", new_quote),
            "closed-form quote": poster(port, "/v1/price", new_quote),
            "cache hit": poster(port, "/v1/price", lambda: known),
            "celery": lambda: task.delay().get(),
            "queued": poster(port, "/v1/price", lambda: new_quote() | {"method": "conv"}),
        }
        usual = {name: np.median(times) for name, times in latencies(calls).items()}
        for name in ("closed-form quote", "cache hit"):
            yield Row(
                name,
                "echo route",
                usual[name],
                usual["echo"],
                1 / 2,
                f"{commands_per_job(service, calls[name]):.0f} store commands",
            )
        note = f"{commands_per_job(service, calls['queued']):.0f} store commands"
        yield Row("queued quick job", "empty Celery round trip", usual["queued"], usual["celery"], 1 / 2.5, note)

        long_jobs = [service.client.post("/v1/jobs", json=slow_request(300)).headers["location"] for _ in range(4)]
        eventually(lambda: service.client.get(long_jobs[1]).json()["estimate"])
        worst = np.percentile(latencies({"queued": calls["queued"]})["queued"], 99)
        for job in long_jobs:
            service.client.delete(job)
        yield Row(
            "the same among long jobs, 99th percentile", "empty Celery round trip", worst, usual["celery"], 1 / 20
        )

        shared = [slow_request(15) for _ in range(2)]
        jobs = [service.client.post("/v1/jobs", json=shared[k % 2]).headers["location"] for k in range(STREAMS)]
        print(f"{asyncio.run(all_streams_end(port, jobs))} of {STREAMS} open streams got their result", file=sys.stderr)

        mix, sizes = [calls["closed-form quote"]] * 10 + [calls["cache hit"]] * 9 + [calls["queued"]], []
        for _ in range(4):
            for k in range(SOAK // 4):
                mix[k % len(mix)]()
            sizes.append(f"{megabytes(service.family()):.0f}")
        print(f"all processes after each quarter of {SOAK:,} requests: {', '.join(sizes)} MB", file=sys.stderr)
