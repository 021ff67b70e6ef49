"""Compiling every kernel ahead of the first request, and loading them into a process once they are on disk."""

import threading
import time

from kernels.cache_folder import kernel_cache
from workers.pricers import price
from workers.pricers.interface import PricerType
from workers.pricers.registry import PRICERS

LOOK_SECONDS = 1.0
_loading: dict[str, list[threading.Thread]] = {}


def _run_examples(pricer: PricerType) -> None:
    for request in pricer.examples:
        price({"method": pricer.method, **request})


def is_loaded(method: str) -> bool:
    """Whether this process can run a method's bounded pricers with no wait for the compiler. Asking loads them."""
    if method not in _loading:
        pricers = [pricer for pricer in PRICERS if pricer.method == method and pricer.is_bounded and pricer.examples]
        _loading[method] = [threading.Thread(target=_run_examples, args=[pricer], daemon=True) for pricer in pricers]
        for thread in _loading[method]:
            thread.start()
    return not any(thread.is_alive() for thread in _loading[method])


def warm_up() -> None:
    from workers.batches import time_slices
    from workers.calibration import fitting

    for pricer in PRICERS:
        _run_examples(pricer)
    time_slices.warm_up()
    fitting.warm_up()
    kernel_cache().mark_complete()


def compile_all() -> None:
    if kernel_cache().awaits_compiling():
        warm_up()


def load_when_compiled() -> None:
    """Leaves the compiling to another process, where it holds no lock that a request might need."""

    def load() -> None:
        while kernel_cache().awaits_compiling():
            time.sleep(LOOK_SECONDS)
        warm_up()

    threading.Thread(target=load, name="warm-up", daemon=True).start()
