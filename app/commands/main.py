"""The entry point."""

import os

import typer

from app.commands import backup, nodes, price

# Processes and our own threads already fill the cores. This must be set before NumPy loads.
ONE_THREAD = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")

cli = typer.Typer(
    help="Option prices with an error bound.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for command in (nodes.serve, nodes.api, nodes.worker, backup.backup, price.price):
    cli.command()(command)


def main() -> None:
    for variable in ONE_THREAD:
        os.environ.setdefault(variable, "1")
    cli(prog_name="strikegrid")
