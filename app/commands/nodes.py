"""`serve`, `api` and `worker`."""

import json
import os
import resource
import socket
import sys
from contextlib import closing, suppress
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException
from ipaddress import ip_address
from pathlib import Path
from typing import Annotated

import typer

from app.commands.failure import REFUSED, fail, read_settings
from app.processes.cpu_quota import cpu_quota
from app.processes.embedded_store import Flusher, embedded_store
from app.processes.logs import start_logging
from app.processes.supervisor import Child, python_child, supervise
from workers.settings import Settings

Host = Annotated[str, typer.Option(help="The address to listen on.")]
Port = Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free one.")]
Workers = Annotated[int | None, typer.Option(min=1, help="Worker processes.", show_default="cores / threads")]
Threads = Annotated[int | None, typer.Option(min=1, help="Threads in each worker process.", show_default="1")]
Open = Annotated[bool, typer.Option("--allow-no-keys", help="Listen beyond loopback with no STRIKEGRID_API_KEYS.")]
DataDirectory = Annotated[
    Path | None, typer.Option(help="Where jobs and results are kept.", show_default="~/.local/share/strikegrid")
]

BACKLOG = 2048
OPEN_FILES = 65_536  # each stream and each waiting client takes one, and the usual limit is 1024 or fewer
LOOK_TIMEOUT = 0.5
FIRST_REQUEST = {
    "option": {"type": "basket", "right": "call", "strike": 100, "maturity": 1},
    "model": {"type": "black_scholes", "spot": [100, 95, 110], "volatility": [0.2, 0.3, 0.25], "correlation": 0.5},
}


def cores() -> int:
    """Those that this process may run on, or fewer if a container's quota would not keep them busy."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(allowed, cpu_quota() or allowed)


def default_data_directory() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local/share", "strikegrid")


def _listen(host: str, port: int, *, may_be_open: bool) -> socket.socket:
    """Bound here, so that a port in use is reported at once and clients wait while a front end restarts."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        address = str(socket.getaddrinfo(host or None, port, family, flags=socket.AI_PASSIVE)[0][4][0])
        if not (may_be_open or read_settings().keys or ip_address(address).is_loopback):
            fail(
                f"anyone who can reach {address} could use it; set STRIKEGRID_API_KEYS, or pass --allow-no-keys",
                REFUSED,
            )
        return socket.create_server((address, port), family=family, backlog=BACKLOG)
    except OSError as failure:
        fail(f"cannot listen on {host}:{port}: {(failure.strerror or str(failure)).partition(' (')[0]}")


def _worker_children(workers: int | None, threads: int | None) -> list[Child]:
    threads = threads or read_settings().threads
    os.environ["STRIKEGRID_THREADS"] = str(threads)
    return [
        python_child("worker", "worker", "long", workers or max(cores() // threads, 1)),
        python_child("quick worker", "worker", "quick", 1),
        python_child("compiler", "compile", runs_once=True),
    ]


def _start() -> Settings:
    settings = read_settings()
    start_logging(settings.log_level)
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        wanted = OPEN_FILES if hard == resource.RLIM_INFINITY else min(OPEN_FILES, hard)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
    return settings


def _need_store(settings: Settings) -> None:
    from workers.jobs.address import check_url

    try:
        check_url(settings.redis_url.get_secret_value())
    except ValueError as failure:
        fail(f"set STRIKEGRID_REDIS_URL ({failure}), or use `strikegrid serve`")


class _Announcer:
    """Says once that the service is ready, and how to try it."""

    def __init__(self, listener: socket.socket, *, needs_key: bool) -> None:
        self.header = ' -H "Authorization: Bearer $KEY"' if needs_key else ""
        host, self.port = listener.getsockname()[:2]
        self.host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        self.has_spoken = False

    def __call__(self) -> None:
        if self.has_spoken:
            return
        with (
            suppress(OSError, HTTPException),
            closing(HTTPConnection(self.host, self.port, LOOK_TIMEOUT)) as connection,
        ):
            connection.request("GET", "/readyz")
            self.has_spoken = connection.getresponse().status == HTTPStatus.OK
        if self.has_spoken:
            url = f"http://{f'[{self.host}]' if ':' in self.host else self.host}:{self.port}"
            sys.stdout.write(
                f"Strikegrid is ready at {url} (API docs at {url}/docs). Ctrl-C stops it. Try:\n\n"
                f"  curl {url}/v1/price{self.header} -d '{json.dumps(FIRST_REQUEST)}'\n\n"
            )
            sys.stdout.flush()


def serve(
    host: Host = "127.0.0.1",
    port: Port = 8000,
    data_dir: DataDirectory = None,
    workers: Workers = None,
    threads: Threads = None,
    allow_no_keys: Open = False,
) -> None:
    """Run everything on this machine: the store, the front end and the workers."""
    settings = _start()
    directory = data_dir or default_data_directory()
    try:
        with (
            _listen(host, port, may_be_open=allow_no_keys) as listener,
            embedded_store(directory, settings.store_mb) as (store, url),
        ):
            os.environ["STRIKEGRID_REDIS_URL"] = url
            front = python_child("front end", "api", listener.fileno(), descriptors=[listener.fileno()])
            chores = _Announcer(listener, needs_key=bool(settings.keys)), Flusher(directory)
            supervise([[store], [front, *_worker_children(workers, threads)]], chores)
    except OSError as failure:
        fail(str(failure))


def api(host: Host = "127.0.0.1", port: Port = 8000, allow_no_keys: Open = False) -> None:
    """Run one front end of a cluster, on the store at STRIKEGRID_REDIS_URL."""
    from app.processes.roles import run_api

    _need_store(_start())
    with _listen(host, port, may_be_open=allow_no_keys) as listener, suppress(KeyboardInterrupt):
        typer.echo(f"Strikegrid's front end is listening on {host}:{listener.getsockname()[1]}")
        run_api(listener)


def worker(workers: Workers = None, threads: Threads = None) -> None:
    """Run one machine's workers, on the store at STRIKEGRID_REDIS_URL."""
    _need_store(_start())
    supervise([_worker_children(workers, threads)])
