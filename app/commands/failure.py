"""Ending a command with a plain message."""

from typing import NoReturn

import typer
from pydantic import ValidationError

from workers.settings import Settings

FAILED = 1
REFUSED = 2


def fail(message: str, code: int = FAILED) -> NoReturn:
    typer.echo(f"strikegrid: {message}", err=True)
    raise typer.Exit(code)


def read_settings() -> Settings:
    try:
        return Settings()
    except ValidationError as failure:
        fail(
            "; ".join(f"STRIKEGRID_{str(error['loc'][0]).upper()}: {error['msg']}" for error in failure.errors()),
            REFUSED,
        )
