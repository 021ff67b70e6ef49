"""Holdings and quotes, made ready for the store. It is the costly half of taking them in, and needs no connection."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from pydantic_core import to_json

from schemas.books import Holdings, MarketQuote, read_holdings
from schemas.limits import MAX_POSITIONS
from schemas.problem import RefusedError
from schemas.request import PriceRequest
from workers.books.following import outline_of
from workers.books.passings import passings_of
from workers.jobs.book_records import new_record, packed
from workers.jobs.identity import digest
from workers.jobs.markets import market_id
from workers.jobs.queues import queue_for
from workers.jobs.scripts import SYMBOLS_AT_ONCE
from workers.markets.references import MARKET, Markets, counts_days, named_by, names_in, names_market
from workers.pricers.choice import plan

Json = dict[str, Any]


class NewBook(NamedTuple):
    """A book that is ready to be stored."""

    fields: dict[str, bytes]
    queue: str
    channels: list[bytes]  # of its symbols and markets, in JSON lists of as many as one script takes
    symbols: int


def channel_of(owner: str, symbol: str) -> str:
    """What stands for a symbol in the store's keys."""
    return digest("symbol", owner, symbol)


def _in_lots(entries: Sequence[Any]) -> list[bytes]:
    return [to_json(entries[first : first + SYMBOLS_AT_ONCE]) for first in range(0, len(entries), SYMBOLS_AT_ONCE)]


def _at_fault(number: int, refusal: RefusedError) -> RefusedError:
    fault = refusal.problem.errors[0]
    return RefusedError(f"positions.{number}.request.{fault.field}", fault.message)


def requests_in(document: Any) -> list[Any]:
    """Each position's, of a book that is not yet validated."""
    positions = document.get("positions") if isinstance(document, dict) else None
    listed = positions if isinstance(positions, list) and len(positions) <= MAX_POSITIONS else []
    return [position.get("request") if isinstance(position, dict) else None for position in listed]


def holdings_on(markets: Markets, document: Any) -> Holdings:
    """A position on markets that gives no symbols follows their names."""
    positions = []
    for number, request in enumerate(requests := requests_in(document)):
        positions.append(document["positions"][number])
        try:
            if names_market(request):
                symbols = {"symbols": names_in(request["model"][MARKET])}
                positions[-1] = symbols | positions[-1] | {"request": markets.resolved(request)}
        except RefusedError as refusal:
            raise _at_fault(number, refusal) from None
    return read_holdings(document | {"positions": positions} if requests else document)


def _in_years(request: PriceRequest) -> Json:
    return request.model_dump(exclude_unset=True, exclude={"valuation_date"})


def _cost(holdings: Holdings, most_seconds: float) -> float:
    """Raises `RefusedError` for a position that no method can price."""
    seconds = 0.0
    for number, position in enumerate(holdings.positions):
        try:
            seconds += plan(position.request, most_seconds).seconds_with_greeks
        except RefusedError as refusal:
            raise _at_fault(number, refusal) from None
    return seconds


def new_book(holdings: Holdings, given: Sequence[Json], owner: str, most_seconds: float) -> NewBook:
    """`given` is each position as it was sent."""
    queue, positions = queue_for(_cost(holdings, most_seconds)), []
    followers: dict[str, list[int]] = {}
    for number, (position, sent) in enumerate(zip(holdings.positions, given, strict=True)):
        request, names = position.request, named_by([sent["request"]])
        terms = {
            **position.model_dump(exclude={"request"}),
            "request": sent["request"],
            "in_years": outline_of(request) if names else _in_years(request),
            "counts_days": counts_days(sent["request"]),
            "passings": passings_of(sent["request"], request.clock),
        }
        positions.append(terms | {"origin" if names else "valued_at": request.valuation_date})
        for name in names:
            followers.setdefault(market_id(owner, name), []).append(number)
    symbols = dict.fromkeys(symbol for position in holdings.positions for symbol in position.symbols)
    channels = [*(channel_of(owner, symbol) for symbol in symbols), *followers]
    fields = new_record(positions, [{}] * len(positions)) | ({"markets": packed(followers)} if followers else {})
    return NewBook(fields, queue, _in_lots(channels), len(channels))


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
