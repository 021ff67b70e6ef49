"""Dates as people and spreadsheets write them."""

import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, time, timedelta

from schemas.base import shortened
from schemas.problem import RefusedError

MONTHS = {
    name: number
    for number, names in enumerate(
        (
            "jan januar janv january", "feb februar févr february", "mar mär märz mrz mars march", "apr avr april",
            "may mai", "jun juni juin june", "jul juli juil july", "aug août august", "sep sept september",
            "oct okt oktober october", "nov november", "dec dez déc dezember december",
        ),
        start=1,
    )
    for name in names.split()
}  # fmt: skip
WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +", re.IGNORECASE)
CLOCK = re.compile(
    r"(?:,? +|T)(\d{1,2}):(\d\d)(?::(\d\d)(\.\d+)?)? *([ap]m)? *(z|utc|gmt|[+-]\d\d(?::?\d\d)?)?$", re.IGNORECASE
)
YEAR_FIRST = re.compile(r"(\d{4}) ?[-/.年] ?(\d{1,2}) ?[-/.月] ?(\d{1,2})[.日]?")
YEAR_LAST = re.compile(r"(\d{1,2})([-/.]) ?(\d{1,2})\2 ?(\d{4}|\d\d)")
DAY_AND_NAME = re.compile(r"(\d{1,2})(?:st|nd|rd|th)?[-/. ]*([^\W\d]+)[-/., ]*(\d{4}|\d\d)")
NAME_AND_DAY = re.compile(r"([^\W\d]+)[-/. ]*(\d{1,2})(?:st|nd|rd|th)?[-/, ]+'?(\d{4}|\d\d)")
CENTURY_PIVOT = 70  # two-digit years from here on are in the 1900s

EXCEL_EPOCH = datetime(1899, 12, 30)
EXCEL_SERIALS = (10_000, 100_000)  # 1927 to 2173
COMPACT_DATES = (19_000_101, 22_001_231)
UNIX_SECONDS = (1e8, 1e10)


def _year(text: str) -> int:
    return int(text) if len(text) > 2 else int(text) + (1900 if int(text) >= CENTURY_PIVOT else 2000)


def _day_part(text: str) -> str:
    return CLOCK.sub("", WEEKDAY.sub("", text))


def _day(text: str, order: str) -> date | None:
    if found := YEAR_FIRST.fullmatch(text):
        return date(*map(int, found.groups()))
    if found := YEAR_LAST.fullmatch(text):
        first, second = int(found[1]), int(found[3])
        is_day_first = first > 12 or (second <= 12 and (order == "dmy" or (not order and found[2] == ".")))
        return date(_year(found[4]), *((second, first) if is_day_first else (first, second)))
    if (found := DAY_AND_NAME.fullmatch(text)) and found[2].lower() in MONTHS:
        return date(_year(found[3]), MONTHS[found[2].lower()], int(found[1]))
    if (found := NAME_AND_DAY.fullmatch(text)) and found[1].lower() in MONTHS:
        return date(_year(found[3]), MONTHS[found[1].lower()], int(found[2]))
    return None


def _at_clock(day: date, clock: re.Match[str]) -> date:
    hour, minute, second, fraction, half, offset = clock.groups()
    hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
    zone = "+00:00" if offset and offset.isalpha() else offset or ""
    moment = datetime.fromisoformat(f"{day}T{hours:02}:{minute}:{second or '00'}{fraction or ''}{zone}")
    return day if moment.time() == time() and not offset else moment


def date_of(text: str, order: str) -> date | None:
    """A date, or a datetime that may lack an offset; None if the text is neither. Raises `ValueError` for 30 Feb."""
    try:
        day = _day(_day_part(text), order)
        return _at_clock(day, clock) if day and (clock := CLOCK.search(text)) else day
    except ValueError:
        raise ValueError(f"{shortened(repr(text))} is not a date in the calendar") from None


def date_of_number(number: float) -> date | None:
    """Excel's serial days, 20270319, or Unix time in seconds, milliseconds, microseconds or nanoseconds."""
    if EXCEL_SERIALS[0] <= number <= EXCEL_SERIALS[1]:
        moment = EXCEL_EPOCH + timedelta(seconds=round(number * 86_400))
        return moment.date() if moment.time() == time() else moment
    if COMPACT_DATES[0] <= number <= COMPACT_DATES[1]:
        return date_of(f"{number // 10_000:.0f}-{number // 100 % 100:.0f}-{number % 100:.0f}", "")
    for per_second in (1, 1e3, 1e6, 1e9):
        if UNIX_SECONDS[0] <= number / per_second <= UNIX_SECONDS[1]:
            moment = datetime.fromtimestamp(number / per_second, UTC)
            return moment.date() if moment.time() == time() else moment  # Yahoo writes a date as its midnight
    return None


def date_order(cells: Iterable[str], column: str, given: str | None) -> str:
    """Whether a column's days or months come first. Other columns are no clue: real files mix the two."""
    if given:
        return given
    orders, doubtful = set(), None
    for found in filter(None, (YEAR_LAST.fullmatch(_day_part(cell)) for cell in cells)):
        first, second = int(found[1]), int(found[3])
        if (first > 12) != (second > 12):
            orders.add("dmy" if first > 12 else "mdy")
        elif first != second and first <= 12 and found[2] != ".":  # dotted dates have the day first everywhere
            doubtful = min(doubtful or found[0], found[0])
    if doubtful and len(orders) != 1:
        raise RefusedError(
            "date_order",
            f"'{doubtful}' in column '{shortened(column)}' may have the day or the month first; "
            "set date_order=dmy or date_order=mdy",
        )
    return orders.pop() if len(orders) == 1 else ""
