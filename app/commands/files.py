"""What the commands that read a file and write another share: their options, input, output and failures."""

import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import IO, Annotated

import typer

from app.commands.failure import FAILED, REFUSED, fail


class Format(StrEnum):
    """What the output may be written as."""

    TABLE = "table"
    JSON = "json"
    JSONL = "jsonl"
    CSV = "csv"
    XLSX = "xlsx"
    PARQUET = "parquet"


Parameters = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="A column that the file lacks, or how to read it; repeatable."),
]
Output = Annotated[Path | None, typer.Option(help="Write here instead of to standard output.")]
Server = Annotated[str | None, typer.Option(help="Have the server at this URL do the work.")]


def by_name(parameters: list[str] | None) -> dict[str, str]:
    if odd := [text for text in parameters or [] if "=" not in text]:
        fail(f"--set takes NAME=VALUE, not {odd[0]}", REFUSED)
    return dict(text.split("=", 1) for text in parameters or [])


def format_by_suffix(output: Path | None, otherwise: Format) -> Format:
    suffix = output.suffix[1:].lower() if output else ""
    return Format(suffix) if suffix in tuple(Format) else otherwise


def check_folder(output: Path | None) -> None:
    """Before any work is done for it."""
    if output and not output.absolute().parent.is_dir():
        fail(f"{output.parent}: no such directory")


@contextmanager
def opened(name: str) -> Iterator[IO[bytes]]:
    """Readers go over a file more than once, which a pipe does not allow."""
    with sys.stdin.buffer if name == "-" else open(name, "rb") as given, tempfile.TemporaryFile() as copy:
        shutil.copyfileobj(given, copy)
        yield copy


def write(pieces: Iterable[bytes], output: Path | None) -> None:
    with output.open("wb") if output else open(sys.stdout.fileno(), "wb", closefd=False) as file:
        file.writelines(pieces)


@contextmanager
def plain_failures() -> Iterator[None]:
    """A refusal, or a file or server that fails, ends the command with a message and its exit code."""
    from app.commands.display import printable
    from schemas.problem import RefusedError

    try:
        yield
    except RefusedError as refusal:
        faults = (printable(f"{fault.field}: {fault.message}") for fault in refusal.problem.errors)
        fail("\n  ".join(faults), REFUSED)
    except BrokenPipeError:
        raise typer.Exit(FAILED) from None
    except OSError as failure:
        fail(f"{failure.filename}: {failure.strerror}" if failure.filename else str(failure))


def warn(warnings: Iterable[str]) -> None:
    from app.commands.display import printable

    for warning in warnings:
        typer.echo(f"strikegrid: warning: {printable(warning)}", err=True)
