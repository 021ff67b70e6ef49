"""The results of the rows that have a fault, as `RefusedError` would put them."""

from collections.abc import Iterator
from http import HTTPStatus

import polars as pl

from schemas.problem import problem
from workers.batches.frames import FAULT, ROW, results_of

FAULTS = pl.List(pl.Struct({"field": pl.String, "message": pl.String}))
HEADING = problem(HTTPStatus.UNPROCESSABLE_ENTITY, "").model_dump(mode="json", exclude={"detail", "errors"})


def refusals_of(block: pl.DataFrame) -> Iterator[pl.DataFrame]:
    if FAULT in block and block[FAULT].count():
        rows = block.select(ROW, errors=("[" + pl.col(FAULT) + "]").str.json_decode(FAULTS)).drop_nulls()
        fault = pl.element().struct
        detail = pl.col("errors").list.eval(fault.field("field") + ": " + fault.field("message")).list.join("; ")
        heading = (pl.lit(value).alias(name) for name, value in HEADING.items())
        document = pl.struct(*heading, detail.alias("detail"), "errors").struct.json_encode()
        yield results_of(rows.select(ROW, problem=detail, document=document))
