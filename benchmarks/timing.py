"""Timing two things in one run, and the table that compares them."""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import NamedTuple

from schemas.request import read_request
from tests.references import case, changed
from tests.services import Service, eventually
from workers.pricers import price
from workers.pricers.choice import plan
from workers.warm_up import compile_all

ROUNDS = 4
MOST_SECONDS = 0.7  # of repeats, for one timing
MOST_REPEATS = 200
GROWN_SECONDS = 10


class Row(NamedTuple):
    work: str
    peer: str
    ours: float  # seconds
    theirs: float
    target: float | None = None  # theirs / ours
    note: str = ""
    megabytes: float | None = None  # at the peak
    growth: str = ""  # of our time, at ten times the size

    def __str__(self) -> str:
        ratio = self.theirs / self.ours
        target = "" if self.target is None else f"{self.target:.3g}×" + ("" if ratio >= self.target else ", missed")
        times = duration(self.ours), duration(self.theirs), f"{ratio:.3g}×" if ratio < 100 else f"{ratio:.0f}×"
        memory = "" if self.megabytes is None else f"{self.megabytes:.{0 if self.megabytes > 10 else 2}f}"
        return "| " + " | ".join([self.work, self.peer, *times, target, self.note, memory, self.growth]) + " |"


HEADER = (
    "| work | peer | ours | peer's | ratio | target | accuracy | MB | at ten times the size |\n" + "| --- " * 9 + "|"
)


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{seconds * 1e3:.3g} ms"


def fastest(work: Callable[[], object]) -> tuple[float, object]:
    """The best of several runs, and what the work returned. Work that takes seconds runs once."""
    times, began = [], time.perf_counter()
    while len(times) < MOST_REPEATS and time.perf_counter() - began < MOST_SECONDS:
        started = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - started)
    return min(times), answer


def in_turns(*works: Callable[[], object]) -> list[tuple[float, object]]:
    """`fastest` of each, in turns: a shared machine has slow spells, and one must not fall on a single side."""
    timings = [[fastest(work) for work in works] for _ in range(ROUNDS)]
    return [min(own, key=itemgetter(0)) for own in zip(*timings, strict=True)]


def on_two_threads(work: str, request: dict) -> tuple[Row, object]:
    price(request | {"tolerance": 1})  # compiles
    (two, result), (one, _) = in_turns(*(partial(price, request, threads=count) for count in (2, 1)))
    assert result.converged, result
    return Row(f"{work}, two threads", "one thread", two, one, 1.7, f"bound {result.error:.1e}"), result


def peak_megabytes(work: Callable[[], object]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def against_reference(name: str, peer: str, peers_price: Callable[[dict], float], target: float) -> Row:
    """One case of benchmark.jsonl, request to result."""
    known = case("benchmark", name)
    request, truth = known["request"], known["price"]
    price(request)  # compiles
    (ours, result), (theirs, their_price) = in_turns(lambda: price(request), lambda: peers_price(request))
    assert result.converged and abs(result.price - truth) <= result.error + known["uncertainty"], result
    note = f"bound {result.error:.1e}, peer off by {abs(their_price - truth):.1e}"
    return Row(
        f"`{name}`", peer, ours, theirs, target, note, peak_megabytes(lambda: price(request)), growth(request, ours)
    )


def tenfold(request: dict) -> tuple[str, dict]:
    """With ten times the dates, or else ten times the assets at their mean correlation."""
    for field in ("exercise_dates", "fixings"):
        if count := request["option"].get(field):
            return f"{10 * count} dates", changed(request, "option", **{field: 10 * count})
    market = plan(read_request(request)).task.market
    assets, volatilities = market.assets, [market.deviation(1.0, asset) for asset in range(market.assets)]
    correlation = (market.correlation.matrix.sum() - assets) / (assets * (assets - 1))
    model = {
        "spot": market.spots * 10,
        "volatility": volatilities * 10,
        "correlation": float(correlation),
        "loadings": None,
    }
    return f"{10 * assets} assets", changed(request, "model", **model)


def growth(request: dict, seconds: float) -> str:
    size, larger = tenfold(request)
    longer, result = fastest(lambda: price(larger | {"max_seconds": GROWN_SECONDS}))
    return f"{size}: " + (f"{longer / seconds:.3g}×" if result.converged else f"± {result.error:.0e} in {longer:.0f} s")


def cheapest(name: str, settings: dict[str, Callable[[dict], float]]) -> tuple[str, Callable[[dict], float]]:
    """The first of a peer's settings, cheapest first, whose price is within the case's tolerance."""
    known = case("benchmark", name)
    request = known["request"]
    return next(item for item in settings.items() if abs(item[1](request) - known["price"]) <= request["tolerance"])


def await_quiet(processes: list) -> None:
    def is_quiet() -> bool:
        before = sum(process.cpu_times().user for process in processes if process.is_running())
        time.sleep(1.5)
        return sum(process.cpu_times().user for process in processes if process.is_running()) - before < 0.1

    eventually(is_quiet)


def warm_service(folder: str, *flags: str, **settings: object) -> Service:
    """`strikegrid serve`, once its processes have loaded their kernels and gone quiet."""
    compile_all()
    service = Service(folder, *flags, **settings)
    await_quiet(service.family())
    return service
