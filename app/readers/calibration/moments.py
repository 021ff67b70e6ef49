"""One valuation date for rows that were stamped moments apart, and one maturity for each expiry."""

from datetime import UTC, date, datetime, time, timedelta
from typing import Any

import polars as pl
from pydantic_core import from_json

from app.readers.calibration.rows import IS_KEPT, set_aside
from app.readers.expiries import EXPIRY, TODAY
from app.readers.spots import some_of
from schemas.limits import MAX_YEARS
from schemas.problem import RefusedError
from schemas.times import COUNTING, Calendar, calendar_of, read_moment, read_valuation_date
from workers.batches.frames import AS_JSON

ONE_SESSION = timedelta(hours=12)  # stamps further apart are of different trading days
ONE_SNAPSHOT = timedelta(minutes=15)  # and beyond this, the spot has moved between them
# Years to expiry that are this close were counted to one expiry, from different stamps.
SAME_EXPIRY_YEARS, SAME_EXPIRY_SHARE = 1 / (365 * 24), 0.02


def _moment(cell: str) -> date | None:
    try:
        return read_valuation_date(text) if isinstance(text := from_json(cell), str) else None
    except ValueError:
        return None


def _instant(moment: date) -> datetime:
    return moment if isinstance(moment, datetime) else datetime.combine(moment, time(), UTC)


def _day(moment: date) -> str:
    return _instant(moment).date().isoformat()


def _is_one_session(moments: dict[str, date]) -> bool:
    instants = list(map(_instant, moments.values()))
    return max(instants) - min(instants) <= ONE_SESSION or len(set(map(_day, instants))) == 1


def _picked(moments: dict[str, date], parameter: object) -> dict[str, date]:
    """Those on the day that the parameter `valuation_date` names."""
    wanted = read_moment(parameter) if isinstance(parameter, str) else None
    if wanted and (found := {cell: moment for cell, moment in moments.items() if _day(moment) == _day(wanted)}):
        return found
    days = sorted(set(map(_day, moments.values())))
    hint = f"pick one, as with valuation_date={days[-1]}"
    raise RefusedError("valuation_date", f"the table has quotes of several days, {some_of(days)}; {hint}")


def at_one_moment(rows: pl.DataFrame, parameter: object, warnings: list[str]) -> tuple[pl.DataFrame, dict[str, Any]]:
    """The rows of one trading day, and its `valuation_date`, the latest stamp, and how days count."""
    kept = rows.filter(IS_KEPT)
    dates: dict[str, Any] = {}
    for name in COUNTING:
        if len(cells := kept[name + AS_JSON].drop_nulls().unique()) > 1:
            raise RefusedError(name, "should be the same in every row of a chain")
        if len(cells):
            dates[name] = from_json(cells[0])
    moments = {cell: moment for cell in kept[TODAY].drop_nulls().unique().sort() if (moment := _moment(cell))}
    if not moments:
        return rows, dates
    is_dated = pl.col(TODAY).is_in(list(moments)).fill_null(pl.col(EXPIRY).is_null())
    rows = set_aside(rows, ~is_dated, "has no valuation date")
    if not _is_one_session(moments):
        moments = _picked(moments, parameter)
        rows = set_aside(rows, ~pl.col(TODAY).is_in(list(moments)).fill_null(False), "was quoted on another day")
    first, last = min(moments.values(), key=_instant), max(moments.values(), key=_instant)
    if _instant(last) - _instant(first) > ONE_SNAPSHOT:
        warnings.append(
            f"the quotes date from {first.isoformat()} to {last.isoformat()}, and were all valued at the last"
        )
    return rows, dates | {"valuation_date": last.isoformat()}


def _years_to(cell: str, calendar: Calendar | None) -> float | None:
    try:
        return calendar.years_to(read_moment(text)) if calendar and isinstance(text := from_json(cell), str) else None
    except (ValueError, OverflowError):
        return None


def _merged(years: pl.Series) -> pl.Series:
    """Each as the least of those that are all but equal to it."""
    least, merged = None, {}
    for one in years.drop_nulls().unique().sort():
        if least is None or one - least > min(SAME_EXPIRY_YEARS, SAME_EXPIRY_SHARE * least):
            least = one
        merged[one] = least
    return years.replace(merged)


def with_years(rows: pl.DataFrame, dates: dict[str, Any]) -> pl.DataFrame:
    """With `years`, and the `expiry` of those that were given as dates or timestamps."""
    today = dates.get("valuation_date")
    calendar = calendar_of(read_moment(today), dates) if today else None
    counted = {cell: _years_to(cell, calendar) for cell in rows[EXPIRY].drop_nulls().unique()}
    years = pl.col(EXPIRY).replace_strict(counted, default=None, return_dtype=pl.Float64)
    rows = rows.with_columns(
        years=years.fill_null(_merged(rows["option.maturity"])), expiry=pl.col(EXPIRY).str.strip_chars('"')
    )
    rows = set_aside(rows, pl.col("years").is_null(), "has no maturity that can be counted from the valuation date")
    rows = set_aside(rows, pl.col("years") > MAX_YEARS, f"expires in over {MAX_YEARS:g} years")
    return set_aside(rows, pl.col("years") <= 0, "has expired")
