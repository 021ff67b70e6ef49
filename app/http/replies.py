"""Replies: JSON, jobs, and problems for everything that can go wrong."""

import logging
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic_core import to_json
from redis import RedisError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from app.http.inputs import front_of, owner_of, patience_of
from app.http.offloading import by_size
from schemas.problem import Problem, RefusedError, fault_of, problem
from workers.jobs.health import State, state_after
from workers.jobs.records import Snapshot

PROBLEM_TYPE = "application/problem+json"
TRY_LATER = {"Retry-After": "2"}
HEADERS: dict[int, dict[str, str]] = {
    HTTPStatus.TOO_MANY_REQUESTS: TRY_LATER,
    HTTPStatus.SERVICE_UNAVAILABLE: TRY_LATER,
    HTTPStatus.REQUEST_TIMEOUT: {"Connection": "close"},
}
log = logging.getLogger(__name__)


def json_reply(content: Any, status: int = HTTPStatus.OK, headers: Mapping[str, str] | None = None) -> Response:
    """Bytes are taken to be JSON already."""
    return Response(content if isinstance(content, bytes) else to_json(content), status, headers, "application/json")


def etag_of(snapshot: Snapshot) -> str:
    return f'"{snapshot.revision}"'


def _job_json(snapshot: Snapshot, root: str) -> bytes:
    job = snapshot.job()
    if job.kind == "batch" and job.result:
        job.result["results"] = root + job.result["results"]
    return to_json(job)


async def job_json(http: Request, snapshot: Snapshot) -> bytes:
    """With its links under a proxy's prefix."""
    return await by_size(http, snapshot.size, _job_json, snapshot, http.scope["root_path"])


async def job_reply(http: Request, snapshot: Snapshot, status: int = HTTPStatus.OK) -> Response:
    headers = {
        "Location": f"{http.scope['root_path']}/v1/jobs/{snapshot.id}",
        "ETag": etag_of(snapshot),
        "Cache-Control": "private, no-cache",
    }
    return json_reply(await job_json(http, snapshot), status, headers)


async def new_job_reply(http: Request, job_id: str, wait: float = 0.0) -> Response:
    """202, or 200 if the client waits and the job ends in time."""
    with patience_of(http, wait) as patience:
        snapshot = await front_of(http).read(job_id, owner_of(http), patience)
    return await job_reply(http, snapshot, HTTPStatus.OK if wait and snapshot.has_ended else HTTPStatus.ACCEPTED)


def problem_reply(found: Problem, headers: Mapping[str, str] | None = None) -> Response:
    return Response(to_json(found), found.status, {**HEADERS.get(found.status, {}), **(headers or {})}, PROBLEM_TYPE)


def answer_with_problems(app: FastAPI) -> None:
    @app.exception_handler(RefusedError)
    async def refused(_: Request, refusal: RefusedError) -> Response:
        return problem_reply(refusal.problem)

    @app.exception_handler(RequestValidationError)
    async def bad_parameter(_: Request, failure: RequestValidationError) -> Response:
        first, *more = (fault_of({**error, "loc": error["loc"][1:]}) for error in failure.errors())  # type: ignore[typeddict-item]
        return problem_reply(RefusedError(first.field, first.message, *more).problem)

    @app.exception_handler(HTTPException)
    async def not_served(_: Request, failure: HTTPException) -> Response:
        return problem_reply(problem(failure.status_code, failure.detail), failure.headers)

    @app.exception_handler(ClientDisconnect)
    async def gone(_: Request, __: ClientDisconnect) -> Response:
        return problem_reply(problem(HTTPStatus.BAD_REQUEST, "the body was cut short"))

    @app.exception_handler(RedisError)
    async def store_unavailable(http: Request, failure: RedisError) -> Response:
        state = state_after(failure)
        if front_of(http).health.state == State.UP:  # an outage is logged once, and not for each request
            log.warning("the store failed a request: %s", failure)
        return problem_reply(problem(HTTPStatus.SERVICE_UNAVAILABLE, f"the store is {state}; try again shortly"))
