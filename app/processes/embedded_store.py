"""The Valkey server that `serve` runs: on a private socket, with an append-only file."""

import fcntl
import os
import re
import signal
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from app.processes.store_files import FOLDER, StoreError, server_program
from app.processes.store_repair import may_be_torn, mend
from app.processes.supervisor import Child

LONGEST_SOCKET_FOLDER = 60  # a socket's path must be under 104 bytes on macOS
SAVE_SECONDS = 30.0
FLUSH_SECONDS = 1.0
LOG = "store.log"
READY = "Ready to accept connections"
# A warning in the store's log, which may run over several lines. Those that start with WARNING advise on tuning.
COMPLAINT = re.compile(r"^\d+:M [\w :.]+ # (?!WARNING)(.*?)(?=^\d+:|\Z)", re.MULTILINE | re.DOTALL)
LONGEST_REASON = 1000  # characters; a crash report runs to pages
CRASHES = {signal.SIGABRT, signal.SIGBUS, signal.SIGFPE, signal.SIGILL, signal.SIGSEGV}


class DirectoryInUseError(OSError):
    """Another Strikegrid is using the data directory."""


class Flusher:
    """Flushes the append-only files to disk each second.

    Valkey's own `everysec` holds acknowledged writes in memory while a flush is under way, and loses them if it is
    killed then. With `no` it hands every write to the system before it replies.
    """

    def __init__(self, directory: Path) -> None:
        self._folder, self._flushed = directory / FOLDER, 0.0

    def __call__(self) -> None:
        if time.monotonic() - self._flushed >= FLUSH_SECONDS:
            self._flushed = time.monotonic()
            for path in self._folder.glob("*.incr.aof"):
                with suppress(OSError), path.open("rb") as file:  # a rewrite may have removed it
                    os.fsync(file.fileno())


@dataclass(kw_only=True)
class StoreChild(Child):
    """The store's process. If it cannot start, its files are mended, or else its reason is raised."""

    directory: Path
    logged: int = 0  # bytes in its log before this start

    def start(self) -> None:
        if may_be_torn(self.directory):
            mend(self.directory)
        log = self.directory / LOG
        self.logged = log.stat().st_size if log.exists() else 0
        super().start()

    def _said(self) -> str:
        with suppress(OSError), (self.directory / LOG).open("rb") as log:
            log.seek(self.logged)
            return log.read().decode(errors="replace")
        return ""

    def ended(self, code: int) -> None:
        said = self._said()
        was_stopped = code <= 0 and -code not in CRASHES
        if was_stopped or READY in said:
            super().ended(code)
        elif not mend(self.directory):
            reason = " ".join(" ".join(COMPLAINT.findall(said)).split())[:LONGEST_REASON]
            raise StoreError(
                f"the store cannot start from {self.directory}: {reason or f'it ended with code {code}'}\n"
                f"Its log is {self.directory / LOG}. If its files are damaged, give --data-dir a backup."
            )


def store_command(directory: Path, *options: str) -> list[str]:
    settings = {
        "dir": str(directory),
        "logfile": LOG,
        "loglevel": "notice",  # the level at which it says that it is ready
        "save": "",
        "appendonly": "yes",
        "appendfsync": "no",  # see Flusher
        "maxmemory-policy": "noeviction",  # it cannot tell a cached result from a job
    }
    return [
        server_program(),
        *(word for name, value in settings.items() for word in (f"--{name}", value)),
        *options,
    ]


@contextmanager
def embedded_store(directory: Path, megabytes: int) -> Iterator[tuple[Child, str]]:
    """The store's process, not yet started, and its URL."""
    directory.mkdir(mode=0o700, parents=True, exist_ok=True)
    folder = tempfile.gettempdir()
    is_plain = len(folder) <= LONGEST_SOCKET_FOLDER and folder.replace("/", "").replace("_", "").isalnum()
    with (
        (directory / "lock").open("w") as lock,
        tempfile.TemporaryDirectory(prefix="strikegrid-", dir=folder if is_plain else "/tmp") as private,
    ):
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise DirectoryInUseError(f"another strikegrid is using {directory}; choose another --data-dir") from None
        path = os.path.join(private, "store.sock")
        options = "--port", "0", "--unixsocket", path, "--unixsocketperm", "700", "--maxmemory", f"{megabytes}m"
        # Left to itself, the store would cut some damaged ends off with no copy kept.
        command = store_command(directory.resolve(), *options, "--aof-load-truncated", "no")
        child = StoreChild(
            "store",
            command,
            descriptors=[lock.fileno()],  # it holds the lock too, so that it outlasts a supervisor that is killed
            patience=SAVE_SECONDS,
            if_orphaned=signal.SIGTERM,
            directory=directory.resolve(),
        )
        yield child, f"unix://{path}"
