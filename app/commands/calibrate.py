"""`calibrate`: a model fitted to a chain from a file, here or by a server."""

from pathlib import Path
from typing import Annotated

import typer

from app.commands import files
from app.commands.failure import read_settings
from app.commands.files import Format, Output, Parameters, Server
from app.commands.nodes import cores

MODELS = "local_volatility, heston, bates, merton, kou, variance_gamma, nig or cgmy."


def calibrate(
    file: Annotated[
        str, typer.Argument(help="A chain of quotes, or a grid of implied volatilities; - is standard input.")
    ],
    model: Annotated[str | None, typer.Option(help=MODELS, show_default="local_volatility")] = None,
    output: Output = None,
    quotes: Annotated[
        Path | None, typer.Option(help="Save each quote's fit here: as CSV, or as the name's ending says.")
    ] = None,
    server: Server = None,
    parameters: Parameters = None,
) -> None:
    """Fit a model to an option chain, with no server unless one is named. `price --market` reads the result."""
    from app.commands import local, remote
    from app.commands.display import calibration_summary, progress_bar

    files.check_folder(output)
    files.check_folder(quotes)
    settings, named = read_settings(), files.by_name(parameters) | ({"model": model} if model else {})
    with files.plain_failures():
        with files.opened(file) as content, progress_bar() as show:
            result, download = (
                remote.calibration(server, content, named, show)
                if server
                else local.calibration(content, named, settings, cores(), show)
            )
        files.write([result.model_dump_json(indent=2).encode(), b"\n"], output)
        if quotes:
            format = files.format_by_suffix(quotes, Format.CSV)
            files.write(download(Format.CSV if format == Format.TABLE else format), quotes)
    typer.echo(calibration_summary(result), err=True)
    files.warn(result.warnings)
