"""Routes about value surfaces."""

import json
from collections.abc import Callable
from http import HTTPStatus
from typing import Annotated, Any

from fastapi import APIRouter, Path, Request, Response

from app.http.bodies import body_of, lengthy_turn
from app.http.description import json_body, problems, reference
from app.http.inputs import IdempotencyKey, Wait, front_of, owner_of
from app.http.market_reading import Documents, markets_for, on_markets
from app.http.offloading import in_helper
from app.http.replies import json_reply, new_job_reply
from app.http.surface_reading import NotDecodedError, StoredSurface, risk_run, values_json
from schemas.documents import read_json
from schemas.surface_request import SurfaceRequest, read_surface_request
from schemas.surfaces import RiskJob, RiskRequest, SurfaceJob, Values, ValuesRequest
from workers.jobs.front import Submission
from workers.jobs.identity import digest
from workers.jobs.scripts import surface_key
from workers.jobs.surfaces import check_record, no_such_surface, surface_payload
from workers.value_surfaces.fitting import plan_value_surface

SURFACE_EXAMPLE = {
    "option": {
        "type": "vanilla",
        "right": "put",
        "strike": 100,
        "maturity": 1,
        "exercise": "bermudan",
        "exercise_dates": 12,
    },
    "model": {"type": "black_scholes", "spot": 100, "volatility": 0.2, "rate": 0.05},
    "tolerance": 1e-3,
    "error_weight": {"low": [70], "high": [130]},
}
VALUES_EXAMPLE = {"points": [{"time": 0, "state": [100]}, {"time": 0.5, "state": [80]}, {"time": 0.7, "state": [105]}]}
RISK_EXAMPLE = {"paths": 100_000, "confidence": 0.99, "quantity": -1000, "drift": 0.08}
SurfaceId = Annotated[str, Path(description="The `surface` in the result of a job from POST /v1/surfaces.")]

router = APIRouter(prefix="/v1/surfaces", tags=["surfaces"], responses=problems(413, 422, 503))


def _job_replies(job: type[SurfaceJob | RiskJob]) -> dict[int | str, dict[str, Any]]:
    return {
        HTTPStatus.OK.value: {"model": job, "description": "The job, which ended within `wait`."},
        HTTPStatus.ACCEPTED.value: {"model": job, "description": "The job, to be polled at `Location`."},
    }


async def _submit(
    http: Request, kind: str, payload: str, wait: float, key: str | None, label: str | None = None, asked: str = ""
) -> Response:
    """`asked` stands for the request under an idempotency key, if the payload may differ from one time to the next."""
    fingerprint = key and digest(kind, asked or payload)
    submission = Submission(kind, payload, owner_of(http), label=label, idempotency_key=key, fingerprint=fingerprint)
    return await new_job_reply(http, await front_of(http).submit(submission), wait)


async def _ask(http: Request, surface_id: str, question: Callable[[StoredSurface, bytes], bytes]) -> bytes:
    """Put the request's body to a surface, in a helper process. The document is fetched only if that lacks it."""
    front, key, names = front_of(http), surface_key(surface_id), ("owner", "format", "landmarks")
    record = dict(zip(names, await front.redis.hmget(key, names), strict=True))
    check_record(record, owner_of(http))
    stored = StoredSurface(surface_id, record["landmarks"])
    async with body_of(http) as body, lengthy_turn(http):
        try:
            return await in_helper(http, question, stored, body)
        except NotDecodedError:
            if (document := await front.binary.hget(key, "document")) is None:
                raise no_such_surface() from None
            return await in_helper(http, question, stored._replace(document=document), body)


def _surface_job(body: bytes, documents: Documents, most_seconds: float) -> tuple[str, str | None, str]:
    """Its payload, its label, and what was sent if that names a market."""
    sent = read_json(body)
    request = read_surface_request(given := markets_for([sent], documents).resolved(sent))
    asked = "" if given is sent else json.dumps(sent, sort_keys=True)
    budget = plan_value_surface(request, most_seconds).request.max_seconds
    return surface_payload(request.model_copy(update={"max_seconds": budget}), given), request.label, asked


@router.post(
    "",
    responses=_job_replies(SurfaceJob),
    openapi_extra=json_body(reference(SurfaceRequest), {"Bermudan put": SURFACE_EXAMPLE}),
)
async def fit_surface(http: Request, wait: Wait = 0, idempotency_key: IdempotencyKey = None) -> Response:
    """Fit an option's value at all times and states, and keep it. The job's result gives the surface's id."""
    async with body_of(http) as body:
        payload, label, asked = await on_markets(http, _surface_job, body, front_of(http).settings.max_seconds)
    return await _submit(http, "surface", payload, wait, idempotency_key, label, asked)


@router.delete("/{id}", status_code=HTTPStatus.NO_CONTENT, responses=problems(404))
async def delete_surface(http: Request, id: SurfaceId) -> None:
    """Forget the surface."""
    if not (await front_of(http).call("delete_surface", id=id, owner=owner_of(http)))["found"]:
        raise no_such_surface()


@router.post(
    "/{id}/values",
    response_model=Values,
    responses=problems(404),
    openapi_extra=json_body(reference(ValuesRequest), {"today, on a date and between dates": VALUES_EXAMPLE}),
)
async def surface_values(http: Request, id: SurfaceId) -> Response:
    """The value at each time and state, an estimate of its error, and whether to exercise there."""
    return json_reply(await _ask(http, id, values_json))


@router.post(
    "/{id}/risk",
    responses=_job_replies(RiskJob) | problems(404),
    openapi_extra=json_body(reference(RiskRequest), {"short, with a real-world drift": RISK_EXAMPLE}),
)
async def surface_risk(
    http: Request, id: SurfaceId, wait: Wait = 0, idempotency_key: IdempotencyKey = None
) -> Response:
    """Revalue a position along simulated paths: value-at-risk, expected shortfall and exposures by date."""
    return await _submit(http, "risk", (await _ask(http, id, risk_run)).decode(), wait, idempotency_key)
