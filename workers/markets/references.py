"""From a request whose model is `{"market": NAME, ...}` to one that holds the market itself."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import date
from typing import Any

from pydantic import TypeAdapter

from schemas.base import shortened
from schemas.business_days import WEEKDAYS
from schemas.implied_volatility import INVERTIBLE
from schemas.markets import MarketReference
from schemas.problem import RefusedError, validate
from schemas.times import COUNTING, DATE_LENGTH, calendar_of, read_moment, read_valuation_date
from workers.markets.combining import FIELD, combined
from workers.markets.named import A_DAY, Json, NamedMarket, clash, curves_at, market_in, years_between

MARKET = "market"
FORWARDS = ("spot", "rate", "dividend_yield", "dividends", "underlying", "quanto")  # they mean the same in any model
_REFERENCE = TypeAdapter(dict[str, MarketReference])


def names_market(request: Any) -> bool:
    """Of parsed JSON that is not yet validated."""
    return isinstance(request, dict) and isinstance(model := request.get("model"), dict) and MARKET in model


def names_in(reference: Any) -> list[str]:
    """The names in a model's `market`, be it valid or not."""
    return [name for name in (reference if isinstance(reference, list) else [reference]) if isinstance(name, str)]


def named_by(requests: Iterable[Any]) -> list[str]:
    """Each name once."""
    return list({name: 0 for one in requests if names_market(one) for name in names_in(one["model"][MARKET])})


def overrides_in(model: Json) -> Json:
    return {name: value for name, value in model.items() if name != MARKET}


def counts_days(request: Json) -> bool:
    """Whether its maturity is a date."""
    maturity = option.get("maturity") if isinstance(option := request.get("option"), dict) else None
    return isinstance(maturity, str) and len(maturity) == DATE_LENGTH


def fields_under(kind: Any, fields: Json) -> Json:
    """What a model of this type takes from a market's fields: all of them, or under another type the forwards."""
    if kind is None or str(kind).lower() == fields["type"]:
        return fields
    return {name: value for name, value in fields.items() if name in FORWARDS and value is not None}


def counting_on(market: NamedMarket, request: Json) -> Json:
    """The request's `day_count` and `calendar`, as a part of it. The market's are their defaults."""
    if field := clash(market, request):
        own = shortened(str(market.counting.get(field, WEEKDAYS)))
        raise RefusedError(field, f"should be the market's, {own}, by which its times were counted")
    return market.counting | {name: request[name] for name in COUNTING if request.get(name) is not None}


def _today(request: Json) -> date | None:
    """A date that is wrong is left for its own field to refuse."""
    with suppress(ValueError):
        if isinstance(given := request.get("valuation_date"), str):
            return read_valuation_date(given)
    return None


def _rolled(market: NamedMarket, request: Json) -> tuple[Json, Json]:
    """The market's fields as of the request's valuation date, and what the request must then say of its dates."""
    dates = counting_on(market, request)
    if request.get("valuation_date") is None:
        return market.fields, dates | {"valuation_date": market.valuation_date}
    if not market.valuation_date or not (today := _today(request)):
        return market.fields, dates
    clock = calendar_of(today, dates)
    age = years_between(clock.on(read_moment(market.valuation_date)), today, counts_days=counts_days(request))
    fields = curves_at(market, age)
    if dividends := market.dividends_from(clock, age):
        fields = fields | {"dividends": dividends}
    dates |= {"rolled_from": market.valuation_date} if abs(age) >= A_DAY else {}
    return fields, dates | {"valuation_date": today.isoformat()}


class Markets:
    """The markets that some requests may name. Each is fetched once, so that all of them see the same one."""

    def __init__(self, fetch: Callable[[str], bytes | None], hint: str = "GET /v1/markets lists them") -> None:
        self._fetch, self._hint = fetch, hint
        self._fetched: dict[str, bytes | None] = {}
        self._read: dict[str, NamedMarket] = {}

    def has(self, name: str) -> bool:
        if name not in self._fetched:
            self._fetched[name] = self._fetch(name)
        return self._fetched[name] is not None

    @property
    def documents(self) -> dict[str, bytes]:
        """Of those that were asked for, and exist."""
        return {name: document for name, document in self._fetched.items() if document}

    def _one(self, name: str) -> NamedMarket:
        if name not in self._read:
            if not self.has(name):
                raise RefusedError(FIELD, f"no market is named {shortened(repr(name))}; {self._hint}")
            self._read[name] = market_in(self._fetched[name])
        return self._read[name]

    def named(self, reference: Any) -> NamedMarket:
        """One name's market, or a list's as one. Raises `RefusedError` if there is none."""
        if not (isinstance(reference, str) and reference in self._read):
            validate(_REFERENCE, {"model": {MARKET: reference}})
        return self._one(reference) if isinstance(reference, str) else combined(tuple(map(self._one, reference)))

    def _oldest_date(self, reference: list[str], joint: NamedMarket) -> Json:
        """A request's `rolled_from`, if one of its several markets is of an earlier day than another."""
        today = joint.clock and joint.clock.today
        oldest = max(map(self._one, reference), key=lambda one: one.age_at(today) if today else 0.0)
        return {"rolled_from": oldest.valuation_date} if today and oldest.age_at(today) >= A_DAY else {}

    def resolved(self, request: Any) -> Any:
        """The request with its market in place, ready to be validated. One that names none is returned as it is."""
        if not names_market(request):
            return request
        own = overrides_in(request["model"])
        if (reference := request["model"][MARKET]) is None:
            return request | {"model": own}
        fields, dates = _rolled(market := self.named(reference), request)
        dates |= self._oldest_date(reference, market) if isinstance(reference, list) else {}
        return request | dates | {"model": fields_under(own.get("type"), fields) | own}

    def resolved_quote(self, quote: Any) -> Any:
        """The same without the market's volatility, which is to be solved for. Any other model lends its forwards."""
        if not names_market(quote) or quote["model"][MARKET] is None:
            return self.resolved(quote)
        own, kind = overrides_in(quote["model"]), self.named(quote["model"][MARKET]).type
        own = {"type": kind if kind in INVERTIBLE else "black_scholes"} | own
        request = self.resolved(quote | {"model": quote["model"] | own})
        model = {name: one for name, one in request["model"].items() if name not in ("volatility", "quoted")}
        return request | {"model": model | own}


NO_MARKETS = Markets(lambda _: None)
