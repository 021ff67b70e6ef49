"""Pricing in this process, for `strikegrid price`."""

from collections import deque
from collections.abc import Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import IO

from app.commands.display import PricedBatch, Show
from app.readers.batch import read_batch
from app.readers.results import Results
from schemas.documents import read_json
from schemas.limits import MAX_SECONDS
from schemas.request import read_request
from schemas.result import Result, RunningEstimate
from workers.batches.frames import POSITION_VALUE, packed, unpacked
from workers.batches.positions import totals_of
from workers.batches.time_slices import TimeSlice, work_on
from workers.pricers.choice import plan
from workers.pricers.control import Control
from workers.pricers.driver import drive
from workers.settings import Settings


class _Showing(Control):
    def __init__(self, threads: int, memory: int, show: Show) -> None:
        super().__init__(threads, memory)
        self._show = show

    def report(self) -> None:
        found = self.estimate
        self._show(self.progress, RunningEstimate(price=found.value, error=found.error) if found else None)


class _Stoppable(Control):
    is_stopped = False

    def report(self) -> None:
        if self.is_stopped:
            raise KeyboardInterrupt


def price(body: bytes, settings: Settings, threads: int, show: Show) -> Result:
    return drive(plan(read_request(read_json(body))), _Showing(threads, settings.job_memory, show))


def _time_slices(requests: list[bytes], threads: int, memory: int) -> Iterator[tuple[int, TimeSlice]]:
    """Each with its block, as it finishes."""
    control = _Stoppable(1, memory)
    waiting: deque[tuple[int, list[int] | None]] = deque((block, None) for block in range(len(requests)))
    running: dict[Future[TimeSlice], int] = {}
    with ThreadPoolExecutor(threads) as pool:
        try:
            while waiting or running:
                while waiting and len(running) < threads:
                    block, rows = waiting.popleft()
                    running[pool.submit(work_on, unpacked(requests[block]), rows, control, MAX_SECONDS)] = block
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    block, piece = running.pop(future), future.result()
                    waiting.extendleft((block, rows) for rows in reversed(piece.shares))
                    yield block, piece
        finally:
            control.is_stopped = True


def batch(file: IO[bytes], parameters: Mapping[str, str], settings: Settings, threads: int, show: Show) -> PricedBatch:
    outline, cells, requests, warnings = read_batch(file, parameters)
    pieces: list[list[bytes]] = [[] for _ in cells]
    done = failed = 0
    for block, piece in _time_slices(requests, threads, settings.job_memory):
        pieces[block].append(packed(piece.results))
        done, failed = done + piece.results.height, failed + piece.results["price"].null_count()
        show(done / sum(outline.blocks), None)

    def download(format: str) -> Iterator[bytes]:
        results = Results(outline)
        writer = results.writer(format)
        yield from (results.write(writer, *block) for block in zip(cells, pieces, strict=True))
        yield from writer.finish()

    if POSITION_VALUE not in outline.added:
        return PricedBatch(done, failed, warnings, download)
    totals, more = totals_of(unpacked(piece) for own in pieces for piece in own)
    return PricedBatch(done, failed, warnings + more, download, totals)
