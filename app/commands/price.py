"""`price`: a request from a file, priced here or by a server."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from app.commands.failure import REFUSED, fail, read_settings
from app.commands.nodes import cores


class Format(StrEnum):
    TABLE = "table"
    JSON = "json"


def price(
    file: Annotated[str, typer.Argument(help="A request as JSON; - is standard input.")],
    format: Annotated[Format, typer.Option(case_sensitive=False)] = Format.TABLE,
    output: Annotated[Path | None, typer.Option(help="Write here instead of to standard output.")] = None,
    server: Annotated[str | None, typer.Option(help="Have the server at this URL do the work.")] = None,
) -> None:
    """Price a request, with no server unless one is named."""
    from app.commands import local, remote
    from app.commands.display import progress_bar, result_table
    from schemas.problem import RefusedError

    try:
        body = sys.stdin.buffer.read() if file == "-" else Path(file).read_bytes()
        with progress_bar() as show:
            result = remote.price(server, body, show) if server else local.price(body, read_settings(), cores(), show)
        text = result.model_dump_json(indent=2) + "\n" if format == Format.JSON else result_table(result)
        if output:
            output.write_text(text, encoding="utf-8")
        else:
            sys.stdout.write(text)
    except RefusedError as refusal:
        fail(str(refusal), REFUSED)
    except OSError as failure:
        fail(f"{failure.filename}: {failure.strerror}" if failure.filename else str(failure))
