"""Runs child processes, restarts whichever dies, and leaves none behind."""

import ctypes
import logging
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

LOOK_SECONDS = 0.1
RESTART_SECONDS = 1.0  # between two starts of one child
PR_SET_PDEATHSIG = 1
log = logging.getLogger(__name__)


@dataclass
class Child:
    """A process that the supervisor starts and keeps alive."""

    name: str
    command: Sequence[str]
    environment: dict[str, str] = field(default_factory=dict)
    descriptors: Sequence[int] = ()
    runs_once: bool = False
    patience: float = 6.0  # seconds from SIGTERM to SIGKILL
    if_orphaned: signal.Signals = signal.SIGKILL
    process: subprocess.Popen[bytes] | None = None
    started: float = 0.0

    def start(self) -> None:
        """In a session of its own, so that Ctrl-C reaches only the supervisor, which stops children in order."""
        prctl = getattr(ctypes.CDLL(None), "prctl", lambda *_: 0)  # Linux only
        self.process = subprocess.Popen(
            self.command,
            env=os.environ | self.environment,
            stdin=subprocess.DEVNULL,
            pass_fds=self.descriptors,
            start_new_session=True,
            preexec_fn=lambda: prctl(PR_SET_PDEATHSIG, int(self.if_orphaned)),  # noqa: PLW1509 (no threads here)
        )
        self.started = time.monotonic()

    def clear_away(self) -> None:
        """Kill the child and whatever it started."""
        if self.process:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()
            self.process = None

    def ended(self, code: int) -> None:
        """Called before any restart. An exception from here stops every child, and ends `supervise`."""
        if code or not self.runs_once:
            log.warning("the %s ended with code %d%s", self.name, code, "" if self.runs_once else "; restarting it")

    def keep_alive(self) -> None:
        if self.process and (code := self.process.poll()) is not None:
            self.clear_away()
            self.ended(code)
        if not self.process and not self.runs_once and time.monotonic() - self.started >= RESTART_SECONDS:
            self.start()


def python_child(name: str, *arguments: object, **fields: object) -> Child:
    """-P keeps a user's own ./app from shadowing ours."""
    return Child(name, [sys.executable, "-P", "-m", "app.processes.roles", *map(str, arguments)], **fields)  # type: ignore[arg-type]


def _stop(children: Sequence[Child]) -> None:
    asked = time.monotonic()
    for child in children:
        if child.process:
            child.process.terminate()
    for child in children:
        with suppress(subprocess.TimeoutExpired):
            if child.process:
                child.process.wait(max(asked + child.patience - time.monotonic(), 0))
        child.clear_away()


def supervise(tiers: Sequence[Sequence[Child]], chores: Sequence[Callable[[], None]] = ()) -> None:
    """Run until SIGINT, SIGTERM or SIGHUP. Tiers start in order and stop in reverse."""
    stopping = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
            signal.signal(number, lambda *_: stopping.set())
    children = [child for tier in tiers for child in tier]
    try:
        for child in children:
            child.start()
        while not stopping.is_set():
            time.sleep(LOOK_SECONDS)
            for child in children:
                child.keep_alive()
            for chore in chores:
                chore()
    finally:
        for tier in reversed(tiers):
            _stop(tier)
