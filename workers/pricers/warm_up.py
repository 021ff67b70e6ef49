"""Compiling every kernel ahead of the first request, and loading them into a process once they are on disk."""

import threading
import time
from pathlib import Path

from kernels.compiling import cache_directory
from workers.pricers import price
from workers.pricers.registry import PRICERS

LOOK_SECONDS = 1.0
is_warm = threading.Event()  # this process can price without waiting for a compiler


def _marker() -> Path:
    return cache_directory() / "complete"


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
