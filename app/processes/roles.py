"""What a child process runs: `api SOCKET`, `worker QUEUE PROCESSES` or `compile`."""

import socket
import sys
import warnings

from app.processes.logs import start_logging
from workers.settings import Settings


def run_api(listener: socket.socket) -> None:
    from app.http.server import serve_on

    serve_on(listener, Settings())


def main(role: str, *arguments: str) -> None:
    start_logging(Settings().log_level)
    if role == "api":
        run_api(socket.socket(fileno=int(arguments[0])))
    elif role == "worker":
        from workers.jobs.worker import run_worker

        warnings.filterwarnings("ignore", message=".*superuser privileges")  # it reads JSON only
        run_worker(arguments[0], int(arguments[1]))
    else:
        from workers.warm_up import compile_all

        compile_all()


if __name__ == "__main__":
    main(*sys.argv[1:])
