"""What the commands show a person."""

import math
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from typing import Any, NamedTuple

from pydantic_core import from_json
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from schemas.calibration import Calibration
from schemas.result import Result, RunningEstimate, shown_error

Show = Callable[[float, RunningEstimate | None], None]
Download = Callable[[str], Iterator[bytes]]  # of a job's rows, in a format
QUIET_SECONDS = 0.5  # work that ends sooner shows no progress
MOST_DECIMALS = 15
LABEL_WIDTH = 24


class PricedBatch(NamedTuple):
    """A batch that has been priced, locally or by a server."""

    rows: int
    failed: int
    warnings: list[str]
    download: Download
    totals: dict[str, Any] | None = None


class FittedChain(NamedTuple):
    """A chain that has been calibrated to, locally or by a server."""

    result: Calibration
    download: Download


def with_error(price: float, error: float) -> str:
    """The digits that the error supports, and one more. The error grows by what that rounds off, and is rounded up."""
    decimals = min(max(1 - math.floor(math.log10(error)), 0), MOST_DECIMALS) if error > 0 else MOST_DECIMALS
    shown = f"{price:.{decimals}f}"
    return f"{shown} +/- {shown_error(error, abs(Decimal(shown) - Decimal(repr(price))))}"


@contextmanager
def progress_bar() -> Iterator[Show]:
    """Only on a terminal: anywhere else, standard error may be on its way into the output."""
    if not sys.stderr.isatty():
        yield lambda progress, estimate: None
        return
    console, done = Console(stderr=True), threading.Event()
    columns = BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), TextColumn("{task.description}")
    bar = Progress(*columns, console=console, transient=True)
    task = bar.add_task("starting; a first run compiles", total=1.0)

    def show(progress: float, estimate: RunningEstimate | None) -> None:
        bar.update(task, completed=progress, description=with_error(estimate.price, estimate.error) if estimate else "")

    def draw() -> None:
        if not done.wait(QUIET_SECONDS):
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


def calibration_summary(result: Calibration) -> str:
    expiries = f"{len(result.forwards):,} {'expiry' if len(result.forwards) == 1 else 'expiries'}"
    fitted = f"{result.model['type']} fitted to {result.used:,} of {result.quotes:,} quotes, at {expiries}"
    # Quotes that have no spread cannot be inside it, so a count of 0 would mislead.
    inside = f"{result.inside:,} priced within bid and ask; " * bool(result.inside)
    error = f"rms error {100 * result.rms_volatility:.2g} volatility points"
    return f"{fitted}, in {result.seconds:.2f} s\n{inside}{error}"


def _added(row: dict[str, Any]) -> Iterator[str]:
    if row.get("implied_volatility") is not None:
        yield f"implied volatility {with_error(row['implied_volatility'], row['implied_volatility_error'])}"
    for name in ("bid_volatility", "ask_volatility", "position_value"):
        if row.get(name) is not None:
            yield f"{name.replace('_', ' ')} {row[name]:.{8 if name == 'position_value' else 5}g}"


def totals_table(totals: dict[str, Any]) -> str:
    lines = [f"total value {with_error(totals['value'], totals['error'])}"]
    for underlying, value in totals["values"].items():
        greeks = (f"{name} {total:.6g}" for name, total in totals["greeks"][underlying].items())
        lines.append(f"  {printable(underlying):<{LABEL_WIDTH}} {'; '.join([f'value {value:.8g}', *greeks])}")
    return "\n".join(lines)


def _row_line(row: dict[str, Any]) -> str:
    start = f"{row['row']:>5}  {printable(row['label'] or ''):<{LABEL_WIDTH}}"
    if "problem" in row:
        return f"{start} problem: {printable(row['problem']['detail'])}\n"
    greeks = (f"{name} {' '.join(_numbers(value).split())}" for name, value in row["greeks"].items())
    notes = "; ".join([*_added(row), *greeks, *row["warnings"]])
    return f"{start} {with_error(row['price'], row['error']):<34} {row['method']:<20} {notes}".rstrip() + "\n"


def batch_table(json_lines: Iterable[bytes]) -> Iterator[bytes]:
    yield f"{'row':>5}  {'label':<{LABEL_WIDTH}} {'price':<34} method\n".encode()
    unfinished = b""
    for piece in json_lines:
        *lines, unfinished = (unfinished + piece).split(b"\n")
        yield "".join(_row_line(from_json(line)) for line in lines).encode()
