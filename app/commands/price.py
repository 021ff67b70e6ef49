"""`price`: a request or a batch from a file, priced here or by a server."""

import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import IO, Annotated

import typer

from app.commands.failure import FAILED, REFUSED, fail, read_settings
from app.commands.nodes import cores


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


@contextmanager
def _opened(name: str) -> Iterator[IO[bytes]]:
    """Readers go over a file more than once, which a pipe does not allow."""
    with sys.stdin.buffer if name == "-" else open(name, "rb") as given, tempfile.TemporaryFile() as copy:
        shutil.copyfileobj(given, copy)
        yield copy


def _write(pieces: Iterable[bytes], output: Path | None) -> None:
    with output.open("wb") if output else open(sys.stdout.fileno(), "wb", closefd=False) as file:
        file.writelines(pieces)


def _chosen(format: Format | None, output: Path | None) -> Format:
    suffix = output.suffix[1:].lower() if output else ""
    format = format or (Format(suffix) if suffix in tuple(Format) else Format.TABLE)
    if format in (Format.XLSX, Format.PARQUET) and not output and sys.stdout.isatty():
        fail(f"{format} is not for a terminal; add --output FILE", REFUSED)
    if output and not output.absolute().parent.is_dir():
        fail(f"{output.parent}: no such directory")
    return format


def price(
    file: Annotated[
        str, typer.Argument(help="A request or a batch: JSON, JSON Lines, CSV, xlsx or Parquet; - is standard input.")
    ],
    format: Annotated[Format | None, typer.Option(case_sensitive=False, show_default="by --output, or table")] = None,
    output: Annotated[Path | None, typer.Option(help="Write here instead of to standard output.")] = None,
    server: Annotated[str | None, typer.Option(help="Have the server at this URL do the work.")] = None,
    parameters: Parameters = None,
) -> None:
    """Price a request or a batch, with no server unless one is named."""
    from app.commands import local, remote
    from app.commands.display import batch_table, printable, progress_bar, result_table, totals_table
    from app.readers.json_tables import single_request
    from schemas.problem import RefusedError

    format, settings = _chosen(format, output), read_settings()
    if odd := [text for text in parameters or [] if "=" not in text]:
        fail(f"--set takes NAME=VALUE, not {odd[0]}", REFUSED)
    named = dict(text.split("=", 1) for text in parameters or [])
    try:
        with _opened(file) as content, progress_bar() as show:
            if format in (Format.TABLE, Format.JSON) and (body := single_request(content, named)):
                result = remote.price(server, body, show) if server else local.price(body, settings, cores(), show)
                batch = None
            else:
                batch = (
                    remote.batch(server, content, named, show)
                    if server
                    else local.batch(content, named, settings, cores(), show)
                )
        if batch is None:
            text = result.model_dump_json(indent=2) + "\n" if format == Format.JSON else result_table(result)
            return _write([text.encode()], output)
        _write(batch_table(batch.download("jsonl")) if format == Format.TABLE else batch.download(format), output)
    except RefusedError as refusal:
        faults = (printable(f"{fault.field}: {fault.message}") for fault in refusal.problem.errors)
        fail("\n  ".join(faults), REFUSED)
    except BrokenPipeError:
        raise typer.Exit(FAILED) from None
    except OSError as failure:
        fail(f"{failure.filename}: {failure.strerror}" if failure.filename else str(failure))
    if batch.totals:  # beside a table for people, but never inside a file for programs
        typer.echo(totals_table(batch.totals), err=format != Format.TABLE or output is not None)
    for warning in batch.warnings:
        typer.echo(f"strikegrid: warning: {printable(warning)}", err=True)
    if batch.failed:
        typer.echo(f"strikegrid: {batch.failed} of {batch.rows} rows could not be priced; each says why", err=True)
    return None
