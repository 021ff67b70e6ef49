"""What every reader of a chain gives, and how it sets a quote aside."""

from typing import NamedTuple

import polars as pl

from app.readers.batch import BatchOutline
from schemas.calibration import ChainFields
from workers.calibration.chain import nothing_to_fit

LEFT_OUT = "left_out"
IS_KEPT = pl.col(LEFT_OUT).is_null()


class ReadQuotes(NamedTuple):
    """A file's quotes, with null for what one lacks."""

    fields: ChainFields
    rows: pl.DataFrame  # with the `QUOTE_COLUMNS`, and perhaps more
    warnings: list[str]
    outline: BatchOutline
    cells: list[pl.DataFrame]  # by block


def set_aside(rows: pl.DataFrame, where: pl.Expr, reason: str | pl.Expr) -> pl.DataFrame:
    """A quote keeps the first reason that it is given."""
    why = pl.lit(reason) if isinstance(reason, str) else reason
    return rows.with_columns(pl.col(LEFT_OUT).fill_null(pl.when(where).then(why)))


def check_some_are_left(rows: pl.DataFrame) -> None:
    if not rows[LEFT_OUT].null_count():
        raise nothing_to_fit(rows[LEFT_OUT])
