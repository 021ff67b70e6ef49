"""What is kept of every request: its id, its count in the metrics, and its lines in the log."""

import asyncio
import logging
import re
import time
from http import HTTPStatus

from redis import RedisError
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.http.metrics import count_request
from app.http.replies import problem_reply
from schemas.problem import RefusedError, problem
from workers.jobs.identity import new_id
from workers.jobs.tracing import request_id

HEADER = b"x-request-id"
PLAIN_ID = re.compile(rb"[\w.:=+/@-]{1,128}")  # a client's or a proxy's id is kept if it is like this
OWNER_DIGITS = 8  # of the hash of a key: enough to tell keys apart
OUR_FAULT = problem(HTTPStatus.INTERNAL_SERVER_ERROR, "a fault of ours; the server's log has the details")
CLOSING = problem(HTTPStatus.SERVICE_UNAVAILABLE, "this front end is stopping; try again")
log, access_log = logging.getLogger(__name__), logging.getLogger("access")
access_log.setLevel(logging.INFO)


def _id_of(scope: Scope) -> bytes:
    given = next((value for name, value in scope["headers"] if name == HEADER), b"")
    return given if PLAIN_ID.fullmatch(given) else new_id().encode()


def _log_access(scope: Scope, status: int, seconds: float) -> None:
    """Without the query, which may hold a client's data."""
    about = {"method": scope["method"], "path": scope["path"], "status": status, "seconds": round(seconds, 4)}
    who = {"client": (scope.get("client") or [None])[0], "owner": scope.get("owner", "")[:OWNER_DIGITS] or None}
    access_log.info("request", extra=about | who)


class Observing:
    """The outermost layer. It also answers for whatever escapes the others, so that every reply has its id."""

    def __init__(self, app: ASGIApp, *, logs_access: bool) -> None:
        self.app, self.logs_access = app, logs_access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        started, own_id, status = time.perf_counter(), _id_of(scope), 0
        request_id.set(own_id.decode())

        async def observed(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status, route = int(message["status"]), getattr(scope.get("route"), "path", "other")
                message["headers"] = [*message.get("headers", ()), (HEADER, own_id)]
                count_request(scope["method"], route, status, time.perf_counter() - started)
            await send(message)

        try:
            await self.app(scope, receive, observed)
        except (Exception, asyncio.CancelledError) as failure:
            is_closing = isinstance(failure, asyncio.CancelledError)  # the time allowed for stopping is up
            if isinstance(failure.__cause__, RedisError | RefusedError):
                log.warning("a reply was cut short: %s", failure.__cause__)
            elif not is_closing:
                log.exception("the request failed")
            if not status:  # a reply that has begun is left unfinished, which the client sees
                await problem_reply(CLOSING if is_closing else OUR_FAULT)(scope, receive, observed)
        finally:
            if self.logs_access:
                _log_access(scope, status, time.perf_counter() - started)
