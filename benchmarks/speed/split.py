"""One large split transform through the service, on two workers and on one."""

import tempfile
import time

from benchmarks.timing import Row, warm_service
from schemas.examples import example

POINTS, PARTS = 256, 4
REQUEST = example("geometric basket", method={"type": "conv", "variant": "split", "points": POINTS, "parts": PARTS})
RUNS = 4


def through_the_service(workers):
    timings = []
    with (
        tempfile.TemporaryDirectory() as folder,
        warm_service(folder, "--workers", str(workers), "--threads", "1") as node,
    ):
        for run in range(RUNS):
            started = time.perf_counter()
            request = REQUEST | {"max_seconds": 80, "tolerance": 1e-3 + run * 1e-9}  # new to the cache
            result = node.client.post("/v1/price", params={"wait": 80}, json=request).json()
            timings.append((time.perf_counter() - started, result))
    return min(seconds for seconds, _ in timings), timings[0][1]


def rows():
    (one, alone), (two, shared) = through_the_service(1), through_the_service(2)
    assert shared["details"]["workers"] == 2, shared
    note = f"prices differ by {abs(alone['price'] - shared['price']):.1g}"
    yield Row(f"{POINTS}³ points in {PARTS} parts, two workers", "one worker", two, one, 1.7, note)
