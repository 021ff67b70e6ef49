"""Routes that take a request for one price."""

import json
from http import HTTPStatus

from fastapi import APIRouter, Request, Response
from pydantic_core import to_json

from app.http.bodies import body_of
from app.http.description import json_body, problems, reference
from app.http.inputs import IdempotencyKey, Wait, front_of, owner_of, patience_of
from app.http.market_reading import Documents, markets_for, on_markets
from app.http.offloading import ON_A_THREAD, by_size
from app.http.replies import job_reply, json_reply, new_job_reply, problem_reply
from schemas.documents import read_json
from schemas.examples import OPTIONS, example
from schemas.request import PriceRequest, read_request
from schemas.result import Job, Result
from workers.jobs.front import Submission
from workers.jobs.identity import cache_key, digest
from workers.jobs.queues import queue_for
from workers.jobs.records import result_for
from workers.markets.references import names_market
from workers.pricers.choice import Plan, plan
from workers.pricers.control import Control
from workers.pricers.driver import drive
from workers.warm_up import is_loaded

DEFAULT_WAIT = 35.0
IN_PLACE_SECONDS = 2e-3  # less than the trip through a queue
RECENT_BODIES, RECENT_BYTES = 1000, 4000
EXAMPLES = {"basket with Greeks": example("arithmetic basket", tolerance=1e-8, greeks=["delta", "vega"])}
BODY = json_body(reference(PriceRequest), EXAMPLES | {name: example(name) for name in OPTIONS})
_recent: dict[tuple[str, bytes], Submission] = {}  # by owner and body

router = APIRouter(prefix="/v1", tags=["prices"], responses=problems(413, 422, 503))


def _read_plan(body: bytes, documents: Documents, most_seconds: float) -> tuple[Plan, bool]:
    """And whether it names a market."""
    if is_on_market := names_market(request := read_json(body)):
        request = markets_for([request], documents).resolved(request)
    return plan(read_request(request), most_seconds), is_on_market


def _submission(chosen: Plan, owner: str, key: str | None = None, body: bytes = b"") -> Submission:
    request = chosen.request
    return Submission(
        kind="price",
        payload=request.model_dump_json(exclude={"label"}),
        owner=owner,
        queue=queue_for(chosen.seconds_with_greeks),
        label=request.label,
        cache=cache_key(request, owner),
        budget=request.max_seconds,
        idempotency_key=key,
        fingerprint=key and digest(json.dumps(read_json(body), sort_keys=True)),
    )


def _read_submission(body: bytes, documents: Documents, most_seconds: float, owner: str, key: str | None) -> Submission:
    return _submission(_read_plan(body, documents, most_seconds)[0], owner, key, body)


def _keep(submission: Submission, chosen: Plan, body: bytes) -> None:
    """A body that comes again is not read again, unless it may count from "now" or soon be priced in place."""
    if len(body) < RECENT_BYTES and "T" not in (chosen.request.valuation_date or "") and not chosen.is_bounded:
        if len(_recent) >= RECENT_BODIES:
            del _recent[next(iter(_recent))]
        _recent[submission.owner, body] = submission


def _result_json(stored: str | bytes, label: str | None, cached: bool) -> bytes:
    return to_json(result_for(stored, label, cached=cached))


async def _priced_or_submission(http: Request, body: bytes) -> Response | Submission:
    front, owner = front_of(http), owner_of(http)
    if len(body) >= ON_A_THREAD:
        return await on_markets(http, _read_submission, body, front.settings.max_seconds, owner, None)
    chosen, is_on_market = await on_markets(http, _read_plan, body, front.settings.max_seconds)
    request = chosen.request
    if chosen.is_bounded and chosen.seconds_with_greeks < IN_PLACE_SECONDS and is_loaded(chosen.pricers[0].method):
        result = drive(chosen, Control())
        known = await front.remember(cache_key(request, owner), request, result)
        return json_reply(result_for(known, request.label, cached=True) if known else result)
    submission = _submission(chosen, owner)
    if not is_on_market:  # which any front end may replace at any moment
        _keep(submission, chosen, body)
    return submission


@router.post("/price", response_model=Result, responses={202: {"model": Job}}, openapi_extra=BODY)
async def price(http: Request, wait: Wait = DEFAULT_WAIT) -> Response:
    """Price one request. If that takes longer than `wait`, the reply is 202 with a job to poll."""
    async with body_of(http) as body:
        found = _recent.get((owner_of(http), body)) or await _priced_or_submission(http, body)
    if isinstance(found, Response):
        return found
    with patience_of(http, wait) as patience:
        answer = await front_of(http).answer(found, patience)
    if isinstance(answer, bytes):
        return json_reply(await by_size(http, len(answer), _result_json, answer, found.label, True))
    if answer.problem:
        return problem_reply(answer.problem)
    if not answer.size:
        return await job_reply(http, answer, HTTPStatus.ACCEPTED)
    return json_reply(await by_size(http, answer.size, _result_json, answer.record["result"], found.label, False))


@router.post("/jobs", status_code=HTTPStatus.ACCEPTED, response_model=Job, openapi_extra=BODY)
async def submit(http: Request, idempotency_key: IdempotencyKey = None) -> Response:
    """Start pricing a request, and return its job at once."""
    front, owner = front_of(http), owner_of(http)
    async with body_of(http) as body:
        submission = await on_markets(http, _read_submission, body, front.settings.max_seconds, owner, idempotency_key)
        job_id = await front.submit(submission)
    return await new_job_reply(http, job_id)
