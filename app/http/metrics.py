"""Prometheus metrics. Requests are this front end's own; all else is the cluster's, from the store."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from itertools import accumulate

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, Counter, Histogram, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from redis import RedisError

from app.http.inputs import front_of
from workers.jobs.front import Front
from workers.jobs.health import State
from workers.jobs.queues import LONG, QUICK
from workers.jobs.scripts import METRICS, SECONDS_BUCKETS

# By name: the label, and what it counts.
COUNTERS = {
    "cache_hits": ("", "Requests answered from the cache"),
    "unconverged_results": ("method", "Results whose error is above the tolerance"),
    "jobs": ("status", "Jobs that have ended"),
    "lost_leases": ("", "Attempts whose worker died"),
}
HISTOGRAMS = {
    "queue_wait_seconds": ("queue", "Time from queueing to a worker's claim"),
    "pricing_seconds": ("method", "Time spent on one price"),
}
METHODS = ("GET", "HEAD", "POST", "PUT", "DELETE")

registry = CollectorRegistry()
requests = Counter("strikegrid_requests", "HTTP requests", ["method", "route", "status"], registry=registry)
delays = Histogram(
    "strikegrid_request_seconds", "Time to a reply's first byte", ["route"], buckets=SECONDS_BUCKETS, registry=registry
)
router = APIRouter(tags=["service"])


def count_request(method: str, route: str, status: int, seconds: float) -> None:
    """`route` is a pattern, so that no label holds a client's text."""
    requests.labels(method if method in METHODS else "other", route, status).inc()
    delays.labels(route).observe(seconds)


def _totals(stored: dict[str, str]) -> Iterator[Metric]:
    """Fields are `name|label|bucket`, where a histogram's bucket is a position or `sum`."""
    series: dict[str, dict[str, dict[str, float]]] = defaultdict(lambda: defaultdict(dict))
    for field, value in stored.items():
        name, label, bucket = field.split("|")
        series[name][label][bucket] = float(value)
    for name, (label, meaning) in COUNTERS.items():
        counter = CounterMetricFamily(f"strikegrid_{name}", meaning, labels=[label] if label else [])
        for value, counts in (series[name] or ({} if label else {"": {"": 0.0}})).items():
            counter.add_metric([value] if label else [], counts[""])
        yield counter
    for name, (label, meaning) in HISTOGRAMS.items():
        histogram = HistogramMetricFamily(f"strikegrid_{name}", meaning, labels=[label])
        bounds = [*map(str, SECONDS_BUCKETS), "+Inf"]
        for value, counts in series[name].items():
            below = accumulate(counts.get(str(position), 0.0) for position in range(1, len(bounds) + 1))
            histogram.add_metric([value], list(zip(bounds, below, strict=True)), counts["sum"])
        yield histogram


async def _cluster(front: Front) -> list[Metric]:
    depth = GaugeMetricFamily("strikegrid_queue_depth", "Work waiting for a worker", labels=["queue"])
    oldest = GaugeMetricFamily("strikegrid_queue_oldest_seconds", "The longest that any has waited", labels=["queue"])
    workers = GaugeMetricFamily("strikegrid_live_workers", "Worker processes with a heartbeat", labels=["queue"])
    alive, queues = await front.live_workers(), (await front.call("depth"))["queues"]
    for name in (QUICK, LONG):
        depth.add_metric([name], sum(waiting for lane, waiting, _ in queues if lane == name))
        oldest.add_metric([name], max((seconds for lane, _, seconds in queues if lane == name), default=0))
        workers.add_metric([name], sum(worker.startswith(name) for worker in alive))
    used = (await front.redis.info("memory"))["used_memory"]
    memory = GaugeMetricFamily("strikegrid_store_bytes", "The store's memory in use", used)
    return [depth, oldest, workers, memory, *_totals(await front.redis.hgetall(METRICS))]


class _Collected(Collector):
    def __init__(self, found: list[Metric]) -> None:
        self._found = found

    def collect(self) -> list[Metric]:
        return self._found


@router.head("/metrics", include_in_schema=False)
@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
async def metrics(http: Request) -> Response:
    """For Prometheus."""
    front, found = front_of(http), list[Metric]()
    state = await front.health.check()
    with suppress(RedisError):
        found = await _cluster(front) if front.health.is_reachable else []
    found.append(GaugeMetricFamily("strikegrid_store_up", "Whether the store takes new work", state == State.UP))
    found.append(GaugeMetricFamily("strikegrid_store_full", "Whether it is too full to", state == State.FULL))
    return Response(generate_latest(_Collected([*registry.collect(), *found])), media_type=CONTENT_TYPE_LATEST)
