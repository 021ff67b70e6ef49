"""Routes that take a file: a batch of requests, or a price history."""

from collections.abc import AsyncIterator, Callable
from functools import partial
from http import HTTPStatus
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response
from pydantic_core import to_json
from starlette.concurrency import run_in_threadpool

from app.http.bodies import lengthy_turn
from app.http.description import problems
from app.http.downloads import DOWNLOAD, Format, download, off_the_loop
from app.http.inputs import IdempotencyKey, JobId, Wait, front_of, owner_of
from app.http.offloading import ON_A_THREAD, by_size, in_helper, offloading_of, on_thread
from app.http.replies import json_reply, new_job_reply
from app.http.uploads import file_body, upload_of
from app.readers.batch import BatchOutline
from app.readers.calibration.results import QuoteResults
from app.readers.parameters import Asking
from app.readers.results import Results
from app.readers.uploaded import SpooledBatch, Upload, estimates_of, spool_batch
from app.tables.writing import written
from schemas.base import AnyCase
from schemas.estimates import Estimates, Estimating
from schemas.examples import BOOK, HISTORY, example
from schemas.limits import MAX_BATCH_BYTES, MAX_BATCH_ROWS, MAX_BODY_BYTES
from schemas.problem import RefusedError
from schemas.result import Job
from workers.jobs import calibrations
from workers.jobs.front import Submission
from workers.jobs.identity import digest
from workers.jobs.queues import QUICK
from workers.jobs.records import Snapshot
from workers.jobs.uploads import StoredBatch, submit_batch

BATCH = file_body(
    {"text/csv": BOOK, "application/json": [example("American vanilla"), example("arithmetic basket")]}, Asking
)
RESULTS = {"batch": Results, calibrations.KIND: QuoteResults}  # by the kind of job
BAD = "`bad`: rows that failed or did not converge; of a calibration, used quotes outside bid and ask."
Only = Annotated[AnyCase[Literal["all", "bad"]], Query(description=BAD)]
Limit = Annotated[int, Query(ge=1, le=MAX_BATCH_ROWS, description="Only the first so many rows.")]

router = APIRouter(prefix="/v1", tags=["files"], responses=problems(422, 503))


async def submit_file(
    http: Request, kind: str, queue: str, spool: Callable[[Upload], SpooledBatch], idempotency_key: str | None
) -> str:
    """The id of a job on the request's one file, which `spool` reads in a helper process."""
    async with upload_of(http, MAX_BATCH_BYTES) as upload:
        if len(upload.names) > 1 and kind != "batch":  # which may bring its markets
            raise RefusedError("file", f"a {kind} is one file")
        async with lengthy_turn(http):
            batch = await in_helper(http, spool, upload)
        # The kind is left out for a batch, whose stored fingerprints have none.
        sent = [*sorted(upload.parameters.items()), *[kind] * (kind != "batch")]
        fingerprint = idempotency_key and digest(batch.sha256, to_json(sent))
        submission = Submission(
            kind, batch.summary, owner_of(http), queue, idempotency_key=idempotency_key, fingerprint=fingerprint
        )
        return await submit_batch(front_of(http), submission, batch.fields)


@router.post(
    "/batches",
    status_code=HTTPStatus.ACCEPTED,
    response_model=Job,
    responses={200: {"model": Job, "description": "It ended within `wait`"}, **problems(413)},
    openapi_extra=BATCH,
)
async def submit(http: Request, wait: Wait = 0, idempotency_key: IdempotencyKey = None) -> Response:
    """Price a file: JSON, JSON Lines, CSV, TSV, xlsx or Parquet, plain or in a gzip or zip.

    Any other parameter gives a column, such as `rate=0.04`, or its cells for one underlying, such as `spot.ACME=51.2`.
    `column.FIELD=Header` says which column holds a field. `market` names a market, as a column or a parameter;
    a form may also hold markets as files, in the fields `market` and `market.NAME`.
    """
    spool = partial(spool_batch, store=front_of(http).settings.redis_url.get_secret_value(), owner=owner_of(http))
    return await new_job_reply(http, await submit_file(http, "batch", QUICK, spool, idempotency_key), wait)


async def _rows(http: Request, batch: StoredBatch, results: Results, format: str) -> AsyncIterator[bytes]:
    writer = results.writer(format)
    for block, pieces in await batch.listed(len(results.outline.blocks)):
        async with offloading_of(http).threads.of(owner_of(http)):
            rows = await run_in_threadpool(results.write, writer, *await batch.block(block, pieces))
        yield rows
        if not results.room:
            break
    async for piece in off_the_loop(http, writer.finish()):
        yield piece


def _result_table(snapshot: Snapshot, format: str, limit: int) -> bytes:
    result = snapshot.result()
    rows = [] if result is None else result.get("rows", [result])
    return b"".join(written(rows[:limit], format))


async def _other_rows(http: Request, snapshot: Snapshot, format: str, limit: int) -> AsyncIterator[bytes]:
    if snapshot.size < ON_A_THREAD:
        yield await on_thread(http, _result_table, snapshot, format, limit)
    else:
        yield await by_size(http, snapshot.size, _result_table, snapshot, format, limit)


@router.get("/jobs/{id}/results", response_class=Response, responses={**DOWNLOAD, **problems(404)})
async def results(
    http: Request, id: JobId, format: Format = "json", only: Only = "all", limit: Limit = MAX_BATCH_ROWS
) -> Response:
    """A batch's finished rows or a calibration's quotes, in input order, or a risk run's dates.

    `Job-Status` says whether more are to come.
    """
    snapshot = await front_of(http).read(id, owner_of(http))
    if snapshot.kind in RESULTS:
        batch = StoredBatch(front_of(http), id)
        outline = BatchOutline.model_validate_json(await batch.outline())
        pieces = _rows(http, batch, RESULTS[snapshot.kind](outline, limit, only_bad=only == "bad"), format)
    else:
        pieces = _other_rows(http, snapshot, format, limit)
    return await download(pieces, format, "results", **{"Job-Status": snapshot.status})


@router.post(
    "/estimates",
    response_model=Estimates,
    responses=problems(413),
    openapi_extra=file_body({"application/json": HISTORY}, Estimating),
)
async def estimates(http: Request) -> Response:
    """Volatilities and correlations from price histories: JSON, or a vendor's export. A form may hold several."""
    async with upload_of(http, MAX_BODY_BYTES) as upload, lengthy_turn(http):
        return json_reply(await in_helper(http, estimates_of, upload))
