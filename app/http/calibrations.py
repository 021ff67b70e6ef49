"""The route that fits a model to a chain."""

from http import HTTPStatus

from fastapi import APIRouter, Request, Response

from app.http.batches import submit_file
from app.http.description import problems, reference
from app.http.inputs import IdempotencyKey, Wait
from app.http.replies import new_job_reply
from app.http.uploads import file_body
from app.readers.calibration.parameters import Fitting
from app.readers.calibration.uploaded import spool_chain
from app.readers.parameters import Asking
from schemas.calibration import Calibration, ChainRequest
from schemas.examples import CHAIN, CHAIN_TABLE
from schemas.result import Job
from workers.jobs.calibrations import KIND
from workers.jobs.queues import LONG

BODY = file_body({"text/csv": CHAIN_TABLE, "application/json": CHAIN}, Fitting, Asking)
BODY["requestBody"]["content"]["application/json"]["schema"] = reference(ChainRequest)
BODY["parameters"] = [parameter for parameter in BODY["parameters"] if parameter["name"] != "solve"]
reference(Calibration)  # a job's `result` is any object, so nothing else would describe it

router = APIRouter(prefix="/v1", tags=["markets"], responses=problems(413, 422, 503))


@router.post(
    "/calibrations",
    status_code=HTTPStatus.ACCEPTED,
    response_model=Job,
    responses={200: {"model": Job, "description": "It ended within `wait`"}},
    openapi_extra=BODY,
)
async def calibrate(http: Request, wait: Wait = 0, idempotency_key: IdempotencyKey = None) -> Response:
    """Fit a model to one underlying's quotes: this JSON, any table that a batch takes, or a grid of volatilities.

    The job's `result` is a Calibration, and GET /v1/jobs/{id}/results has each quote's fit. Any other parameter gives
    what the chain lacks, such as `spot=4300` or `exercise=american`. `underlying=SPX` picks one of several.
    """
    return await new_job_reply(http, await submit_file(http, KIND, LONG, spool_chain, idempotency_key), wait)
