"""A position as time passes and quotes arrive: what it remembers, and the request that prices it now.

Moments are seconds since 1970. Times in a stored request are years from the moment it was put.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from schemas.problem import RefusedError
from schemas.request import read_request
from schemas.times import DAY_DIGITS, calendar_of, day_of, read_moment
from workers.books.passings import Passings
from workers.markets.ageing import LATER_TODAY, is_smile, with_aged_curves
from workers.pricers.contracts import contract_of
from workers.pricers.contracts.past import Past, PathState
from workers.pricers.models import model_of

Json = dict[str, Any]
DAY = 86_400
FRESH_SECONDS = 4 * DAY  # an older quote does not stand for the price on a monitoring date; this spans a long weekend


class QuoteBar(NamedTuple):
    """The quotes on one symbol since the last revaluation."""

    spot: float  # the last
    high: float
    low: float
    volatility: float | None  # the last that was given
    began: float
    ended: float


@dataclass
class Holding:
    """A position in a book, which turns its request into that of any later moment."""

    request: Json
    since: float
    counts_days: bool  # its maturity is a date, so it ages by whole days, at midnight UTC
    passings: Passings = field(default_factory=Passings)
    origin: str | None = None  # its valuation date, which says which of the days after it are business days
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.option, self.model = self.request["option"], self.request["model"]
        read = read_request(self.request)
        self.contract, self._model = contract_of(read.option), model_of(read.model)
        self.maturity, self.times = self.contract.maturity, self.contract.times
        self._monitored = self.contract.monitoring_times()
        today = read_moment(self.origin) if self.origin else datetime.fromtimestamp(self.since, UTC)
        self._clock = calendar_of(day_of(today) if self.counts_days else today, self.request)
        self._date_passings, self._dividend_passings = dict(self.passings.dates), dict(self.passings.dividends)

    def _days_at(self, moment: float) -> float:
        return max(moment // DAY - self.since // DAY if self.counts_days else (moment - self.since) / DAY, 0)

    def age(self, moment: float) -> float:
        return self._clock.years_after(self._days_at(moment))

    def passing_of(self, time: float) -> float:
        """The moment after which this time is in the past."""
        days = self._clock.days_until(time)
        if self.counts_days:
            return (self.since // DAY + math.floor(round(days, DAY_DIGITS)) + 1) * DAY
        return self.since + days * DAY

    def _passing_of_date(self, time: float) -> float:
        """The same, for a time in the option's schedule."""
        return self.since + self._date_passings[time] if time in self._date_passings else self.passing_of(time)

    def next_event(self, moment: float) -> float | None:
        """When it must be looked at again, even with no quote."""
        if not self.contract.ages:
            return None
        passings = [*map(self._passing_of_date, self.times), self.passing_of(self.maturity)]
        return min((passing for passing in passings if passing >= moment), default=None)

    def first_state(self) -> PathState:
        spots = self._per_asset("spot", 1) if "spot" in self.model else []
        state = PathState(spots, [None] * len(spots), self.since)
        self.contract.start_watching(state)
        return state

    def _observe_dates(self, state: PathState, until: float) -> None:
        """The latest quote stands for the price on each monitoring date up to this moment."""
        for time in (self._monitored or [])[state.observed :]:
            if self._passing_of_date(time) >= until:
                break
            state.observed += 1
            if self._passing_of_date(time) - state.quoted_at <= FRESH_SECONDS:
                self.contract.observe(state, state.spots[0], state.spots[0])
            else:
                state.missed = True

    def take_quotes(self, state: PathState, bars: Sequence[QuoteBar | None]) -> None:
        for asset, bar in enumerate(bars):
            if bar:
                self._observe_dates(state, bar.began)
                if self._monitored is None:
                    self.contract.observe(state, max(bar.high, state.spots[0]), min(bar.low, state.spots[0]))
                state.spots[asset], state.quoted_at = bar.spot, bar.ended
                if bar.volatility is not None:
                    state.volatilities[asset] = bar.volatility

    def remember(self, state: PathState, bars: Sequence[QuoteBar | None], moment: float) -> None:
        """Take in each asset's quotes, and the dates that have passed."""
        self.take_quotes(state, bars)
        self._observe_dates(state, moment)

    def request_at(self, state: PathState, moment: float) -> Json:
        """Raises `RefusedError` if the position has expired or lacks a past price."""
        if not self.contract.ages:
            return self.request
        if moment > self.passing_of(self.maturity):
            raise RefusedError("option.maturity", "has passed, so the position has expired")
        return self.request | {"option": self._option_at(state, moment), "model": self._model_at(state, moment)}

    def _option_at(self, state: PathState, moment: float) -> Json:
        age, has_passed = self.age(moment), any(self._passing_of_date(time) < moment for time in self.times)
        remembered = self.contract.terms_after(Past(age, has_passed, state, self._model, self.warnings.append))
        if state.missed and not state.knocked:
            raise RefusedError("option.monitoring", "a date passed with no recent quote; put the position again")
        if state.observed:
            self.warnings.append(f"the latest quote stood for the price on {state.observed} past monitoring dates")
        left = max(self.maturity - age, 0.0)
        ahead = {
            name: [min(max(time - age, LATER_TODAY), left) for time in times if self._passing_of_date(time) >= moment]
            for name, times in self.contract.schedules.items()
            if times and (age or has_passed)
        }
        return self.option | {"maturity": left} | ahead | remembered

    def _per_asset(self, name: str, assets: int) -> list[Any]:
        given = self.model.get(name, 0.0)
        return list(given) if isinstance(given, list) else [given] * assets

    def _dividends_at(self, moment: float) -> list[Json]:
        age, ahead = self.age(moment), []
        now = self._clock.on(self._clock.today + timedelta(days=self._days_at(moment)))
        for number, paid in enumerate(self.model["dividends"]):
            passing = self._dividend_passings.get(number)
            if now.is_ahead(paid["time"] - age) if passing is None else self.since + passing > moment:
                ahead.append(paid | {"time": paid["time"] - age if paid["time"] > age else LATER_TODAY})
        return ahead

    def _curves_at(self, moment: float) -> Json:
        age = self.age(moment)
        return with_aged_curves(self.model, age, self.maturity - age)

    def _model_at(self, state: PathState, moment: float) -> Json:
        model = self._curves_at(moment)
        if model.get("dividends"):
            model["dividends"] = self._dividends_at(moment)
        if state.spots:
            model["spot"] = state.spots if isinstance(model["spot"], list) else state.spots[0]
        return model | self._quoted_volatilities(model, state.volatilities)

    def _quoted_volatilities(self, model: Json, quoted: list[float | None]) -> Json:
        if all(volatility is None for volatility in quoted):
            return {}
        if self._model.has_signed_prices:
            self.warnings.append(f"{model['type']}'s volatility is in price units, so the quoted one is not used")
            return {}
        if rows := model.get("loadings"):
            scales = (
                1 if new is None else new / (math.hypot(*row) or 1) for row, new in zip(rows, quoted, strict=True)
            )
            return {"loadings": [[scale * loading for loading in row] for row, scale in zip(rows, scales, strict=True)]}
        if (given := model.get("volatility")) is None:
            self.warnings.append(f"{model['type']} has no volatility, so the quoted one is not used")
            return {}
        before = given if isinstance(given, list) else [given] * len(quoted)
        pairs = list(zip(before, quoted, strict=True))
        if any(new is not None and is_smile(old) for old, new in pairs):
            self.warnings.append("a local volatility keeps its formula or table, so the quoted one is not used")
        levels = [old if new is None or is_smile(old) else new for old, new in pairs]
        return {"volatility": levels if isinstance(model["spot"], list) else levels[0]}
