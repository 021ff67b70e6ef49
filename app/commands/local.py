"""Pricing and calibrating in this process, for the commands."""

from collections import deque
from collections.abc import Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import IO

from app.commands.display import FittedChain, PricedBatch, Show
from app.readers.batch import read_batch
from app.readers.calibration import read_chain
from app.readers.calibration.parameters import split_fitting
from app.readers.calibration.results import QuoteResults
from app.readers.results import Results
from schemas.documents import read_json
from schemas.limits import MAX_SECONDS
from schemas.problem import RefusedError
from schemas.request import read_request
from schemas.result import Result, RunningEstimate
from workers.batches.frames import POSITION_VALUE, packed, unpacked
from workers.batches.positions import totals_of
from workers.batches.time_slices import TimeSlice, work_on
from workers.calibration.frames import calibrate_frame
from workers.markets.given import first_from, with_default_market, with_defaults
from workers.markets.references import Markets
from workers.pricers.choice import plan
from workers.pricers.control import Control
from workers.pricers.driver import drive
from workers.settings import Settings

Documents = Mapping[str, bytes]
NONE_GIVEN: Documents = {}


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


def markets_of(given: Documents) -> Markets:
    return Markets(first_from(given), "--market FILE or --market NAME=FILE gives one")


def price(body: bytes, settings: Settings, threads: int, show: Show, given: Documents = NONE_GIVEN) -> Result:
    request = markets_of(given).resolved(with_default_market(read_json(body), given))
    return drive(plan(read_request(request)), _Showing(threads, settings.job_memory, show))


def _time_slices(requests: list[bytes], markets: Markets, threads: int, memory: int) -> Iterator[tuple[int, TimeSlice]]:
    """Each with its block, as it finishes."""
    control = _Stoppable(1, memory)
    waiting: deque[tuple[int, list[int] | None]] = deque((block, None) for block in range(len(requests)))
    running: dict[Future[TimeSlice], int] = {}
    with ThreadPoolExecutor(threads) as pool:
        try:
            while waiting or running:
                while waiting and len(running) < threads:
                    block, rows = waiting.popleft()
                    work = unpacked(requests[block]), rows, control, MAX_SECONDS, markets
                    running[pool.submit(work_on, *work)] = block
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    block, piece = running.pop(future), future.result()
                    waiting.extendleft((block, rows) for rows in reversed(piece.shares))
                    yield block, piece
        finally:
            control.is_stopped = True


def batch(
    file: IO[bytes],
    parameters: Mapping[str, str],
    settings: Settings,
    threads: int,
    show: Show,
    given: Documents = NONE_GIVEN,
) -> PricedBatch:
    markets = markets_of(given)
    outline, cells, requests, warnings = read_batch(file, with_defaults(parameters, given), markets)
    pieces: list[list[bytes]] = [[] for _ in cells]
    done = failed = 0
    for block, piece in _time_slices(requests, markets, threads, settings.job_memory):
        pieces[block].append(packed(piece.results))
        done, failed = done + piece.results.height, failed + piece.results["price"].null_count()
        show(done / sum(outline.blocks), None)

    def download(format: str) -> Iterator[bytes]:
        return Results(outline).file(format, zip(cells, pieces, strict=True))

    if POSITION_VALUE not in outline.added:
        return PricedBatch(done, failed, warnings, download)
    totals, more = totals_of(unpacked(piece) for own in pieces for piece in own)
    return PricedBatch(done, failed, warnings + more, download, totals)


def calibration(
    file: IO[bytes], parameters: Mapping[str, str], settings: Settings, threads: int, show: Show
) -> FittedChain:
    fitting, others = split_fitting(parameters)
    if fitting.market is not None:
        raise RefusedError("market", "is stored by a server: add --server URL, or keep the result with --output FILE")
    read = read_chain(file, others)
    control = _Showing(threads, settings.job_memory, show)
    result, fits = calibrate_frame(read.fields, read.quotes, read.warnings, fitting.model, control)

    def download(format: str) -> Iterator[bytes]:
        blocks = ((packed(cells), [packed(own)]) for cells, own in read.beside_cells(fits))
        return QuoteResults(read.outline).file(format, blocks)

    return FittedChain(result, download)
