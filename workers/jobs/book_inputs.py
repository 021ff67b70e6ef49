"""Holdings and quotes, made ready for the store. It is the costly half of taking them in, and needs no connection."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from pydantic_core import to_json

from schemas.books import Holdings, MarketQuote
from schemas.problem import RefusedError
from schemas.times import DATE_LENGTH
from workers.books.passings import passings_of
from workers.jobs.book_records import new_record
from workers.jobs.identity import digest
from workers.jobs.queues import queue_for
from workers.jobs.scripts import SYMBOLS_AT_ONCE
from workers.pricers.choice import plan

Json = dict[str, Any]


class NewBook(NamedTuple):
    """A book that is ready to be stored."""

    fields: dict[str, bytes]
    queue: str
    channels: list[bytes]  # of its symbols, in JSON lists of as many as one script takes
    symbols: int


def channel_of(owner: str, symbol: str) -> str:
    """What stands for a symbol in the store's keys."""
    return digest("symbol", owner, symbol)


def _in_lots(entries: Sequence[Any]) -> list[bytes]:
    return [to_json(entries[first : first + SYMBOLS_AT_ONCE]) for first in range(0, len(entries), SYMBOLS_AT_ONCE)]


def _cost(holdings: Holdings, most_seconds: float) -> float:
    """Raises `RefusedError` for a position that no method can price."""
    seconds = 0.0
    for number, position in enumerate(holdings.positions):
        try:
            seconds += plan(position.request, most_seconds).seconds_with_greeks
        except RefusedError as refusal:
            fault = refusal.problem.errors[0]
            raise RefusedError(f"positions.{number}.request.{fault.field}", fault.message) from None
    return seconds


def new_book(holdings: Holdings, given: Sequence[Json], owner: str, most_seconds: float) -> NewBook:
    """`given` is each position as it was sent."""
    queue, positions = queue_for(_cost(holdings, most_seconds)), []
    for position, sent in zip(holdings.positions, given, strict=True):
        maturity = sent["request"]["option"].get("maturity")
        terms = {
            **position.model_dump(exclude={"request"}),
            "request": sent["request"],
            "in_years": position.request.model_dump(exclude_unset=True, exclude={"valuation_date"}),
            "counts_days": isinstance(maturity, str) and len(maturity) == DATE_LENGTH,
            "passings": passings_of(sent["request"], position.request.clock),
        }
        positions.append(terms)
    symbols = dict.fromkeys(symbol for position in holdings.positions for symbol in position.symbols)
    channels = _in_lots([channel_of(owner, symbol) for symbol in symbols])
    return NewBook(new_record(positions, [{}] * len(positions)), queue, channels, len(symbols))


def bars_of(quotes: Sequence[MarketQuote], owner: str) -> list[bytes]:
    """In JSON lists of as many as one script takes: each symbol's channel, its name, and its bar as JSON text.

    A bar is the symbol, its last, highest and lowest spot, and the last volatility that was given.
    """
    bars: dict[str, list[Any]] = {}
    for quote in quotes:
        _, high, low, volatility = bars.get(quote.symbol, (None, quote.spot, quote.spot, None))
        latest = volatility if quote.volatility is None else quote.volatility
        bars[quote.symbol] = [quote.spot, max(high, quote.spot), min(low, quote.spot), latest]
    return _in_lots([(channel_of(owner, name), name, to_json([name, *bar]).decode()) for name, bar in bars.items()])
