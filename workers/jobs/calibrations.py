"""A calibration as queued work.

Its chain is stored as a batch is. The hash `sg:batch:ID` holds the `outline`, each block's `cells.N` and `quotes.N`,
and then that block's fits as `piece.N`, which `pieces-of.N` names.
"""

from http import HTTPStatus

from pydantic import BaseModel

from schemas.calibration import ChainFields, FittedModel
from schemas.problem import RefusedError
from workers.jobs.batches import stored_frame
from workers.jobs.lease import Lease, LeasedControl, LostError, Outcome
from workers.jobs.markets import keep_market
from workers.pricers.control import InterruptionError

KIND = "calibration"
FORMAT = 1


class CalibrationWork(BaseModel):
    """A calibration's payload: all but its quotes."""

    format: int = FORMAT
    model: FittedModel
    market: str | None
    fields: ChainFields
    warnings: list[str]
    blocks: list[int]  # the quotes in each


class _TimeIsUpError(InterruptionError):
    pass


class _Limited(LeasedControl):
    """The prices inside a fit have clocks of their own, and would answer a deadline with a rough price."""

    def report(self) -> None:
        super().report()
        if self.elapsed() > self.lease.store.settings.max_seconds:
            raise _TimeIsUpError


def run_calibration(lease: Lease) -> Outcome:
    import polars as pl  # slow to import, and it must not be before a fork

    from workers.batches.frames import packed
    from workers.calibration.frames import calibrate_frame

    store, work, control = lease.store, lease.work, _Limited(lease)
    if (asked := CalibrationWork.model_validate_json(work.payload)).format != FORMAT:
        raise RefusedError("body", "another version stored this chain; send it again", status=HTTPStatus.CONFLICT)
    blocks = [stored_frame(lease, work.id, f"quotes.{block}") for block in range(len(asked.blocks))]
    try:
        result, fits = calibrate_frame(asked.fields, pl.concat(blocks), asked.warnings, asked.model, control)
    except _TimeIsUpError:
        limit = f"the {store.settings.max_seconds:g} s that this service allows"
        raise RefusedError("quotes", f"were not fitted within {limit}; send fewer, or fewer expiries") from None
    for block, size in enumerate(asked.blocks):
        piece, fits = fits.head(size), fits.slice(size)
        if not store.on(work, "keep_fits", packed(piece), block=block)["held"]:
            raise LostError
    if asked.market is not None:
        keep_market(lease, asked.market, result.model_dump())
    return Outcome(result.model_dump_json())


HANDLERS = {KIND: run_calibration}
