"""Who may call `/v1`, and how often."""

import hmac
from http import HTTPStatus

from fastapi import Response
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from app.http.replies import problem_reply
from schemas.problem import problem
from workers.jobs.identity import digest
from workers.jobs.quotas import RequestRate
from workers.settings import Settings

GUARDED = "/v1"
FOREIGN_SITES = ("cross-site", "same-site")  # as a browser describes the page that sent a request


def _owner(key: str | bytes) -> str:
    """What records are filed under. The key itself is never stored or logged."""
    return digest("key", key)


class Access:
    """Sets `scope["owner"]`, or answers 401, 403 or 429."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self.app, self.origins = app, settings.origins
        self.owners = [_owner(key) for key in settings.keys]
        self.is_limited = bool(self.owners) or "max_requests_per_minute" in settings.model_fields_set
        self._rate: RequestRate | None = None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        is_guarded = scope["type"] == "http" and scope["path"].startswith(GUARDED)
        refusal = await self._refusal(scope) if is_guarded else None
        await (refusal or self.app)(scope, receive, send)

    async def _refusal(self, scope: Scope) -> Response | None:
        headers = Headers(scope=scope)
        if self.owners:
            scheme, _, key = headers.get("authorization", "").partition(" ")
            scope["owner"] = claimed = _owner(key.strip().encode("latin-1"))
            # Digests of one length, and every one compared, so that timing tells nothing.
            if not sum(hmac.compare_digest(claimed, owner) for owner in self.owners) or scheme.lower() != "bearer":
                found = problem(HTTPStatus.UNAUTHORIZED, "send a valid key in the header Authorization: Bearer KEY")
                return problem_reply(found, {"WWW-Authenticate": "Bearer"})
        elif scope["method"] != "GET" and headers.get("sec-fetch-site") in FOREIGN_SITES:
            # Any page that the user visits could otherwise post to a service on their machine.
            if not {"*", headers.get("origin")} & set(self.origins):
                return problem_reply(problem(HTTPStatus.FORBIDDEN, "this origin is not in STRIKEGRID_CORS_ORIGINS"))
        if self.is_limited:
            self._rate = self._rate or RequestRate(scope["app"].state.front)
            if seconds := await self._rate.seconds_to_wait(scope.get("owner", "")):
                found = problem(HTTPStatus.TOO_MANY_REQUESTS, f"this key may send {self._rate.limit} requests a minute")
                return problem_reply(found, {"Retry-After": str(seconds)})
        return None
