"""The spot and the date in the lines above a table's header."""

import re
import unicodedata
from contextlib import suppress
from datetime import date, datetime, timedelta, timezone, tzinfo
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo

from app.readers.sources import Source
from app.tables.dates import date_of, date_order
from app.tables.reading import Reading

LONGEST_TITLE = 300
SATURDAY = 5
PRICE = r"[$€£]?(?P<price>\d[\d.,]*)"
SPOT_NAME = r"(?:spot|last|underlying|stock)(?: (?:price|last|value|index|stock))?"
# Each is matched against a cell and the next, joined by a tab.
SPOTS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"{SPOT_NAME}\s*[:=\t]\s*(?:[A-Z]+ +)?{PRICE}(?:\t(?P<rest>\d{{3}}(?:\.\d+)?)$|\t|$| as o)",
        rf"[\w^.$]+ \(.*\)\t{PRICE}$",  # AAPL (Apple Inc.),202.63
    )
]
DAY = (
    r"(?P<day>\d{4}[-/]\d\d[-/]\d\d|\d{1,2}[-/.]\d{1,2}[-/.]\d{2,4}|\d{1,2}[- ][a-z]{3,9}[- ,]+\d{4}"
    r"|[a-z]{3,9}\.?[- ]\d{1,2}[-, ]+\d{4})"
)
CUE = "|".join(
    (
        r"^(?:(?:valuation|quote|pricing) )?date\b(?: downloaded)?",
        r"\bas (?:of|on|at)\b(?: \d\d?:\d\d [ap]m \w+,)?",
        r"\b(?:statement|quote)\b.* (?:on|through)\b",
        r"^statement, data, period,(?:.* -)?",  # its end
        r"^(?=.{6,20} @ )",
    )
)
ZONE = r"(?P<zone>[a-z]{1,4}\b)?(?P<offset>[+-][\d:]+)?"
HOUR = rf"(?:[, T]*(?:at|@)? *(?P<hour>\d\d?:\d\d(?::\d\d)? ?(?:[ap]m\b)?) ?{ZONE})?"
MOMENT = re.compile(rf"(?:{CUE})[:, ]*(?:[a-z]+day[, ]+)?{DAY}{HOUR}", re.IGNORECASE)
DOTTED_HALF = re.compile(r"\b([ap])\. ?m\b\.?", re.IGNORECASE)
ZONES = {
    **dict.fromkeys(("ET", "EDT", "EST"), "America/New_York"),
    **dict.fromkeys(("CT", "CDT", "CST"), "America/Chicago"),
    **dict.fromkeys(("MT", "MDT", "MST"), "America/Denver"),
    **dict.fromkeys(("PT", "PDT", "PST"), "America/Los_Angeles"),
    **dict.fromkeys(("CET", "CEST"), "Europe/Paris"),
    "BST": "Europe/London",
    "IST": "Asia/Kolkata",
    **dict.fromkeys(("GMT", "UTC", "Z"), "UTC"),
}


class Titled(NamedTuple):
    """The moment of a table's quotes, by its title."""

    moment: date
    is_last_close: bool = False  # because the exchange was shut when the file was made


def titled_spot(titles: list[list[str]]) -> str | None:
    """The underlying's price, as text."""
    for line in titles:
        for cells in pairwise([*(cell[:LONGEST_TITLE].strip() for cell in line), ""]):
            for found in filter(None, (pattern.match("\t".join(cells)) for pattern in SPOTS)):
                rest = found.groupdict().get("rest")  # of 4,300.5, if nobody put it in quotes
                return found["price"] + (rest if rest and found["price"].isdigit() else "")
    return None


def _zone(found: re.Match[str], source: Source, reading: Reading) -> tzinfo | None:
    if offset := found["offset"]:
        hours, _, minutes = offset[1:].partition(":")
        return timezone(int(f"{offset[0]}1") * timedelta(hours=int(hours[:2]), minutes=int(minutes or hours[2:] or 0)))
    name = ZONES.get(found["zone"].upper()) if found["zone"] else source.zone
    return ZoneInfo(name) if name else reading.zone


def _last_quoted(moment: date, source: Source) -> Titled:
    """Outside an exchange's hours, its quotes are those of the last weekday's close."""
    if not (source.zone and source.opening and source.closing and isinstance(moment, datetime)):
        return Titled(moment)
    local = moment.astimezone(zone := ZoneInfo(source.zone))
    if local.weekday() < SATURDAY and source.opening <= local.time() < source.closing:
        return Titled(moment)
    day = local.date() - timedelta(days=local.time() < source.opening)
    day -= timedelta(days=max(day.weekday() - SATURDAY + 1, 0))
    return Titled(datetime.combine(day, source.closing, zone), is_last_close=True)


def _plain(line: list[str]) -> str:
    text = unicodedata.normalize("NFKC", ", ".join(cell.strip() for cell in line if cell)[:LONGEST_TITLE])
    return DOTTED_HALF.sub(r"\1m", text)


def titled_date(titles: list[list[str]], source: Source, reading: Reading) -> Titled | None:
    """An hour counts only if its zone is known, and a date only if its order is."""
    for line in titles:
        if found := MOMENT.search(_plain(line)):
            with suppress(ValueError, OverflowError):
                order = date_order([found["day"]], "", reading.date_order or source.date_order)
                zone = _zone(found, source, reading) if found["hour"] else None
                moment = date_of(f"{found['day']} {found['hour'] if zone else ''}".strip(), order)
                if moment:
                    return _last_quoted(moment.replace(tzinfo=zone) if isinstance(moment, datetime) else moment, source)
    return None
