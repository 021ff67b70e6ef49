"""Who may call, and how often. Every path needs a key, but for the few that are listed here."""

import asyncio
import hmac
from collections import Counter
from http import HTTPStatus

from fastapi import Response
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from app.http.replies import problem_reply
from schemas.problem import problem
from workers.jobs.identity import digest
from workers.jobs.quotas import RequestRate
from workers.jobs.turns import Turns
from workers.settings import Settings

OPEN_PATHS = ("/", "/docs", "/openapi.json", "/healthz", "/readyz", "/metrics")
OPEN_FOLDERS = ("/web/", "/static-offline-docs/")
SPARE_REQUESTS = 1000
FOREIGN_SITES = ("cross-site", "same-site")  # as a browser describes the page that sent a request


def _owner(key: str | bytes) -> str:
    """What records are filed under. The key itself is never stored or logged."""
    return digest("key", key)


def is_open(path: str) -> bool:
    """Whether anyone may call a path, given without a proxy's prefix."""
    return path in OPEN_PATHS or path.startswith(OPEN_FOLDERS)


class Access:
    """Sets `scope["owner"]`, or answers 401, 403 or 429."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self.app, self.origins = app, settings.origins
        self.owners = [_owner(key) for key in settings.keys]
        self.is_limited = bool(self.owners) or "max_requests_per_minute" in settings.model_fields_set
        self._rate: RequestRate | None = None
        # Enough to wait on every open job and stream. With no limit, one key could take all the connections.
        self._most_at_once = settings.max_open_jobs + settings.max_open_streams + SPARE_REQUESTS
        self._under_way, self._entry = Counter[str](), Turns(1)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan" or is_open(scope["path"].removeprefix(scope["root_path"])):
            return await self.app(scope, receive, send)
        if refusal := self._denial(scope):
            return await refusal(scope, receive, send)
        owner = scope.get("owner", "")
        self._under_way[owner] += 1
        try:
            if self.owners and self._under_way[owner] > 1:
                # One of a key's requests enters at each turn of the loop, so a burst delays no other key's.
                async with self._entry.of(owner):
                    await asyncio.sleep(0)
            return await (await self._excess(scope, owner) or self.app)(scope, receive, send)
        finally:
            self._under_way[owner] -= 1

    def _denial(self, scope: Scope) -> Response | None:
        headers = Headers(scope=scope)
        if self.owners:
            scheme, _, key = headers.get("authorization", "").partition(" ")
            scope["owner"] = claimed = _owner(key.strip().encode("latin-1"))
            # Digests of one length, and every one compared, so that timing tells nothing.
            if not sum(hmac.compare_digest(claimed, owner) for owner in self.owners) or scheme.lower() != "bearer":
                found = problem(HTTPStatus.UNAUTHORIZED, "send a valid key in the header Authorization: Bearer KEY")
                return problem_reply(found, {"WWW-Authenticate": "Bearer"})
        elif scope["method"] not in ("GET", "HEAD") and headers.get("sec-fetch-site") in FOREIGN_SITES:
            # Any page that the user visits could otherwise post to a service on their machine.
            if not {"*", headers.get("origin")} & set(self.origins):
                return problem_reply(problem(HTTPStatus.FORBIDDEN, "this origin is not in STRIKEGRID_CORS_ORIGINS"))
        return None

    async def _excess(self, scope: Scope, owner: str) -> Response | None:
        if self._under_way[owner] > self._most_at_once:
            detail = f"this key has {self._most_at_once} requests under way"
            return problem_reply(problem(HTTPStatus.TOO_MANY_REQUESTS, detail), {"Connection": "close"})
        if self.is_limited:
            self._rate = self._rate or RequestRate(scope["app"].state.front)
            if seconds := await self._rate.seconds_to_wait(owner):
                found = problem(HTTPStatus.TOO_MANY_REQUESTS, f"this key may send {self._rate.limit} requests a minute")
                return problem_reply(found, {"Retry-After": str(seconds)})
        return None
