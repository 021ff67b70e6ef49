"""Times and schedules. A date becomes years from the valuation date as it is read."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, NoReturn, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, model_validator

from schemas.base import AnyCase, FieldError, Schema, branch, shortened
from schemas.business_days import business_days
from schemas.limits import MAX_DATES, MAX_YEARS

BUSINESS = "business/252"
DAYS_PER_YEAR = {"act/365": 365, "act/360": 360, BUSINESS: 252}
COUNTING = ("day_count", "calendar")  # the fields by which dates become years
WHOLE_DAY, NO_TIME = timedelta(days=1), timedelta()
A_MOMENT = 1 / (365 * 86_400)  # a second, in years: what parts two events whose times must not tie
DAY_DIGITS = 6  # a count of days is rounded to these, so that whole ones are whole
SAME_TIME = 1e-9  # years: times this close differ by rounding only
PERIOD, MAX_PERIOD_LENGTH = re.compile(r"[1-9][0-9]{0,2}[DWMYdwmy]"), 20
DATE_LENGTH = len("2030-01-31")
CURVES = {"rate": 1, "dividend_yield": 1, "volatility": 2}  # a model's; that power of the value x time is linear


def day_of(moment: date) -> date:
    return moment.date() if isinstance(moment, datetime) else moment


def _hours_of(moment: datetime) -> float:
    """As a share of its day."""
    return (moment - datetime.combine(moment, time(), moment.tzinfo)) / WHOLE_DAY


class Calendar(NamedTuple):
    """The valuation date, day count and business days by which dates become years."""

    today: date  # a datetime where the valuation has a time of day
    days_per_year: int
    business_days: np.busdaycalendar

    @property
    def counts_business_days(self) -> bool:
        return self.days_per_year == DAYS_PER_YEAR[BUSINESS]

    def is_ahead(self, years: float) -> bool:
        """On a day that does not count, the start of the next business day is 0 years away, and yet to come."""
        stands_still = self.counts_business_days and not self._is_open(self.today)
        return years > (-2 * A_MOMENT if stands_still else 0.0)

    def _is_open(self, moment: date) -> bool:
        return bool(np.is_busday(day_of(moment), busdaycal=self.business_days))

    def _start(self, zone: tzinfo | None = None) -> datetime:
        return self.today if isinstance(self.today, datetime) else datetime.combine(self.today, time(), zone)

    def _share_of_day(self, moment: datetime) -> float:
        """That has been counted by then."""
        return _hours_of(moment) if self._is_open(moment) else 0.0

    def _span_to(self, moment: date, zone: tzinfo | None = None) -> tuple[datetime, timedelta]:
        if isinstance(moment, datetime):
            return (start := self._start(zone or moment.tzinfo)), moment - start
        return datetime.combine(self.today, time()), moment - day_of(self.today)

    def _years_in(self, start: datetime, span: timedelta) -> float:
        """A business day counts from its midnight to the next, in the start's offset."""
        if not self.counts_business_days:
            return span / (self.days_per_year * WHOLE_DAY)
        end = start + span
        first, last = sorted((start.date(), end.date()))
        whole = int(np.busday_count(first, last, busdaycal=self.business_days)) * (1 if span > NO_TIME else -1)
        years = (whole + self._share_of_day(end) - self._share_of_day(start)) / self.days_per_year
        return max(years, A_MOMENT) if span > NO_TIME else years  # what is yet to come must lie after today

    def years_to(self, moment: date, zone: tzinfo | None = None) -> float:
        """Whole days to a date; to a timestamp, from the valuation's time, or else its midnight in the zone.

        The zone is the timestamp's own unless one is given.
        """
        return self._years_in(*self._span_to(moment, zone))

    def days_to(self, moment: date) -> float:
        """As `years_to`, but in days of any kind."""
        return self._span_to(moment)[1] / WHOLE_DAY

    def has_passed(self, moment: date) -> bool:
        return self.days_to(moment) < 0

    def years_after(self, days: float) -> float:
        return (
            self._years_in(self._start(), days * WHOLE_DAY) if self.counts_business_days else days / self.days_per_year
        )

    def days_until(self, years: float) -> float:
        """The inverse of `years_after`. Across days that do not count, it is the last moment with these years."""
        if not self.counts_business_days:
            return years * self.days_per_year
        start = self._start()
        whole, share = divmod(round(years * self.days_per_year + self._share_of_day(start), DAY_DIGITS), 1)
        day = np.busday_offset(start.date(), int(whole), "following", busdaycal=self.business_days)
        return int((day - np.datetime64(start.date())).astype(int)) - _hours_of(start) + share

    def on(self, today: date) -> "Calendar":
        return self._replace(today=today)


