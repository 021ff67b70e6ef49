"""The hour at which options expire, where a table gives only the date."""

from datetime import date, datetime, time, tzinfo
from zoneinfo import ZoneInfo

import polars as pl

from app.readers.sources import Source
from app.tables.reading import Reading
from schemas.problem import RefusedError
from workers.batches.frames import with_nulls

EXPIRY, TODAY = "option.maturity=", "valuation_date="  # each as JSON
DATE = r'^"\d{4}-\d\d-\d\d"$'
MIDNIGHT = r'^("\d{4}-\d\d-\d\d)T00:00:00(?:Z|\+00:00)"$'
NO_HOUR = "whole days were counted to expiries that have no hour; set expiry_time and timezone to count hours"
NO_TIME = "whole days were counted, since the valuation date has no time of day"
AT_MIDNIGHT = "some expiries are at midnight UTC; if they stand for dates, set expiry_time and timezone"


def _at(expiries: pl.Series, hour: time, zone: tzinfo | None) -> pl.Expr:
    """Those that are dates, as timestamps; null for the others."""
    moments = {}
    for text in expiries.filter(expiries.str.contains(DATE)).unique():
        try:
            moments[text] = f'"{datetime.combine(date.fromisoformat(text[1:-1]), hour, zone).isoformat()}"'
        except ValueError:  # the row's own check will name it
            moments[text] = text
    return pl.col(EXPIRY).replace_strict(moments, default=None, return_dtype=pl.String)


class Expiries:
    """Gives each block's expiries the hour that a parameter or the source fixes. `warnings` says what was counted."""

    def __init__(self, hour: time | None, source: Source, reading: Reading, *, is_at_close: bool) -> None:
        self._hour, self._source, self._is_at_close = hour, source, is_at_close
        self._zone = (hour.tzinfo if hour else None) or reading.zone
        if hour and not self._zone:
            raise RefusedError("timezone", "is required with expiry_time; try UTC or America/New_York")
        self.warnings: dict[str, None] = {}

    @property
    def needs_roots(self) -> bool:
        return bool(self._source.morning_roots) and not self._hour

    def _by_source(self, block: pl.DataFrame, roots: pl.Series | None, has_time: pl.Expr) -> pl.Expr:
        """From one close to another is whole days, whatever the clocks do meanwhile."""
        source, zone = self._source, ZoneInfo(str(self._source.zone))
        expiry = pl.lit(None, pl.String)
        if source.closing and not self._is_at_close:
            expiry = _at(block[EXPIRY], source.closing, zone)
        if source.opening and roots is not None:
            is_morning = roots.is_in(source.morning_roots.split())
            expiry = pl.when(is_morning).then(_at(block[EXPIRY], source.opening, zone)).otherwise(expiry)
        return pl.when(has_time).then(expiry)

    def _warn(self, block: pl.DataFrame, where: pl.Expr, warning: str) -> None:
        if warning not in self.warnings and block.select(where.any()).item():
            self.warnings[warning] = None

    def timed(self, block: pl.DataFrame, roots: pl.Series | None) -> pl.DataFrame:
        if EXPIRY not in block:
            return block
        block, source = with_nulls(block, TODAY), self._source
        is_date, has_time = pl.col(EXPIRY).str.contains(DATE), pl.col(TODAY).str.contains("T", literal=True)
        if self._hour:
            block = block.with_columns(pl.col(EXPIRY).str.replace(MIDNIGHT, '$1"'))
            return block.with_columns(_at(block[EXPIRY], self._hour, self._zone).fill_null(pl.col(EXPIRY)))
        if not source.closing:
            self._warn(block, has_time & is_date, NO_HOUR)
            self._warn(block, has_time & pl.col(EXPIRY).str.contains(MIDNIGHT), AT_MIDNIGHT)
            return block
        self._warn(block, ~has_time & is_date, NO_TIME)
        mornings = (
            f", or {source.opening:%H:%M} for {source.morning_roots.replace(' ', ', ')}" if self.needs_roots else ""
        )
        hours = f"{source.name}'s options expire at {source.closing:%H:%M} {source.zone}{mornings}"
        self._warn(block, has_time & is_date, f"{hours}; set expiry_time for another hour")
        return block.with_columns(self._by_source(block, roots, has_time).fill_null(pl.col(EXPIRY)).alias(EXPIRY))
