"""Revaluing a book as queued work.

A book has at most one such work. It takes the quotes so far, and any that come meanwhile wait for the next, so bursts
coalesce and no result can overtake another. What it took stays in the store until it ends, for a second attempt.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np
from pydantic_core import from_json, to_json

from kernels.estimate import EPSILON
from schemas.problem import Problem, RefusedError
from schemas.request import read_request
from schemas.result import Result
from workers.books.following import CaughtUp, Following
from workers.books.passings import Passings
from workers.books.positions import Holding, QuoteBar
from workers.jobs import history
from workers.jobs.book_records import PAGE, packed, unpacked
from workers.jobs.lease import Lease, LeasedControl, LostError, Outcome, Part, SplitError
from workers.jobs.markets import market_id
from workers.jobs.migration import migrate_book
from workers.jobs.records import PricingTally, by_method
from workers.jobs.scripts import AT_ONCE, book_key, market_key, parts_key
from workers.markets.references import Markets
from workers.pricers.choice import Plan, plan
from workers.pricers.contracts.past import PathState
from workers.pricers.entries import Entry

SHARE_SECONDS = 0.25  # of estimated work in one part
Json = dict[str, Any]


class Line(NamedTuple):
    """What a position adds to the book."""

    value: float | None
    error: float
    delta: dict[str, float]
    next_event: float | None


class Taken(NamedTuple):
    """The quotes that one revaluation uses."""

    moment: float
    bars: dict[str, QuoteBar]  # by symbol
    markets: set[str]  # the ids of those that were put or deleted
    bursts: int  # that they came in
    size: int  # of those, in bytes


def _folded(before: QuoteBar | None, bar: QuoteBar) -> QuoteBar:
    if not before:
        return bar
    volatility = before.volatility if bar.volatility is None else bar.volatility
    return QuoteBar(bar.spot, max(before.high, bar.high), min(before.low, bar.low), volatility, before.began, bar.ended)


def _take_quotes(lease: Lease, book: str) -> Taken:
    """A burst is the store's time in milliseconds, and a list of bars as `bars_of` makes them, or a market's id."""
    markets: set[str] = set()
    bars: dict[str, QuoteBar] = {}
    read = size = 0
    while "at" in (reply := lease.store.on(lease.work, "take_quotes", book=book, first=read)):
        for burst in reply["texts"]:
            stamp, _, text = burst.partition(b" ")
            for symbol, *numbers in from_json(text):
                if not numbers:
                    markets.add(symbol)
                    continue
                bar = QuoteBar._make([*numbers, int(stamp) / 1000, int(stamp) / 1000])
                bars[symbol] = _folded(bars.get(symbol), bar)
            read, size = read + 1, size + len(burst)
        if read >= reply["bursts"]:
            return Taken(reply["at"] / 1000, bars, markets, read, size)
    raise LostError


class _Revaluation:
    def __init__(self, lease: Lease, book: str) -> None:
        self.lease, self.key, self.taken = lease, book_key(book), _take_quotes(lease, book)
        symbols, lines, since, count = self._fields("symbols", "lines", "since", "positions")
        self.since, self.moment, self.bars = int(since) / 1000, self.taken.moment, self.taken.bars
        self.lines, held = [Line(*line) for line in unpacked(lines)], unpacked(symbols)
        due = {number for number, line in enumerate(self.lines) if (line.next_event or math.inf) < self.moment}
        due.update(number for symbol in self.bars for number in held[symbol])
        if self.taken.markets:
            followers = unpacked(*self._fields("markets"))
            due.update(number for market in self.taken.markets for number in followers[market])
        self._editions: dict[str, list[Any]] = {}
        self._following = Following(Markets(self._market), self._editions, self.since)
        self.numbers = sorted(due) if self.lines else list(range(int(count)))
        self._pages: dict[int, list[list[Json]]] = {}

    def _fields(self, *names: str) -> list[bytes]:
        found: list[bytes] = self.lease.store.binary.hmget(self.key, names)
        if None in found:
            raise LostError  # the book was deleted or put again
        return found

    def _market(self, name: str) -> bytes | None:
        """As it is now. If that is newer than the bursts that were taken, another revaluation follows."""
        key = market_key(market_id(self.lease.work.owner, name))
        document, put_at, revision = self.lease.store.binary.hmget(key, "document", "put_at", "revision")
        if document:
            self._editions[name] = [int(put_at) / 1000, int(revision)]
        return document or None

    def _page(self, page: int) -> list[list[Json]]:
        """Its positions' terms, and their last valuations."""
        if page not in self._pages:
            self._pages[page] = list(map(unpacked, self._fields(f"positions.{page}", f"valuations.{page}")))
        return self._pages[page]

    def positions(self, numbers: list[int]) -> Iterator[tuple[Json, Json]]:
        """Each one's terms, and its last valuation."""
        for number in numbers:
            terms, valuations = self._page(number // PAGE)
            yield terms[number % PAGE], valuations[number % PAGE]

    def _first_cost(self, position: Json) -> float:
        with suppress(RefusedError):  # which its valuation will report
            is_following = "origin" in position
            request = self._following.holding(position).request if is_following else position["in_years"]
            return plan(read_request(request)).seconds
        return 0.0

    def shares(self) -> list[list[int]]:
        """The positions in runs of about equal cost, by what each took last time."""
        costs = [
            before.get("result", {}).get("seconds", 0.0) if before else self._first_cost(terms)
            for terms, before in self.positions(self.numbers)
        ]
        shares: list[list[int]] = [[]]
        seconds, each = 0.0, max(SHARE_SECONDS, sum(costs) / AT_ONCE)
        for number, cost in zip(self.numbers, costs, strict=True):
            if seconds > each:
                shares, seconds = [*shares, []], 0.0
            shares[-1].append(number)
            seconds += cost
        return shares

    def _caught_up(self, position: Json, before: Json) -> CaughtUp:
        bars = [self.bars.get(symbol) for symbol in position["symbols"]]
        if "origin" in position:
            return self._following.caught_up(position, before, bars, self.moment)
        passings, valued_at = Passings(*position.get("passings", ())), position.get("valued_at")
        holding = Holding(position["in_years"], self.since, position["counts_days"], passings, valued_at)
        state = PathState(**before["state"]) if before else holding.first_state()
        holding.remember(state, bars, self.moment)
        return CaughtUp(holding, state)

    def _request(self, position: Json, caught_up: CaughtUp) -> Json:
        """Raises `RefusedError` if the position has no price."""
        if caught_up.refusal:
            raise caught_up.refusal
        aged = caught_up.holding.request_at(caught_up.state, self.moment)
        return aged | {"greeks": [*aged.get("greeks", []), *["delta"] * bool(position["symbols"])]}

    def _shared(self, followers: dict[int, tuple[Json, CaughtUp]], control: LeasedControl) -> dict[int, Result]:
        """The results of the Europeans on one market, which are priced together."""
        from workers.batches.requests import shared_results  # polars is slow to import, and must not be before a fork

        requests = {}
        for number, (position, caught_up) in followers.items():
            with suppress(RefusedError):
                requests[number] = self._request(position, caught_up)
        return shared_results(requests, control, self.lease.store.settings.max_seconds)

    def value(
        self, position: Json, caught_up: CaughtUp, shared: Result | None, control: LeasedControl
    ) -> tuple[Json, Line]:
        holding, state, followed, _ = caught_up

        def chosen() -> Plan:
            return plan(read_request(self._request(position, caught_up)), self.lease.store.settings.max_seconds)

        outcome = shared or Entry(control).outcome(chosen)
        valued: Json = {"state": asdict(state), "priced_at": datetime.fromtimestamp(self.moment, UTC)}
        valued |= {"followed": followed} if followed else {}
        next_event = holding.next_event(self.moment)
        if isinstance(outcome, Problem):
            return valued | {"problem": outcome}, Line(None, 0.0, {}, next_event)
        outcome.warnings += dict.fromkeys(holding.warnings)
        quantity, delta = position["quantity"], defaultdict[str, float](float)
        for symbol, slope in zip(position["symbols"], np.ravel(outcome.greeks.get("delta", [])).tolist(), strict=False):
            delta[symbol] += quantity * slope
        line = Line(quantity * outcome.price + 0.0, abs(quantity) * outcome.error, delta, next_event)
        return valued | {"value": line.value, "result": outcome.model_dump()}, line

    def values(self, numbers: list[int]) -> list[tuple[int, Json, Line]]:
        control = LeasedControl(self.lease)
        control.is_silent, ready, found = True, {}, []
        for number, (position, before) in zip(numbers, self.positions(numbers), strict=True):
            control.report()
            ready[number] = position, self._caught_up(position, before)
        followers = {number: entry for number, entry in ready.items() if entry[1].followed}
        shared = self._shared(followers, control) if len(followers) > 1 else {}
        for number, entry in ready.items():
            control.report()
            found.append((number, *self.value(*entry, shared.get(number), control)))
        return found

    def _totals(self, lines: list[Line], revision: int) -> Json:
        values, delta = [line.value for line in lines if line.value is not None], defaultdict[str, float](float)
        for line in lines:
            for symbol, slope in line.delta.items():
                delta[symbol] += slope
        return {
            "revision": revision,
            "time": datetime.fromtimestamp(self.moment, UTC),
            "value": math.fsum(values),
            "error": math.fsum(line.error for line in lines) + EPSILON * math.fsum(map(abs, values)),
            "unpriced": len(lines) - len(values),
            "delta": delta,
        }

    def _changed_pages(self, found: list[tuple[int, Json, Line]]) -> dict[str, bytes]:
        for number, valued, _ in found:
            self._page(number // PAGE)[1][number % PAGE] = valued
        return {f"valuations.{page}": packed(self._page(page)[1]) for page in {entry[0] // PAGE for entry in found}}

    def outcome(self, found: list[tuple[int, Json, Line]]) -> Outcome:
        in_order = sorted(found, key=lambda entry: entry[0])
        lines = list((dict(enumerate(self.lines)) | {number: Line(*line) for number, _, line in in_order}).values())
        last, latest = self.lease.store.binary.hmget(self.key, "revision", "latest")
        totals = self._totals(lines, revision := int(last or 0) + 1)
        first = max(revision - self.lease.store.settings.book_history_length + 1, 1)
        fields = {
            "lines": packed(lines),
            "latest": to_json(totals),
            "revision": b"%d" % revision,
            "first": b"%d" % first,
        }
        book = {"bursts": self.taken.bursts, "burst_bytes": self.taken.size}
        book["entries"] = revision - history.start_for(first) + 1
        if due := min((line.next_event for line in lines if line.next_event), default=None):
            book["due"] = math.ceil(1000 * due) + 1
        results = (valued["result"] for _, valued, _ in found if "result" in valued)
        priced = (PricingTally(one["method"], 1, one["seconds"], int(not one["converged"])) for one in results)
        entry = history.entry_of(totals, from_json(latest) if latest else None)
        return Outcome(entry, book=book, book_fields=fields | self._changed_pages(found), priced=by_method(priced))


def run_book(lease: Lease) -> Outcome:
    migrate_book(lease, lease.work.payload)
    revaluation = _Revaluation(lease, lease.work.payload)
    parts = lease.store.binary.hscan_iter(parts_key(lease.work.id), count=1)
    done = [entry for _, data in parts for entry in unpacked(data)]
    if len({number for number, _, _ in done}) == len(revaluation.numbers):
        return revaluation.outcome(done)
    if lease.peers > 1 and len(shares := revaluation.shares()) > 1:
        raise SplitError([Part(str(share[0]), "positions", to_json(share).decode(), 0.0) for share in shares])
    return revaluation.outcome(revaluation.values(revaluation.numbers))


def run_positions(lease: Lease) -> Outcome:
    return Outcome(packed(_Revaluation(lease, lease.work.parent_payload).values(from_json(lease.work.payload))))


HANDLERS = {"book": run_book, "positions": run_positions}
