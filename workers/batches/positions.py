"""Rows of shares, the value of each position, and the totals of a batch."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import polars as pl

from kernels.estimate import EPSILON
from schemas.request import GREEKS
from workers.batches.frames import FAULT, IS_SHARE, POSITION_VALUE, ROW, UNDERLYING, UNITS, results_of, with_nulls
from workers.pricers.choice import DEFAULT_TOLERANCE

MOST_UNDERLYINGS = 10_000  # in the totals
ROUNDINGS = 2.0  # of a position's value: its units, and their product with the price. The sum is exact


def shares_of(block: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """A share is worth its spot, but for the rounding of its digits."""
    if IS_SHARE in block and (rows := block.filter(IS_SHARE, pl.col(FAULT).is_null())).height:
        spot, wanted = pl.col("model.spot"), pl.col("greeks=").str
        yield results_of(
            with_nulls(rows, "greeks=").select(
                ROW,
                *(pl.when(wanted.contains(name)).then(float(name == "delta")).alias(name) for name in GREEKS),
                price=spot,
                error=EPSILON * spot,
                converged=True,
                method=pl.lit("spot"),
                tolerance=DEFAULT_TOLERANCE * spot,
                evaluations=1,
                seconds=0.0,
            )
        )


def with_positions(results: pl.DataFrame, block: pl.DataFrame) -> pl.DataFrame:
    """With their values, and what the totals need, if the block has positions."""
    if UNITS not in block:
        return results
    value = pl.col("price") * pl.col(UNITS) + 0.0
    results = results.join(block.select(ROW, UNITS, UNDERLYING), on=ROW, how="left", maintain_order="left")
    return results.with_columns(pl.when(value.is_finite()).then(value).alias(POSITION_VALUE))


def _positions(results: pl.DataFrame) -> pl.DataFrame:
    """A Greek that is a list, for several assets, counts as unknown."""
    error = pl.col("error") * pl.col(UNITS).abs() + ROUNDINGS * EPSILON * pl.col(POSITION_VALUE).abs()
    greeks = pl.col(GREEKS).cast(pl.Float64, strict=False) * pl.col(UNITS)
    return results.select(ROW, pl.col(UNDERLYING).fill_null(""), POSITION_VALUE, error, greeks)


def totals_of(pieces: Iterable[pl.DataFrame]) -> tuple[dict[str, Any], list[str]]:
    """The totals of a batch's results, and warnings. An underlying has the Greeks that all its positions have."""
    rows = pl.concat(map(_positions, pieces)).sort(ROW)
    valued = rows.drop_nulls(POSITION_VALUE)
    sums = valued.group_by(UNDERLYING, maintain_order=True).agg(
        pl.sum(POSITION_VALUE), *(pl.when(~pl.col(name).has_nulls()).then(pl.sum(name)).alias(name) for name in GREEKS)
    )
    listed, left_out = sums.head(MOST_UNDERLYINGS).to_dicts(), rows.height - valued.height
    value = math.fsum(valued[POSITION_VALUE])
    totals = {
        "value": value,
        "error": math.fsum(valued["error"]) + EPSILON * abs(value),
        "left_out": left_out,
        "values": {one[UNDERLYING]: one[POSITION_VALUE] for one in listed},
        "greeks": {one[UNDERLYING]: {name: one[name] for name in GREEKS if one[name] is not None} for one in listed},
    }
    warnings = [f"the totals leave out {left_out:,} rows that have no price or no readable quantity"] * bool(left_out)
    if sums.height > MOST_UNDERLYINGS:
        warnings.append(f"the totals list only the first {MOST_UNDERLYINGS:,} of {sums.height:,} underlyings")
    return totals, warnings
