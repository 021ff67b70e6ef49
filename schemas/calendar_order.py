"""Keeps a request's events in their calendar order where it mixes dates and timestamps.

A date counts whole days and a timestamp counts hours, so the two clocks can disagree on which of two events is first.
On one day the order is: dated dividends, timestamps by their instant, the option's dated events, a dated maturity.
A timestamp's day is the one written in it. Times move only as far as that order needs, and years are never moved.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime
from enum import IntEnum
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

from schemas.limits import MAX_DATES
from schemas.registry import SCHEDULES
from schemas.schedule_rules import with_rules_applied
from schemas.times import A_MOMENT, CURVES, DATE_LENGTH, Calendar, read_moment

Json = dict[str, Any]
Path = tuple[str | int, ...]  # from the top of a request
OFFSET_LENGTH = len("-05:00")
MORNING, BY_THE_CLOCK, EVENING = range(3)  # the parts of a day's order


class Role(IntEnum):
    """The first three are in the order that they take at one instant."""

    DIVIDEND = 0
    DATE = 1  # of the option's schedule
    MATURITY = 2
    PILLAR = 3


class Rank(NamedTuple):
    """An event's place in the calendar's order."""

    day: int
    part: int
    instant: float
    role: Role


@dataclass(slots=True, eq=False)
class CalendarEvent:
    """A date or timestamp in a request, with its years from the valuation."""

    path: Path
    role: Role
    moment: date
    years: float

    @property
    def is_timed(self) -> bool:
        return isinstance(self.moment, datetime)

    @property
    def instant(self) -> float:
        return self.moment.timestamp() if isinstance(self.moment, datetime) else 0.0


def in_calendar_order(request: Json, calendar: Calendar) -> Json:
    """The request with dates in place of its rules, and years in place of any that would fall out of order."""
    request = with_rules_applied(request, calendar)
    clocks = {_clock_of(value, calendar) for _, _, value in _times_in(request) if isinstance(value, str | date)}
    if len(clocks) < 2 and not calendar.counts_business_days:  # by which a Saturday ties with its Monday
        return request
    moved = {e.path: e.years for e in placed_events(request, calendar) if e.years != calendar.years_to(e.moment)}
    return dict(_replaced(request, moved)) if moved else request


def placed_events(request: Json, calendar: Calendar) -> list[CalendarEvent]:
    """Every date and timestamp in a request, with its years. One that is wrong is left for its own field to refuse."""
    events = []
    for path, role, value in _times_in(with_rules_applied(request, calendar)):
        if isinstance(value, str | date):
            with suppress(ValueError, OverflowError):
                moment = read_moment(value if isinstance(value, str) else value.isoformat())
                if not calendar.has_passed(moment):
                    events.append(CalendarEvent(path, role, moment, calendar.years_to(moment)))
    maturity = next((event for event in events if event.role == Role.MATURITY), None)
    events = [event for event in events if event.years > 0 or (not event.years and _is_due_with(event, maturity))]
    if not isinstance(calendar.today, datetime):
        _count_from_one_midnight([event for event in events if event.is_timed], calendar)
    _put_in_order([event for event in events if event.role != Role.PILLAR], maturity)
    _fit_pillars(events)
    return events


class Landmarks:
    """An option's dates and maturity as they were placed, between which other moments must fall."""

    def __init__(self, placed: Iterable[tuple[date, float]]) -> None:
        own = sorted((CalendarEvent((), Role.DATE, *mark) for mark in placed), key=lambda event: event.years)
        self._dated, self._timed = [e for e in own if not e.is_timed], [e for e in own if e.is_timed]

    def fitted(self, moment: date, years: float, *, leads_its_day: bool = True) -> float:
        """The nearest years that come after every earlier landmark, and after no other.

        Unless it `leads_its_day`, a date and a timestamp on one day may come in either order.
        """
        low, high, day = 0.0, float("inf"), moment.toordinal()
        for marks in (self._dated, self._timed):
            if isinstance(moment, datetime) and marks is self._timed:
                earlier = later = bisect_left(marks, moment.timestamp(), key=lambda mark: mark.instant)
            else:
                earlier = bisect_left(marks, day, key=_day_of)
                is_bound = leads_its_day or (marks is self._dated and not isinstance(moment, datetime))
                later = earlier if is_bound else bisect_right(marks, day, key=_day_of)
            if earlier and years <= marks[earlier - 1].years:
                low = max(low, marks[earlier - 1].years + A_MOMENT)
            if later < len(marks):
                high = min(high, marks[later].years)
        return min(max(years, low), high)


