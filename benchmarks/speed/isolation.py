"""One key's quotes while another is at each limit, and while the store hangs, beside their time on an idle service.

LOADS=words runs only the loads whose names hold those words.
"""

import multiprocessing
import os
import resource
import signal
import tempfile
import time

import httpx
import numpy as np
import psutil

from benchmarks.loads import LOADS
from benchmarks.speed.service import megabytes, new_quote, poster
from benchmarks.timing import Row, await_quiet, duration
from tests.clusters import Cluster
from workers.warm_up import compile_all

TARGET = 1 / 20
SECONDS = 5  # of each load, at least
PAUSE = 0.003  # between two quotes
OPEN_FILES = 10_000
SLOW_COMMANDS = 10_000  # of over a millisecond, that the store remembers


def timed(quote, goes_on):
    times = []
    while goes_on():
        started = time.perf_counter()
        quote()
        times.append(time.perf_counter() - started)
        time.sleep(PAUSE)
    return times


def for_seconds(seconds):
    deadline = time.monotonic() + seconds
    return lambda: time.monotonic() < deadline


def run_load(cluster, key, prepare, is_prepared):
    """In a process of its own, and a lowly one: a real client would have its own machine."""
    os.nice(19)
    headers, hooks = {"Authorization": f"Bearer {key}"}, {"response": [httpx.Response.raise_for_status]}
    with httpx.Client(
        base_url=cluster.fronts[0].url, headers=headers, timeout=600, trust_env=False, event_hooks=hooks
    ) as client:
        cycle = prepare(client, cluster.redis)
        is_prepared.set()
        goes_on = for_seconds(SECONDS)
        while goes_on():
            cycle()


def under_load(cluster, quote, key, prepare):
    """The quotes' times, and the front end's largest size meanwhile."""
    forking, front, sizes = multiprocessing.get_context("fork"), psutil.Process(cluster.fronts[0].process.pid), []
    is_prepared = forking.Event()
    load = forking.Process(target=run_load, args=[cluster, key, prepare, is_prepared])
    load.start()
    timed(quote, lambda: load.is_alive() and not is_prepared.wait(1))  # which keeps the connection open
    cluster.redis.slowlog_reset()
    times = timed(quote, lambda: sizes.append(megabytes([front])) or load.is_alive())
    assert load.exitcode == 0
    return times, max(sizes)


def row_of(name, times, idle, size=None, commands=()):
    note = f"{len(times):,} quotes, the slowest {duration(max(times))}"
    if commands:
        note += f"; the store's longest command {duration(max(command['duration'] for command in commands) / 1e6)}"
    return Row(name, "idle, median", np.percentile(times, 99), idle, TARGET, note, size)


def rows():
    compile_all()
    resource.setrlimit(resource.RLIMIT_NOFILE, (OPEN_FILES, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
    keys = {f"key-{number}": name for number, name in enumerate(LOADS) if os.environ.get("LOADS", "") in name}
    settings = {"api_keys": ",".join(["other", *keys]), "max_requests_per_minute": 10**6}
    with tempfile.TemporaryDirectory() as folder, Cluster(folder, **settings) as cluster:
        front, node = cluster.add_front(), cluster.add_worker(2)
        cluster.await_workers()
        cluster.redis.config_set("slowlog-log-slower-than", 1000, "slowlog-max-len", SLOW_COMMANDS)
        for key, name in keys.items():
            await_quiet(node.family())
            quote = poster(front.port, "/v1/price", new_quote, Authorization="Bearer other")
            idle = np.median(timed(quote, for_seconds(2)))
            times, size = under_load(cluster, quote, key, LOADS[name])
            yield row_of(name, times, idle, size, cluster.redis.slowlog_get(SLOW_COMMANDS))
            cluster.redis.flushall()

        cluster.store.process.send_signal(signal.SIGSTOP)
        try:
            yield row_of("the store hangs", timed(quote, for_seconds(2 * SECONDS)), idle)
        finally:
            cluster.store.process.send_signal(signal.SIGCONT)
