"""Replies: JSON, jobs, and problems for everything that can go wrong."""

from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic_core import to_json
from redis import RedisError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from schemas.problem import Problem, RefusedError, fault_of, problem
from workers.jobs.records import Snapshot

PROBLEM_TYPE = "application/problem+json"
RETRY_SECONDS = 2
TRY_LATER = (HTTPStatus.TOO_MANY_REQUESTS, HTTPStatus.SERVICE_UNAVAILABLE)


def json_reply(content: Any, status: int = HTTPStatus.OK, headers: Mapping[str, str] | None = None) -> Response:
    return Response(to_json(content), status, headers, "application/json")


def etag_of(snapshot: Snapshot) -> str:
    return f'"{snapshot.revision}"'


def job_reply(snapshot: Snapshot, status: int = HTTPStatus.OK) -> Response:
    headers = {
        "Location": f"/v1/jobs/{snapshot.job.id}",
        "ETag": etag_of(snapshot),
        "Cache-Control": "private, no-cache",
    }
    return json_reply(snapshot.job, status, headers)


def problem_reply(found: Problem, headers: Mapping[str, str] | None = None) -> Response:
    retry = {"Retry-After": str(RETRY_SECONDS)} if found.status in TRY_LATER else {}
    return Response(to_json(found), found.status, {**retry, **(headers or {})}, PROBLEM_TYPE)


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
    async def store_unavailable(_: Request, __: RedisError) -> Response:
        return problem_reply(problem(HTTPStatus.SERVICE_UNAVAILABLE, "the store is down or full; try again shortly"))

    @app.exception_handler(Exception)
    async def our_fault(_: Request, __: Exception) -> Response:
        return problem_reply(
            problem(HTTPStatus.INTERNAL_SERVER_ERROR, "a fault of ours; the server's log has the details")
        )