def landmarks_among(events: Iterable[CalendarEvent]) -> list[tuple[date, float]]:
    return [(event.moment, event.years) for event in events if event.role in (Role.DATE, Role.MATURITY)]


def _day_of(event: CalendarEvent) -> int:
    return event.moment.toordinal()


def _entries(value: Any) -> Iterable[tuple[int, Any]]:
    """Those of a list. One that is too long will be refused, and is not worth reading."""
    return enumerate(value) if isinstance(value, list) and len(value) <= MAX_DATES else ()


def _times_in(request: Json) -> Iterator[tuple[Path, Role, Any]]:
    """Of a request that is not yet validated."""
    if isinstance(option := request.get("option"), dict):
        yield ("option", "maturity"), Role.MATURITY, option.get("maturity")
        for name in option.keys() & SCHEDULES:
            yield from ((("option", name, k), Role.DATE, time) for k, time in _entries(option[name]))
    if isinstance(model := request.get("model"), dict):
        for k, paid in _entries(model.get("dividends")):
            if isinstance(paid, dict):
                yield ("model", "dividends", k, "time"), Role.DIVIDEND, paid.get("time")
        for name in CURVES:
            if isinstance(given := model.get(name), dict):
                yield from _pillars_in(given, ("model", name))
            for asset, curve in _entries(given):
                if isinstance(curve, dict):
                    yield from _pillars_in(curve, ("model", name, asset))
            if isinstance(quanto := model.get("quanto"), dict) and isinstance(given := quanto.get(name), dict):
                yield from _pillars_in(given, ("model", "quanto", name))


def _pillars_in(curve: Json, path: Path) -> Iterator[tuple[Path, Role, Any]]:
    """Of a curve, or of a table of local volatility."""
    yield from (((*path, "times", k), Role.PILLAR, time) for k, time in _entries(curve.get("times")))
    for k, each in _entries(curve.get("slices")):
        if isinstance(each, dict):
            yield (*path, "slices", k, "time"), Role.PILLAR, each.get("time")


def _clock_of(value: str | date, calendar: Calendar) -> str:
    """A name shared only by times that cannot fall out of order with each other. It is quick, and parses nothing."""
    text = value if isinstance(value, str) else value.isoformat()
    if len(text) == DATE_LENGTH:
        return "days"
    # From a valuation date, hours count from midnight in the offset with which the text ends.
    return "hours" if isinstance(calendar.today, datetime) else text[-OFFSET_LENGTH:]


def _replaced(data: Any, changes: dict[Path, float]) -> Any:
    """A copy, since the client's own request is not ours to change."""
    if () in changes:
        return changes[()]
    inside: dict[str | int, dict[Path, float]] = {}
    for path, years in changes.items():
        inside.setdefault(path[0], {})[path[1:]] = years
    copy = data.copy()
    for key, deeper in inside.items():
        copy[key] = _replaced(data[key], deeper)
    return copy


def _is_due_with(event: CalendarEvent, maturity: CalendarEvent | None) -> bool:
    """Whether it is the maturity, or a dated event of the option on that day."""
    is_dated = event.role == Role.DATE and not event.is_timed
    return event is maturity or (is_dated and maturity is not None and _day_of(event) == _day_of(maturity))


def _count_from_one_midnight(timed: list[CalendarEvent], calendar: Calendar) -> None:
    """From a valuation date each timestamp has its own midnight. If that disorders them, all take the maturity's."""
    timed.sort(key=lambda event: event.instant)
    if all(b.years > a.years if b.instant > a.instant else b.years == a.years for a, b in pairwise(timed)):
        return
    anchor = next((event for event in timed if event.role == Role.MATURITY), timed[-1]).moment
    for event in timed:
        if isinstance(event.moment, datetime) and isinstance(anchor, datetime):
            event.years = max(calendar.years_to(event.moment, anchor.tzinfo), min(event.years, A_MOMENT))


