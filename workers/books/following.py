"""A position on a market. It is valued at the market's valuation date when either is put, and ages from then.

Its own times stay years from its origin, the valuation date at which its book was put. So a market of a later date
makes it older, as if the book had been put that much earlier.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

from schemas.problem import RefusedError
from schemas.request import PriceRequest, read_request
from schemas.times import Calendar, calendar_of, read_moment
from workers.books.passings import Passings, passings_of
from workers.books.positions import DAY, Holding, QuoteBar
from workers.markets.ageing import is_smile
from workers.markets.named import A_DAY, NamedMarket, as_counted, curves_at
from workers.markets.references import (
    MARKET,
    Markets,
    counting_on,
    counts_days,
    fields_under,
    names_in,
    overrides_in,
)
from workers.pricers.contracts.past import PathState

Json = dict[str, Any]
BULKY = {"rate", "dividend_yield", "dividends", "quoted"}
ANY_VOLATILITY = 0.2
AGE_DIGITS = 12  # so that positions of one age share one rolled market


def outline_of(request: PriceRequest) -> Json:
    """The request in years without its market's curves and tables: enough to watch quotes, but not to price."""
    volatility = dict(request.model).get("volatility")
    has_smile = any(map(is_smile, volatility if isinstance(volatility, list) else [volatility]))
    left_out = {"valuation_date": True, "rolled_from": True, "model": BULKY | ({"volatility"} if has_smile else set())}
    outline = request.model_dump(exclude_unset=True, exclude=left_out)  # type: ignore[arg-type]
    outline["model"] |= {"volatility": ANY_VOLATILITY} if has_smile else {}
    return outline


@dataclass(kw_only=True)
class MarketHolding(Holding):
    """Its model's `followed` fields are the market's, whose own times start `lead` years after the position's."""

    market: NamedMarket
    followed: Sequence[str]
    lead: float

    def _market_age(self, moment: float) -> float:
        return round(self.age(moment) - self.lead, AGE_DIGITS)

    def _curves_at(self, moment: float) -> Json:
        rolled = curves_at(self.market, self._market_age(moment))
        return super()._curves_at(moment) | {name: rolled[name] for name in self.followed}

    def request_at(self, state: PathState, moment: float) -> Json:
        is_old = self.market.valuation_date and abs(self._market_age(moment)) >= A_DAY
        return super().request_at(state, moment) | ({"rolled_from": self.market.valuation_date} if is_old else {})


def _lead(market: Calendar, origin: Calendar, request: Json, count: Callable[[Calendar, date], float]) -> float:
    """The years or the days from a position's origin to its market's date, as its maturity counts them."""
    later = origin.on(market.today)
    if isinstance(maturity := request["option"]["maturity"], str):
        return count(origin, read_moment(maturity)) - count(later, read_moment(maturity))
    return -count(later, as_counted(later, origin.today))


def _holding(terms: Json, market: NamedMarket, since: float, put_at: float) -> MarketHolding:
    """`since` is when the book was put, and `put_at` when the market was."""
    sent, origin = terms["request"], read_moment(terms["origin"])
    dates, own = counting_on(market, sent), overrides_in(sent["model"])
    clock = calendar_of(origin, dates)
    if not market.clock:  # its times count from when it is put
        days = put_at // DAY - since // DAY if terms["counts_days"] else (put_at - since) / DAY
        lead = clock.years_after(max(days, 0))
    else:
        lead, days = (_lead(market.clock, clock, sent, count) for count in (Calendar.years_to, Calendar.days_to))
        if not sent.get("valuation_date"):
            if days < 0:
                clock, lead, days = clock.on(market.clock.today), 0.0, 0.0
            since = max(since, put_at) - round(days * DAY, 6)
    fields = fields_under(own.get("type"), market.fields)
    fields = fields | ({"dividends": market.dividends_from(clock, -lead)} if fields.get("dividends") else {})
    request = sent | dates | {"model": fields | own, "valuation_date": clock.today.isoformat()}
    followed = [name for name in fields if name not in own and name != "dividends"]
    read = read_request(request)
    if len(terms["symbols"]) != read.model.assets * ("spot" in fields):
        raise RefusedError("model.market", f"now has {read.model.assets} spots, which is not one for each symbol")
    in_years = read.model_dump(exclude_unset=True, exclude={"valuation_date": True, "model": set(followed)})
    in_years["model"] |= {name: fields[name] for name in followed}
    passings = passings_of(request, clock)
    return MarketHolding(
        in_years, since, counts_days(sent), passings, read.valuation_date, market=market, followed=followed, lead=lead
    )


