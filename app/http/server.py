"""uvicorn, with limits on how long a connection may stall, and an orderly end for clients that wait."""

import asyncio
import os
import socket
import sys
from typing import Any

import uvicorn
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from app.http.application import create_app
from workers.settings import Settings

SHUTDOWN_SECONDS = 2  # for requests that are being read or answered
KEEP_ALIVE_SECONDS = 65  # longer than a load balancer's usual minute
UNREAD_STALLS = 2  # a reply may lie unread for longer, since the system's buffers hide a slow reader's progress
SWITCH_SECONDS = 0.0005  # that a thread keeps the interpreter's lock from the event loop, at each of its many calls


class Impatient(HttpToolsProtocol):
    """Closes a connection that sends no whole request head in time, or takes none of its reply.

    uvicorn times only the silence after a reply. A stalled body is refused by the route that reads it.
    """

    stall_seconds: float
    _unanswered, _is_in_head = 0, False
    _head_timer: asyncio.TimerHandle | None = None
    _reply_timer: asyncio.TimerHandle | None = None

    def _await_head(self, seconds: float | None) -> None:
        if self._head_timer:
            self._head_timer.cancel()
        self._head_timer = None if seconds is None else self.loop.call_later(seconds, self.transport.close)

    def _await_reading(self, unsent_before: int | None = None) -> None:
        unsent = self.transport.get_write_buffer_size()
        if unsent_before is not None and unsent >= unsent_before:
            self.transport.abort()
        else:
            self._reply_timer = self.loop.call_later(UNREAD_STALLS * self.stall_seconds, self._await_reading, unsent)

    def _stop_awaiting_reading(self) -> None:
        if self._reply_timer:
            self._reply_timer.cancel()

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self._await_head(self.stall_seconds)

    def connection_lost(self, exc: Exception | None) -> None:
        self._await_head(None)
        self._stop_awaiting_reading()
        super().connection_lost(exc)

    def on_message_begin(self) -> None:
        super().on_message_begin()
        self._is_in_head = True
        if not self._unanswered:
            self._await_head(self.stall_seconds)

    def on_headers_complete(self) -> None:
        self._unanswered, self._is_in_head = self._unanswered + 1, False
        self._await_head(None)
        super().on_headers_complete()

    def on_response_complete(self) -> None:
        self._unanswered -= 1
        if not self._unanswered:  # the rest of a refused body may still be trickling in, which stops uvicorn's timer
            self._await_head(self.stall_seconds if self._is_in_head else KEEP_ALIVE_SECONDS)
        super().on_response_complete()

    def pause_writing(self) -> None:
        super().pause_writing()
        self._await_reading()

    def resume_writing(self) -> None:
        self._stop_awaiting_reading()
        super().resume_writing()


class Server(uvicorn.Server):
    """On SIGTERM or Ctrl-C, clients that wait get their jobs as they stand, and event streams end."""

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        app: Any = self.config.app
        app.state.front.changes.close()
        await super().shutdown(sockets)


def serve_on(listener: socket.socket, settings: Settings) -> None:
    """Run a front end until it is told to stop."""
    listener.set_inheritable(False)
    os.environ["PYTHONSAFEPATH"] = "1"  # or a helper process would import from the folder that it was started in
    sys.setswitchinterval(SWITCH_SECONDS)
    Impatient.stall_seconds = settings.stall_seconds
    config = uvicorn.Config(
        create_app(settings),
        http=Impatient,
        ws="none",
        log_config=None,
        access_log=False,
        server_header=False,
        timeout_graceful_shutdown=SHUTDOWN_SECONDS,
        timeout_keep_alive=KEEP_ALIVE_SECONDS,
    )
    Server(config).run([listener])
