"""How kernels are compiled: the flags, the disk cache, and the time that compiling takes."""

import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar, cast

import numba
from numba.core import config, event
from numba.core.compiler_lock import global_compiler_lock

from kernels.cache_folder import KernelLocator, kernel_cache

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-adds only. The other fastmath flags assume away NaN and infinity, or reorder the
# sums that the elementary functions rely on.
FASTMATH = {"contract"}
OPTIONS: dict[str, Any] = {
    "nogil": True,  # or a worker's lease heartbeat starves
    "fastmath": FASTMATH,
    "error_model": "numpy",  # no test for a zero divisor in hot loops
    "no_cfunc_wrapper": True,
    "_nrt": False,  # callers own every array: no reference counting in loops, and far less to compile
}


def _compile(function: Function, **options: Any) -> Function:
    # numba reads these settings while decorating; restoring them leaves a host program's cache alone.
    settings: Any = config
    previous = settings.CACHE_DIR, settings.CACHE_LOCATOR_CLASSES
    settings.CACHE_DIR = str(kernel_cache().folder)
    settings.CACHE_LOCATOR_CLASSES = f"{KernelLocator.__module__}.{KernelLocator.__name__}"
    try:
        return cast("Function", numba.njit(**OPTIONS, **options)(function))
    finally:
        settings.CACHE_DIR, settings.CACHE_LOCATOR_CLASSES = previous


def kernel(function: Function) -> Function:
    """Compile a function on first use, keep it on disk, and let it run without the GIL.

    Processes take turns at a kernel: the second loads what the first compiled, and numba's index of
    cached signatures is never written by two at once.
    """
    disk = kernel_cache()
    dispatcher: Any = _compile(function, cache=disk.is_writable or os.access(disk.folder, os.R_OK | os.X_OK))
    compile_or_load = dispatcher.compile

    def in_turn(signature: Any) -> Any:
        with global_compiler_lock, disk.turn(f"{function.__module__}.{function.__name__}"):
            known = len(dispatcher.signatures)
            try:
                return compile_or_load(signature)
            except OSError:
                if len(dispatcher.signatures) == known:
                    raise
                return compile_or_load(signature)  # it was compiled but could not be saved, and is now in memory

    dispatcher.compile = in_turn
    return cast("Function", dispatcher)


def inlined(function: Function) -> Function:
    """Compile a small function into each kernel that calls it, so that loops around it vectorise."""
    return _compile(function, forceinline=True)


class ClockReading(NamedTuple):
    """What a clock shows at one moment."""

    passed: float  # seconds on the wall
    computed: float  # seconds of processor time, summed over the clock's threads


class ComputingClock:
    """Seconds that stand still while its threads compile or load kernels. Each thread has one, or joins another's.

    Only a thread can portably tell its own processor time, so each adds its own whenever it uses the clock.
    The process's total would not do: it includes other requests, and the loading of kernels in the background.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._depth = 0  # numba's compiler lock is re-entrant
        self._stopped_at = self._lost = self._computed = 0.0
        self._counted = threading.local()

    def _count(self) -> None:
        now = time.thread_time()
        if not self._depth:
            self._computed += now - getattr(self._counted, "until", now)
        self._counted.until = now

    def read(self) -> ClockReading:
        with self._lock:
            self._count()
            return ClockReading((self._stopped_at if self._depth else time.perf_counter()) - self._lost, self._computed)

    @contextmanager
    def joined(self) -> Iterator[None]:
        """Put what this thread does meanwhile on this clock."""
        own, _thread.clock = _thread.clock, self
        self.read()
        try:
            yield
        finally:
            self.read()
            _thread.clock = own

    def stop(self) -> None:
        with self._lock:
            self._count()
            self._stopped_at = self._stopped_at if self._depth else time.perf_counter()
            self._depth += 1

    def resume(self) -> None:
        with self._lock:
            self._count()
            self._depth -= 1
            self._lost += 0.0 if self._depth else time.perf_counter() - self._stopped_at


class _Thread(threading.local):
    def __init__(self) -> None:
        self.clock = ComputingClock()


class _CompileTimer(event.Listener):
    def on_start(self, _: event.Event) -> None:
        _thread.clock.stop()

    def on_end(self, _: event.Event) -> None:
        _thread.clock.resume()


_thread = _Thread()
event.register("numba:compiler_lock", _CompileTimer())


def thread_clock() -> ComputingClock:
    return _thread.clock


@contextmanager
def off_the_clock() -> Iterator[None]:
    """For a slow import that waits until it is needed: like compiling, it is not pricing time."""
    _thread.clock.stop()
    try:
        yield
    finally:
        _thread.clock.resume()


def computing_clock() -> float:
    """The seconds that have passed on this thread's clock."""
    return _thread.clock.read().passed
