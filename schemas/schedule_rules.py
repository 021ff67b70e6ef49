"""A schedule that is given as a rule, such as every three months, becomes its dates before a request is read."""

from datetime import date, datetime, timedelta
from typing import Any

import numpy as np
from pydantic import ValidationError

from schemas.limits import MAX_YEARS
from schemas.registry import SCHEDULES
from schemas.times import Calendar, ScheduleRule, day_of, read_moment

Json = dict[str, Any]
MONTHS, DAYS_A_WEEK, SHORTEST_MONTH = {"M": 1, "Y": 12}, 7, 28


def _months_back(last: np.datetime64, months: int, span: int) -> Any:
    """On the same day of each month, or on its last if it is shorter."""
    own = last.astype("datetime64[M]")
    firsts = own - np.arange(months, span // SHORTEST_MONTH + 2, months)
    return np.minimum(firsts.astype("datetime64[D]") + (last - own), (firsts + 1).astype("datetime64[D]") - 1)


def dates_before(last: date, rule: ScheduleRule, calendar: Calendar) -> list[date]:
    """The rule's dates after today and before the last, ascending. They count back from the last as it is given."""
    count, unit = int(rule.every[:-1]), rule.every[-1].upper()
    today, end, business = np.datetime64(day_of(calendar.today)), np.datetime64(last), calendar.business_days
    span = (last - day_of(calendar.today)).days
    if unit == "D":
        days = np.busday_offset(end, -np.arange(count, span + 1, count), "following", busdaycal=business)
    else:
        # They reach a week or a month beyond the life, since a date just before today may move to one after it.
        weeks = end - DAYS_A_WEEK * np.arange(count, span // DAYS_A_WEEK + 2, count)
        days = weeks if unit == "W" else _months_back(end, count * MONTHS[unit], span)
        days = np.busday_offset(days, 0, "modifiedfollowing", busdaycal=business)
    return np.unique(days[(days > today) & (days < end)]).tolist()


def _last_day(maturity: Any, calendar: Calendar) -> date | None:
    """None for a maturity that is wrong, which is left for its own field to refuse."""
    if isinstance(maturity, str | date):
        try:
            moment = read_moment(maturity if isinstance(maturity, str) else maturity.isoformat())
        except ValueError:
            return None
        return day_of(moment) if not calendar.has_passed(moment) and calendar.years_to(moment) <= MAX_YEARS else None
    if type(maturity) not in (int, float) or not 0 <= maturity <= MAX_YEARS:
        return None
    try:
        return day_of(calendar.today) + timedelta(days=round(calendar.days_until(maturity)))
    except OverflowError:
        return None


def _rule_in(given: Any) -> ScheduleRule | None:
    try:
        return ScheduleRule.model_validate(given) if isinstance(given, dict) else None
    except ValidationError:  # its own field will say why
        return None


def with_rules_applied(request: Json, calendar: Calendar) -> Json:
    """Each rule as a list that ends on the maturity, and all their dates as `rule_dates`."""
    option = request.get("option")
    if not isinstance(option, dict):
        return request
    rules = {name: rule for name in option.keys() & SCHEDULES if (rule := _rule_in(option[name]))}
    if not rules:
        return request
    if not (last := _last_day(maturity := option.get("maturity"), calendar)):
        return request | {"option": option | dict.fromkeys(rules, 1)}
    earlier = {name: [day.isoformat() for day in dates_before(last, rule, calendar)] for name, rule in rules.items()}
    final = (
        maturity if isinstance(maturity, str) else (maturity if isinstance(maturity, datetime) else last).isoformat()
    )
    return request | {
        "option": option | {name: [*days, maturity] for name, days in earlier.items()},
        "rule_dates": [*sorted(set().union(*earlier.values())), final],
    }
