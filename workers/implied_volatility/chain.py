"""Many quotes, of which a bad one spoils no other."""

import logging
from typing import Any

from schemas.implied_volatility import ImpliedVolatility, RefusedQuote, read_quote
from schemas.limits import MAX_LABEL_LENGTH
from schemas.problem import RefusedError, problem
from workers.implied_volatility.inversion import Inversion
from workers.markets.references import NO_MARKETS, Markets
from workers.pricers.control import Control

FAIR_SHARES = 4  # a quote may take this many times an even share of the time that is left
Entry = Inversion | RefusedQuote
log = logging.getLogger(__name__)


def read_entry(data: Any, markets: Markets = NO_MARKETS) -> Entry:
    try:
        return Inversion(read_quote(markets.resolved_quote(data)))
    except RefusedError as refusal:
        label = data.get("label") if isinstance(data, dict) else None
        text = label[:MAX_LABEL_LENGTH].encode(errors="replace").decode() if isinstance(label, str) else None
        return RefusedQuote(label=text, problem=refusal.problem)


def seconds_of(entries: list[Entry]) -> float:
    return sum(entry.seconds for entry in entries if isinstance(entry, Inversion))


def _answer(entry: Entry, control: Control, budget: float) -> ImpliedVolatility | RefusedQuote:
    if isinstance(entry, RefusedQuote):
        return entry
    try:
        return entry.solve(control, budget)
    except RefusedError as refusal:
        return RefusedQuote(label=entry.quote.label, problem=refusal.problem)
    except (ArithmeticError, ValueError):
        log.exception("a quote failed")
        return RefusedQuote(label=entry.quote.label, problem=problem(500, "this quote failed on a fault of ours"))


def solve_chain(entries: list[Entry], control: Control, budget: float) -> list[ImpliedVolatility | RefusedQuote]:
    """In order, within `budget` seconds in all."""
    answers = []
    for done, entry in enumerate(entries):
        control.progress = done / len(entries)
        control.report()
        share = min(FAIR_SHARES / (len(entries) - done), 1.0)
        answers.append(_answer(entry, control, share * (budget - control.elapsed())))
    return answers
