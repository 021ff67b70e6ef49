"""A batch as queued work: each time slice on a block is a part, and may leave further parts behind it.

The hash `sg:batch:ID` holds the `outline`, each block's `cells.N` and `requests.N`, and the results as `piece.K`,
numbered as they finish; `pieces-of.N` lists a block's, and `block-of.K` names a piece's. Each market that
the rows name is there once, as it was when the batch was sent, under `market_field` of its name.
"""

from typing import TYPE_CHECKING, Any

from pydantic_core import from_json, to_json

from workers.jobs.identity import digest
from workers.jobs.lease import Lease, LeasedControl, LostError, Outcome, Part, SplitError
from workers.jobs.records import PricingTally
from workers.jobs.scripts import batch_key
from workers.markets.given import ANY_NAME
from workers.markets.references import Markets

if TYPE_CHECKING:
    import polars as pl  # loaded by the first batch: it is slow to import, and must not be before a fork


def market_field(name: str) -> str:
    return f"market.{digest(name)}"


def _markets(lease: Lease, batch: str) -> Markets:
    def fetch(name: str) -> bytes | None:
        own, for_any = lease.store.binary.hmget(batch_key(batch), market_field(name), market_field(ANY_NAME))
        return own or for_any or None

    return Markets(fetch)


def _part(block: int, rows: list[int] | None, size: int, total: int) -> Part:
    slot = f"{block}.{rows[0]}.{len(rows)}" if rows else str(block)
    return Part(slot, "rows", to_json({"block": block, "rows": rows}).decode(), size / total)


def stored_frame(lease: Lease, batch: str, field: str) -> "pl.DataFrame":
    from workers.batches.frames import unpacked

    if (data := lease.store.binary.hget(batch_key(batch), field)) is None:
        raise LostError
    return unpacked(data)


def _unfinished(lease: Lease, summary: dict[str, Any]) -> list[Part]:
    """Every block at first; after workers on other code take over, only the rows that have no result."""
    batch, parts, first = lease.work.id, [], 1
    listed = lease.store.redis.hmget(batch_key(batch), [f"pieces-of.{n}" for n in range(len(summary["blocks"]))])
    for block, (size, pieces) in enumerate(zip(summary["blocks"], listed, strict=True)):
        done = {row for piece in (pieces or "").split() for row in stored_frame(lease, batch, f"piece.{piece}")["row"]}
        if left := size - len(done):
            rows = [row for row in range(first, first + size) if row not in done] if done else None
            parts.append(_part(block, rows, left, summary["rows"]))
        first += size
    return parts


def _with_totals(lease: Lease, result: dict[str, Any]) -> dict[str, Any]:
    from workers.batches.positions import totals_of

    count = int(lease.store.redis.hget(batch_key(lease.work.id), "pieces") or 0)
    totals, warnings = totals_of(stored_frame(lease, lease.work.id, f"piece.{number}") for number in range(count))
    return result | {"warnings": [*result["warnings"], *warnings], "totals": totals}


def run_batch(lease: Lease) -> Outcome:
    summary, key = from_json(lease.work.payload), batch_key(lease.work.id)
    done, failed, unconverged = (int(n or 0) for n in lease.store.redis.hmget(key, "done", "failed", "unconverged"))
    if done < summary["rows"]:
        raise SplitError(_unfinished(lease, summary))
    counts = {"rows": done, "priced": done - failed, "failed": failed, "unconverged": unconverged}
    result = {**counts, "warnings": summary["warnings"], "results": f"/v1/jobs/{lease.work.id}/results"}
    return Outcome(to_json(_with_totals(lease, result) if summary.get("has_positions") else result))


def run_rows(lease: Lease) -> Outcome:
    from workers.batches.frames import by_method, packed
    from workers.batches.time_slices import work_on

    share, total = from_json(lease.work.payload), from_json(lease.work.parent_payload)["rows"]
    block = stored_frame(lease, str(lease.work.parent), f"requests.{share['block']}")
    markets, most_seconds = _markets(lease, str(lease.work.parent)), lease.store.settings.max_seconds
    results, shares = work_on(block, share["rows"], LeasedControl(lease), most_seconds, markets)
    tally = {
        "block": share["block"],
        "done": results.height,
        "failed": results["price"].null_count(),
        "unconverged": int((~results["converged"]).sum()),
        "weight": results.height / total,
    }
    more = [_part(share["block"], rows, len(rows), total) for rows in shares]
    return Outcome(
        packed(results), rows=tally, priced=[PricingTally(*counts) for counts in by_method(results)], more=more
    )


HANDLERS = {"batch": run_batch, "rows": run_rows}
