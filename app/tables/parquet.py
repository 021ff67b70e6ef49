"""A Parquet file as CSV text, converted in a capped process."""

import os
import sys
from typing import IO, TYPE_CHECKING

from app.tables.capped import THREE_DECIMALS, TOO_LARGE, UNREADABLE, ConversionError, cap_this_process, run_converter
from schemas.limits import MAX_BATCH_ROWS, MAX_TABLE_CELLS

if TYPE_CHECKING:
    import polars as pl

SIGNATURE = b"PAR1"
THREADS = "1"  # each one's stack and arena count towards the cap, and a machine may have a hundred cores
SECONDS_PER_DAY = 86_400


def convert(file: IO[bytes], into: IO[bytes]) -> None:
    outcome = run_converter(__name__, file, into).returncode
    if outcome == UNREADABLE:
        raise ConversionError("is not a readable Parquet file: it is damaged or encrypted", 422)
    if outcome:
        limits = f"{MAX_BATCH_ROWS:,} rows and {MAX_TABLE_CELLS:,} cells"
        raise ConversionError(f"is a Parquet file that unpacks to too much; a table may have {limits}", 413)


def _as_text(cells: "pl.Expr", name: str, dtype: "pl.DataType") -> "pl.Expr":
    import polars as pl

    if dtype.is_float() or dtype.is_decimal():
        text = cells.cast(pl.String).str.replace(f"^({THREE_DECIMALS})$", "${1}0")
    elif dtype == pl.Duration:
        days = cells.dt.total_seconds() / SECONDS_PER_DAY
        text = days.cast(pl.String).str.strip_suffix(".0") + " days"
    elif dtype.is_nested():
        text = pl.struct(cells.alias("")).struct.json_encode().str.strip_prefix('{"":').str.strip_suffix("}")
    elif dtype == pl.Binary:
        text = cells.bin.encode("hex")
    else:
        text = cells.cast(pl.String)
    return text.alias(name)


def _write_table(path: str) -> int:
    os.environ["POLARS_MAX_THREADS"] = THREADS
    cap_this_process()
    import polars as pl

    try:
        table = pl.scan_parquet(path, glob=False)
        schema, rows = table.collect_schema(), table.select(pl.len()).collect().item()
        if rows > MAX_BATCH_ROWS or rows * len(schema) > MAX_TABLE_CELLS:
            return TOO_LARGE
        cells = (_as_text(pl.nth(k), name, dtype) for k, (name, dtype) in enumerate(schema.items()))
        table.select(cells).sink_csv(sys.stdout.buffer)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
        return UNREADABLE
    return 0


if __name__ == "__main__":
    sys.exit(_write_table(sys.argv[1]))
