"""The id of the request being served, which log lines carry, on the front end and on the workers."""

from contextvars import ContextVar

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)
