"""A stored market, read once for all the requests that name it."""

from dataclasses import dataclass
from datetime import date, datetime
from functools import lru_cache
from typing import Any

import numpy as np
from pydantic_core import from_json, to_jsonable_python

from schemas.business_days import business_days
from schemas.limits import MAX_YEARS
from schemas.markets import read_market
from schemas.problem import RefusedError
from schemas.times import A_MOMENT, BUSINESS, COUNTING, DAYS_PER_YEAR, Calendar, calendar_of, day_of, read_moment
from workers.markets.ageing import with_aged_curves

Json = dict[str, Any]
REMEMBERED = 32  # markets that a process keeps read, and as many again that it has rolled or combined
A_DAY = 1 / 365


def as_counted(clock: Calendar, today: date, *, counts_days: bool = False) -> date:
    """Hours count only from one timestamp to another."""
    return day_of(today) if counts_days or not isinstance(clock.today, datetime) else today


def years_between(clock: Calendar, today: date, *, counts_days: bool = False) -> float:
    return clock.years_to(as_counted(clock, today, counts_days=counts_days))


@dataclass(frozen=True, eq=False)
class NamedMarket:
    """`fields` are a model's. Its curves and tables are validated objects, in years, which requests take as they are.

    Its dividends stay as they were given, since their dates must keep their order with those of each option.
    """

    fields: Json
    valuation_date: str | None
    counting: Json  # its day count and its calendar, if it states them

    @property
    def type(self) -> str:
        return str(self.fields["type"])

    @property
    def clock(self) -> Calendar | None:
        today = self.valuation_date
        return calendar_of(read_moment(today), self.counting) if today else None

    def age_at(self, today: date, *, counts_days: bool = False) -> float:
        return years_between(clock, today, counts_days=counts_days) if (clock := self.clock) else 0.0

    def dividends_from(self, clock: Calendar, age: float) -> list[Json]:
        """Those that are still to come on another valuation date, which is this many years after the market's."""
        ahead, own = [], self.clock
        if own and isinstance(clock.today, datetime) and not isinstance(own.today, datetime):
            age = own.years_to(clock.today)  # with the hours, or a dividend would fall after that morning's expiries
        for paid in self.fields.get("dividends") or ():
            if isinstance(time := paid["time"], str):
                ahead += [paid] * (clock.years_to(read_moment(time)) > 0)
            elif clock.is_ahead(time - age):
                ahead.append(paid | {"time": time - age if time > age else A_MOMENT})
        return ahead


def clash(market: NamedMarket, terms: Json) -> str | None:
    """The field among these terms by which the market's years would mean other dates."""
    own, day_count = market.counting.get("day_count"), str(terms.get("day_count")).lower()
    if own and day_count in DAYS_PER_YEAR.keys() - {own}:
        return "day_count"
    if own == BUSINESS and terms.get("calendar") is not None:
        ours, theirs = (business_days(given.get("calendar")) for given in (market.counting, terms))
        if not (np.array_equal(ours.holidays, theirs.holidays) and np.array_equal(ours.weekmask, theirs.weekmask)):
            return "calendar"
    return None


def market_of(model: Json, **dates: Any) -> NamedMarket:
    terms = read_market({"model": model, **dates})
    given = terms.model.model_fields_set
    fields = {name: model[name] if name == "dividends" else value for name, value in terms.model if name in given}
    # A fit's years are those of its chain, so they may not be counted in another way.
    counting = {"day_count": "act/365"} if fields.get("quoted") else {}
    return NamedMarket(
        fields, terms.valuation_date, counting | terms.model_dump(include=set(COUNTING), exclude_none=True)
    )


@lru_cache(REMEMBERED)
def market_in(document: bytes) -> NamedMarket:
    """The document is its own key, so a market that is put again is never mistaken for the old one."""
    return market_of(**from_json(document))


def as_json(fields: Json) -> Json:
    """A market's fields, as a client would write them."""
    return dict(to_jsonable_python(fields))


@lru_cache(REMEMBERED)
def curves_at(market: NamedMarket, age: float) -> Json:
    """Its fields but the dividends, as seen this many years later: curves and smiles keep their dates.

    Raises `RefusedError` for an earlier day, of which a market that varies with time says nothing.
    """
    fields = {name: value for name, value in market.fields.items() if name != "dividends"}
    if -A_DAY < age <= 0 or (aged := with_aged_curves(given := as_json(fields), abs(age), MAX_YEARS)) == given:
        return fields
    if age < 0:
        raise RefusedError("valuation_date", f"is before the market's, {market.valuation_date}, where its curves begin")
    # Several markets as one have no correlation until a request gives it, and none is needed to read their curves.
    stand_in = {"correlation": 0.0} if isinstance(aged.get("spot"), list) and "loadings" not in aged else {}
    read = market_of(stand_in | aged).fields
    return {name: read[name] for name in aged}