_calendar: ContextVar[Calendar | None] = ContextVar("calendar", default=None)  # of the request being read


def calendar_of(today: date, terms: Mapping[str, Any]) -> Calendar:
    """By the `day_count` and `calendar` among some fields. One that is wrong is left for its own field to refuse."""
    days = DAYS_PER_YEAR.get(str(terms.get("day_count")).lower(), 365)
    return Calendar(today, days, business_days(terms.get("calendar")))


@contextmanager
def counting_by(calendar: Calendar | None) -> Iterator[None]:
    """While this lasts, a time may be given as a date."""
    token = _calendar.set(calendar)
    try:
        yield
    finally:
        _calendar.reset(token)


def read_moment(text: str) -> date:
    """An ISO date, or a timestamp with its offset."""
    try:
        moment = date.fromisoformat(text) if len(text) == DATE_LENGTH else datetime.fromisoformat(text)
    except ValueError:
        examples = "2030-01-31 or 2030-01-31T16:00:00-05:00"
        raise ValueError(f"{shortened(repr(text))} is not an ISO date or timestamp, such as {examples}") from None
    if isinstance(moment, datetime) and moment.tzinfo is None:
        raise ValueError("a timestamp needs its offset from UTC, such as Z or -05:00")
    return moment


def read_valuation_date(text: str) -> date:
    return datetime.now(UTC) if text.lower() == "now" else read_moment(text)


def _years(value: Any) -> Any:
    if isinstance(value, date):
        value = value.isoformat()
    if not isinstance(value, str):
        return value
    if value.replace(".", "", 1).isdigit():
        raise ValueError(f"should be a number of years or an ISO date, not the text {shortened(repr(value))}")
    moment = read_moment(value)
    if (known := _calendar.get()) is None:
        raise FieldError("valuation_date", f"is required, since {value} is a date", from_top=True)
    if known.has_passed(moment):
        raise ValueError(f"{value} is before the valuation date")
    return known.years_to(moment)


class ScheduleRule(Schema):
    """Dates that count back from the maturity, each moved to a business day. It needs a valuation date."""

    every: Annotated[str, Field(max_length=MAX_PERIOD_LENGTH)]
    """Such as 1W, 3M or 1Y. 1D is every business day."""

    @model_validator(mode="after")
    def _check_period(self) -> Self:
        if not PERIOD.fullmatch(self.every):
            raise FieldError("every", f"should be a period such as 1D, 2W, 3M or 1Y, not {self.every!r}")
        return self


def _needs_today(_: ScheduleRule) -> NoReturn:
    """With a valuation date, a rule has become its dates by now."""
    raise FieldError("valuation_date", "is required, since a schedule is a rule", from_top=True)


def _schedule_form(value: Any) -> str:
    return "<list>" if isinstance(value, list) else "<rule>" if isinstance(value, dict) else "<count>"


def _form_or_continuous(value: Any) -> str:
    return "<continuous>" if isinstance(value, str) else _schedule_form(value)


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


Years = Annotated[float, Field(ge=0, le=MAX_YEARS)]
Time = Annotated[Years, BeforeValidator(_years, json_schema_input_type=Years | date | datetime)]
WHOLE = BeforeValidator(_whole)  # JSON does not tell 12.0 from 12
_Count = Annotated[int, Field(ge=1, le=MAX_DATES), WHOLE, branch("count")]
_Times = Annotated[list[Time], Field(max_length=MAX_DATES), AfterValidator(sorted), branch("list")]
if TYPE_CHECKING:
    _Rule = _Times  # none is left once a request has been read
else:
    _Rule = Annotated[ScheduleRule, AfterValidator(_needs_today), branch("rule")]
Schedule = Annotated[_Count | _Times | _Rule, Discriminator(_schedule_form)]
ScheduleOrContinuous = Annotated[
    _Count | _Times | _Rule | Annotated[AnyCase[Literal["continuous"]], branch("continuous")],
    Discriminator(_form_or_continuous),
]


def check_schedule(field: str, schedule: int | list[float] | str | None, maturity: float) -> None:
    if not isinstance(schedule, list) or not schedule:
        return
    if schedule[-1] > maturity + SAME_TIME:
        raise FieldError(field, f"{schedule[-1]:g} is after the maturity, {maturity:g}")
    if schedule[0] == 0 < maturity:
        raise FieldError(field, "times must lie after today")


def times_of(schedule: int | list[float] | str | None, maturity: float) -> list[float]:
    """A schedule's times, ascending, repeats kept; none for a continuous one."""
    if isinstance(schedule, int):
        return [maturity * (k / schedule) for k in range(1, schedule + 1)]
    if isinstance(schedule, list):
        return [maturity if t > maturity * (1 - SAME_TIME) else t for t in schedule]
    return []
