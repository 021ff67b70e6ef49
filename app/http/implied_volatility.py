"""The route that turns quoted prices into volatilities."""

from http import HTTPStatus
from typing import Any

from fastapi import APIRouter, Request, Response
from pydantic_core import to_json

from app.http.bodies import body_of
from app.http.description import json_body, problems, reference
from app.http.inputs import Wait, front_of, owner_of, patience_of
from app.http.market_reading import Documents, markets_for, on_markets
from app.http.offloading import ON_A_THREAD, by_size, on_thread, validated
from app.http.prices import DEFAULT_WAIT
from app.http.replies import job_reply, json_reply, problem_reply
from schemas.documents import read_json
from schemas.implied_volatility import ImpliedVolatility, Quote, RefusedQuote, check_chain, read_quote
from schemas.limits import MAX_QUOTES
from schemas.result import Job
from workers.implied_volatility.chain import Entry, read_entry, seconds_of, solve_chain
from workers.implied_volatility.inversion import Inversion
from workers.jobs.front import Submission
from workers.jobs.implied_volatility import KIND, payload_of
from workers.jobs.queues import LONG, queue_for
from workers.jobs.records import Snapshot
from workers.pricers.control import Control

IN_PLACE_SECONDS = 0.03  # on a thread
MOST_QUOTES_READ = 100  # a longer chain goes to a worker unread


def _quote(strike: float, price: float, exercise: str = "european", **model: Any) -> dict[str, Any]:
    option = {"type": "vanilla", "right": "put", "strike": strike, "maturity": 0.5, "exercise": exercise}
    return {"option": option, "model": {"type": "black_scholes", "spot": 100, "rate": 0.03, **model}, "price": price}


EXAMPLES = {
    "European put": _quote(100, 6.2),
    "American put with a dividend": _quote(100, 6.9, "american", dividends=[{"time": 0.4, "amount": 1}]),
    "chain": [_quote(strike, price) for strike, price in ((90, 2.9), (100, 6.2), (110, 11.8))],
}
CHAIN = {"type": "array", "items": reference(Quote), "maxItems": MAX_QUOTES}
WAITING = {"model": Job, "description": "Not done within `wait`. A chain's job has its list under `result.results`."}

router = APIRouter(prefix="/v1", tags=["implied volatility"], responses=problems(413, 422, 503))


def _answer_or_submission(body: bytes, documents: Documents, owner: str, budget: float) -> Any:
    """Quotes of small, bounded cost are solved here."""
    document, queue, label = read_json(body), LONG, None
    is_chain = isinstance(document, list)
    if is_chain:
        check_chain(document)
    markets = markets_for(document if is_chain else [document], documents)
    if not is_chain or len(document) <= MOST_QUOTES_READ:
        single = None if is_chain else Inversion(read_quote(markets.resolved_quote(document)))
        entries: list[Entry] = [single] if single else [read_entry(quote, markets) for quote in document]
        seconds = seconds_of(entries)
        if seconds < IN_PLACE_SECONDS and all(
            isinstance(one, RefusedQuote) or one.chosen.is_bounded for one in entries
        ):
            return single.solve(Control(), budget) if single else solve_chain(entries, Control(), budget)
        queue, label = queue_for(seconds), single.quote.label if single else None
    return Submission(kind=KIND, payload=payload_of(document, documents), owner=owner, queue=queue, label=label)


def _answer_json(done: Snapshot) -> bytes:
    result = done.result() or {}
    return to_json(result.get("results", result))


@router.post(
    "/implied-volatility",
    response_model=ImpliedVolatility | list[ImpliedVolatility | RefusedQuote],
    response_description="The volatility; for a chain, a volatility or a problem for each quote, in order.",
    responses={202: WAITING},
    openapi_extra=json_body({"oneOf": [reference(Quote), CHAIN]}, EXAMPLES),
)
async def implied_volatility(http: Request, wait: Wait = DEFAULT_WAIT) -> Response:
    """The Black-Scholes volatility that gives a quoted price, for one quote or a list. Where two do, the lower."""
    front = front_of(http)
    async with body_of(http) as body:
        # Even the smallest is solved on a thread, since it may take tens of milliseconds.
        place = on_thread if len(body) < ON_A_THREAD else validated
        found = await on_markets(
            http, _answer_or_submission, body, owner_of(http), front.settings.max_seconds, place=place
        )
    if not isinstance(found, Submission):
        return json_reply(found)
    with patience_of(http, wait) as patience:
        answer = await front.answer(found, patience)
    assert not isinstance(answer, bytes)  # nothing here is cached
    if answer.problem:
        return problem_reply(answer.problem)
    if not answer.size:
        return await job_reply(http, answer, HTTPStatus.ACCEPTED)
    return json_reply(await by_size(http, answer.size, _answer_json, answer))
