"""Implied volatilities as queued work. A slow chain is cut into runs of quotes, which workers share."""

import json
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

from pydantic_core import from_json, to_json

from schemas.implied_volatility import read_quote
from workers.implied_volatility.chain import read_entry, seconds_of, solve_chain
from workers.implied_volatility.inversion import Inversion
from workers.jobs.lease import Lease, LeasedControl, Outcome, Part, SplitError
from workers.jobs.scripts import parts_key
from workers.markets.references import Markets

KIND, PART_KIND = "implied_volatility", "implied_volatility_part"
WORTH_SHARING = 0.5  # seconds
PARTS_PER_WORKER = 4


def payload_of(quotes: Any, documents: Mapping[str, bytes] | None) -> str:
    """One quote or a list. The markets that they name go beside them, once."""
    texts = {name: document.decode() for name, document in (documents or {}).items()}
    return json.dumps({"quotes": quotes, "markets": texts} if texts else quotes)


def _asked(payload: str) -> tuple[Any, Markets]:
    asked = json.loads(payload)
    if not (isinstance(asked, dict) and "markets" in asked):
        asked = {"quotes": asked, "markets": {}}
    return asked["quotes"], Markets({name: text.encode() for name, text in asked["markets"].items()}.get)


def _parts(quotes: list[Any], peers: int, budget: float) -> list[Part]:
    """Each has the share of the budget that lets all end within it."""
    count = min(len(quotes), PARTS_PER_WORKER * peers)
    cuts = [len(quotes) * k // count for k in range(count + 1)]
    each = budget * min(peers / count, 1.0)
    return [
        Part(str(start), PART_KIND, json.dumps({"quotes": quotes[start:end], "budget": each}), 1 / count)
        for start, end in pairwise(cuts)
    ]


def run_quotes(lease: Lease) -> Outcome:
    """A job's result is an object, so a chain's list is its `results`."""
    if parts := lease.store.redis.hgetall(parts_key(lease.work.id)):
        answers = [answer for start in sorted(parts, key=int) for answer in from_json(parts[start])]
        return Outcome(to_json({"results": answers}))
    (document, markets), control = _asked(lease.work.payload), LeasedControl(lease)
    budget = lease.store.settings.max_seconds
    if not isinstance(document, list):
        return Outcome(Inversion(read_quote(markets.resolved_quote(document))).solve(control, budget).model_dump_json())
    entries = [read_entry(quote, markets) for quote in document]
    if lease.peers > 1 and len(entries) > 1 and seconds_of(entries) >= WORTH_SHARING:
        raise SplitError(_parts(document, lease.peers, budget))
    return Outcome(to_json({"results": solve_chain(entries, control, budget)}))


def run_part(lease: Lease) -> Outcome:
    share, (_, markets) = json.loads(lease.work.payload), _asked(lease.work.parent_payload)
    entries = [read_entry(quote, markets) for quote in share["quotes"]]
    return Outcome(to_json(solve_chain(entries, LeasedControl(lease), share["budget"])))


HANDLERS = {KIND: run_quotes, PART_KIND: run_part}