class Followed(NamedTuple):
    """What a position remembers of its markets. Books store it in this order."""

    since: float  # the moment at which its age was 0
    editions: list[Any]  # of each market: when it was put, and how often by then


class CaughtUp(NamedTuple):
    """A position that has taken in the latest quotes and markets."""

    holding: Holding
    state: PathState
    followed: Followed | None = None
    refusal: RefusedError | None = None  # why it has no market


def _take_in(holding: Holding, state: PathState, bars: Sequence[QuoteBar | None], spots: list[QuoteBar | None]) -> None:
    """A market's spot is a quote of the moment when it was put, so the later of the two stands."""
    pairs = list(zip(bars, spots, strict=True))
    earlier = [bar if bar and spot and bar.ended < spot.ended else None for bar, spot in pairs]
    holding.take_quotes(state, earlier)
    holding.take_quotes(state, spots)
    state.volatilities = [None if spot else old for spot, old in zip(spots, state.volatilities, strict=True)]
    holding.take_quotes(state, [None if taken else bar for bar, taken in zip(bars, earlier, strict=True)])


class Following:
    """The positions of one book on their markets. `editions` is filled, by name, as `markets` fetches them."""

    def __init__(self, markets: Markets, editions: Mapping[str, list[Any]], since: float) -> None:
        self._markets, self._editions, self._since = markets, editions, since

    def holding(self, terms: Json) -> MarketHolding:
        """Raises `RefusedError` if its market has gone, or no longer suits it."""
        market = self._markets.named(reference := terms["request"]["model"][MARKET])
        return _holding(terms, market, self._since, max(self._editions[name][0] for name in names_in(reference)))

    def _spots(self, terms: Json, holding: Holding, seen: Followed, bars: Sequence[QuoteBar | None]) -> list[Any]:
        """For each asset, its market's spot if that is news, or is newer than the quotes that are."""
        names, spots = names_in(terms["request"]["model"][MARKET]), holding.first_state().spots
        found: list[QuoteBar | None] = []
        for asset, (spot, bar) in enumerate(zip(spots, bars, strict=True)):
            number = min(asset, len(names) - 1)
            put_at, _ = edition = self._editions[names[number]]
            is_news = edition not in seen.editions[number : number + 1] or (bar and bar.ended < put_at)
            is_wanted = is_news and "spot" not in terms["request"]["model"]
            moment = max(put_at, self._since)
            found.append(QuoteBar(spot, spot, spot, None, moment, moment) if is_wanted else None)
        return found

    def caught_up(self, terms: Json, before: Json, bars: Sequence[QuoteBar | None], moment: float) -> CaughtUp:
        """With no market it has no price, but it still watches the quotes."""
        seen, refusal = Followed(*before.get("followed", (self._since, []))), None
        try:
            holding: Holding = self.holding(terms)
        except RefusedError as failure:
            passings = Passings(*terms["passings"])
            holding = Holding(terms["in_years"], seen.since, terms["counts_days"], passings, terms["origin"])
            refusal = failure
        state = PathState(**before["state"]) if before else holding.first_state()
        if refusal:
            holding.remember(state, bars, moment)
            return CaughtUp(holding, state, seen, refusal)
        state.quoted_at += holding.since - seen.since if before else 0.0
        _take_in(holding, state, bars, self._spots(terms, holding, seen, bars))
        holding.remember(state, (), moment)
        editions = [self._editions[name] for name in names_in(terms["request"]["model"][MARKET])]
        return CaughtUp(holding, state, Followed(holding.since, editions))
