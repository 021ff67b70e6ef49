"""`backup`."""

from pathlib import Path
from typing import Annotated

import typer

from app.commands.failure import fail
from app.commands.nodes import DataDirectory, default_data_directory
from app.processes.store_backup import back_up

Destination = Annotated[Path, typer.Argument(help="A folder that does not exist yet.", show_default=False)]


def backup(destination: Destination, data_dir: DataDirectory = None) -> None:
    """Copy the data of `serve`, running or not, to a folder that `serve --data-dir` opens."""
    directory = data_dir or default_data_directory()
    try:
        left_out = back_up(directory, destination)
    except OSError as failure:
        fail(f"no backup was made: {failure}")
    if left_out:
        typer.echo(f"strikegrid: left out the last {left_out} bytes, which were unfinished or damaged", err=True)
    typer.echo(f"Copied {directory} to {destination}")
