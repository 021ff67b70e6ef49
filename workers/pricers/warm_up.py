"""Compiling every kernel ahead of the first request, and loading them into a process once they are on disk."""

import hashlib
import sys
import threading
import time
from functools import cache
from pathlib import Path

import numba
from llvmlite.binding import get_host_cpu_name

import kernels
from kernels.compiling import cache_directory
from workers.pricers import price
from workers.pricers.registry import PRICERS

LOOK_SECONDS = 1.0
is_warm = threading.Event()  # this process can price without waiting for a compiler


@cache
def _marker() -> Path:
    """numba's cache also depends on where and when the sources were written, and on what compiled them."""
    sources = [(str(source), source.stat().st_mtime) for source in sorted(Path(kernels.__path__[0]).rglob("*.py"))]
    described = repr([sources, sys.version, numba.__version__, get_host_cpu_name()])
    return cache_directory() / f"complete-{hashlib.sha256(described.encode()).hexdigest()[:16]}"


def warm_up() -> None:
    from workers.pricers.batches import stints

    for pricer in PRICERS:
        for request in pricer.examples:
            price({"method": pricer.method, **request})
    stints.warm_up()
    _marker().touch()
    is_warm.set()


def compile_all() -> None:
    if not _marker().exists():
        warm_up()


def load_when_compiled() -> None:
    """Leaves the compiling to another process, where it holds no lock that a request might need."""

    def load() -> None:
        while not _marker().exists():
            time.sleep(LOOK_SECONDS)
        warm_up()

    threading.Thread(target=load, name="warm-up", daemon=True).start()