def _days_in_step(timed: list[CalendarEvent]) -> Iterator[int]:
    """Of ascending timestamps. Across offsets a later one may bear an earlier day; the option's own prevail."""
    own = list(accumulate((_day_of(event) for event in timed if event.role != Role.DIVIDEND), max))
    days, passed = [date.min.toordinal(), *own, date.max.toordinal()], 0
    for event in timed:
        if event.role == Role.DIVIDEND:
            yield min(max(_day_of(event), days[passed]), days[passed + 1])
        else:
            passed += 1
            yield days[passed]


def _by_the_calendar(events: list[CalendarEvent], maturity: CalendarEvent | None) -> list[CalendarEvent]:
    ranked, last = [], None
    timed = sorted((event for event in events if event.is_timed), key=lambda event: (event.instant, event.role))
    for event, day in zip(timed, _days_in_step(timed), strict=True):
        ranked.append((rank := Rank(day, BY_THE_CLOCK, event.instant, event.role), event))
        last = rank if event is maturity else last
    for event in (event for event in events if not event.is_timed):
        rank = Rank(_day_of(event), MORNING if event.role == Role.DIVIDEND else EVENING, 0.0, event.role)
        if last and event.role == Role.DATE and rank.day == last.day:  # the option's last day ends when it expires
            rank = last._replace(role=Role.DATE)
        ranked.append((rank, event))
    return [event for _, event in sorted(ranked, key=lambda entry: entry[0])]


def _least_gap(earlier: CalendarEvent, later: CalendarEvent) -> float:
    """At a tie a date would see the dividend, and an event would count as no later than the maturity."""
    is_parted = earlier.role == Role.MATURITY or (earlier.role == Role.DATE and later.role == Role.DIVIDEND)
    return A_MOMENT if is_parted else 0.0


def _put_in_order(events: list[CalendarEvent], maturity: CalendarEvent | None) -> None:
    """A date gives way to the option's timestamps, and a dividend to the option's times, wherever there is room."""
    events = _by_the_calendar(events, maturity)
    furthest, timed = 0.0, None
    for event in events:
        if not event.years and maturity and not event.is_timed:  # dated today, when the option expires
            event.years = max(furthest, maturity.years)
        if timed and not event.is_timed:
            event.years = max(event.years, timed.years + _least_gap(timed, event))
        if event.is_timed and event.role != Role.DIVIDEND:
            timed = event
        furthest = max(furthest, event.years)
    alive = events[: events.index(maturity) + 1] if maturity and maturity in events else events
    for later, earlier in pairwise(reversed(alive)):
        if earlier.years > (latest := later.years - _least_gap(earlier, later)):
            earlier.years = max(latest, min(earlier.years, A_MOMENT))
    for earlier, later in pairwise(events):
        later.years = max(later.years, earlier.years + _least_gap(earlier, later))


def _fit_pillars(events: list[CalendarEvent]) -> None:
    """A curve is continuous, so its pillars move no event. Those that rise by the calendar rise in years too."""
    pillars, landmarks = [event for event in events if event.role == Role.PILLAR], Landmarks(landmarks_among(events))
    for pillar in pillars:
        pillar.years = landmarks.fitted(pillar.moment, pillar.years, leads_its_day=False)
    for earlier, later in pairwise(pillars):
        if _list_of(earlier) == _list_of(later) and later.years <= earlier.years and _may_follow(later, earlier):
            later.years = earlier.years + A_MOMENT


def _list_of(pillar: CalendarEvent) -> Path:
    """The path of its curve's times, or of its table's slices."""
    return pillar.path[: -2 if pillar.path[-1] == "time" else -1]


def _may_follow(later: CalendarEvent, earlier: CalendarEvent) -> bool:
    if later.is_timed != earlier.is_timed:
        return _day_of(later) >= _day_of(earlier)
    return later.moment > earlier.moment
