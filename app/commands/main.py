"""The entry point."""

import os
from importlib.metadata import version
from typing import Annotated

import typer

from app.commands import backup, calibrate, nodes, price

# Processes and our own threads already fill the cores. This must be set before NumPy loads.
ONE_THREAD = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")

cli = typer.Typer(
    help="Option prices with an error bound.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for command in (nodes.serve, nodes.api, nodes.worker, backup.backup, price.price, calibrate.calibrate):
    cli.command()(command)


def _show_version(is_asked: bool) -> None:
    if is_asked:
        typer.echo(f"strikegrid {version('strikegrid')}")
        raise typer.Exit


Version = Annotated[bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")]


@cli.callback()
def _options(_: Version = False) -> None:
    """Those that come before a command."""


def main() -> None:
    for variable in ONE_THREAD:
        os.environ.setdefault(variable, "1")
    cli(prog_name="strikegrid")
