"""What `strikegrid price` shows a person."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from schemas.result import Result, RunningEstimate

Show = Callable[[float, RunningEstimate | None], None]
QUIET_SECONDS = 0.5  # work that ends sooner shows no progress
LINE_SECONDS = 2.0  # between two lines of progress, where standard error is no terminal
MOST_DECIMALS = 15


def with_error(price: float, error: float) -> str:
    """The digits that the error supports, and one more."""
    decimals = min(max(1 - math.floor(math.log10(error)), 0), MOST_DECIMALS) if error > 0 else MOST_DECIMALS
    return f"{price:.{decimals}f} +/- {error:.2g}"


@contextmanager
def progress_bar() -> Iterator[Show]:
    console, done = Console(stderr=True), threading.Event()
    columns = BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), TextColumn("{task.description}")
    bar = Progress(*columns, console=console, transient=True)
    task = bar.add_task("starting", total=1.0)

    def show(progress: float, estimate: RunningEstimate | None) -> None:
        bar.update(task, completed=progress, description=with_error(estimate.price, estimate.error) if estimate else "")

    def draw() -> None:
        if not console.is_terminal:
            while not done.wait(LINE_SECONDS):
                console.print(f"{bar.tasks[0].percentage:3.0f} % {bar.tasks[0].description}", highlight=False)
        elif not done.wait(QUIET_SECONDS):
            with bar:
                done.wait()

    drawing = threading.Thread(target=draw, daemon=True)
    drawing.start()
    try:
        yield show
    finally:
        done.set()
        drawing.join()


def printable(text: str) -> str:
    """A client's text, unable to steer the terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


def _numbers(value: Any) -> str:
    if not isinstance(value, list):
        return f"{value:.6g}"
    return ("\n" + " " * 11 if isinstance(value[0], list) else "  ").join(map(_numbers, value))


def result_table(result: Result) -> str:
    rows = [
        *([("label", printable(result.label))] if result.label else []),
        ("price", with_error(result.price, result.error)),
        ("converged", "yes" if result.converged else "no"),
        ("method", result.method),
        *((name, _numbers(value)) for name, value in result.greeks.items()),
        ("seconds", f"{result.seconds:.3g}"),
        *(("warning", warning) for warning in result.warnings),
    ]
    return "".join(f"{name:<11}{text}\n" for name, text in rows)
