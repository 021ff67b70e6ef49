"""`price`: a request or a batch from a file, priced here or by a server."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from app.commands import files
from app.commands.failure import REFUSED, fail, read_settings
from app.commands.files import Format, Output, Parameters, Server
from app.commands.nodes import cores

MarketFiles = Annotated[
    list[str] | None,
    typer.Option(
        "--market",
        metavar="[NAME=]FILE",
        help="A calibration's result or a market, for the rows that have no model. With names, repeatable.",
    ),
]


def _market_files(texts: list[str]) -> dict[str, bytes]:
    """What each holds, by its name. A file whose own name has an equals sign needs none."""
    found = {}
    for text in texts:
        name, _, path = text.partition("=") if "=" in text and not Path(text).is_file() else ("", "", text)
        if name in found:
            fail(f"--market {name} is given twice" if name else "several markets need --market NAME=FILE", REFUSED)
        with files.opened(path) as file:
            file.seek(0)
            found[name] = file.read()
    return found


def _chosen(format: Format | None, output: Path | None) -> Format:
    format = format or files.format_by_suffix(output, Format.TABLE)
    if format in (Format.XLSX, Format.PARQUET) and not output and sys.stdout.isatty():
        fail(f"{format} is not for a terminal; add --output FILE", REFUSED)
    files.check_folder(output)
    return format


def price(
    file: Annotated[
        str, typer.Argument(help="A request or a batch: JSON, JSON Lines, CSV, xlsx or Parquet; - is standard input.")
    ],
    format: Annotated[Format | None, typer.Option(case_sensitive=False, show_default="by --output, or table")] = None,
    output: Output = None,
    server: Server = None,
    parameters: Parameters = None,
    markets: MarketFiles = None,
) -> None:
    """Price a request or a batch, with no server unless one is named."""
    from app.commands import local, remote
    from app.commands.display import batch_table, progress_bar, result_table, totals_table
    from app.readers.json_tables import single_request
    from workers.markets.given import documents_of

    format, settings = _chosen(format, output), read_settings()
    named = files.by_name(parameters)
    with files.plain_failures():
        given = documents_of(_market_files(markets or []))
        with files.opened(file) as content, progress_bar() as show:
            if format in (Format.TABLE, Format.JSON) and (body := single_request(content, named)):
                result = (
                    remote.price(server, body, show, given)
                    if server
                    else local.price(body, settings, cores(), show, given)
                )
                batch = None
            else:
                batch = (
                    remote.batch(server, content, named, show, given)
                    if server
                    else local.batch(content, named, settings, cores(), show, given)
                )
        if batch is None:
            text = result.model_dump_json(indent=2) + "\n" if format == Format.JSON else result_table(result)
            return files.write([text.encode()], output)
        files.write(batch_table(batch.download("jsonl")) if format == Format.TABLE else batch.download(format), output)
    if batch.totals:  # beside a table for people, but never inside a file for programs
        typer.echo(totals_table(batch.totals), err=format != Format.TABLE or output is not None)
    files.warn(batch.warnings)
    if batch.failed:
        typer.echo(f"strikegrid: {batch.failed} of {batch.rows} rows could not be priced; each says why", err=True)
    return None
