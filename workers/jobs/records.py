"""From stored records to what a client is shown."""

from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any, NamedTuple

from pydantic_core import from_json

from schemas.problem import Problem
from schemas.result import ENDED, Job, Result


class Snapshot(NamedTuple):
    """A job's record at one revision. A result may be megabytes, so it is read only for `job` and `result`."""

    id: str
    record: dict[str, str]

    @property
    def revision(self) -> int:
        """It rises with every change."""
        return int(self.record["revision"])

    @property
    def kind(self) -> str:
        return self.record["kind"]

    @property
    def status(self) -> str:
        return self.record["status"]

    @property
    def has_ended(self) -> bool:
        return self.status in ENDED

    @property
    def size(self) -> int:
        return len(self.record.get("result", ""))

    @property
    def problem(self) -> Problem | None:
        return Problem.model_validate_json(self.record["problem"]) if "problem" in self.record else None

    def result(self) -> dict[str, Any] | None:
        stored = self.record.get("result")
        return result_for(stored, self.record.get("label"), cached="cached" in self.record) if stored else None

    def job(self) -> Job:
        record, estimate = self.record, self.record.get("estimate")
        return Job.model_validate(
            {
                "id": self.id,
                "kind": self.kind,
                "status": self.status,
                "progress": min(float(record["progress"]), 1.0),
                "estimate": from_json(estimate) if estimate and self.status == "running" else None,
                "result": self.result(),
                "problem": self.problem,
                "created_at": _moment(record["created_at"]),
                "finished_at": _moment(record.get("finished_at")),
            }
        )


class PricingTally(NamedTuple):
    """Prices by one method, for the metrics."""

    method: str
    prices: int
    seconds: float
    unconverged: int


def tally_of(result: Result) -> PricingTally:
    return PricingTally(result.method, 1, result.seconds, int(not result.converged))


def by_method(tallies: Iterable[PricingTally]) -> list[PricingTally]:
    """Added up, so that the store has one entry to count for each method."""
    sums: dict[str, PricingTally] = {}
    for method, prices, seconds, unconverged in tallies:
        _, *before = sums.get(method, PricingTally(method, 0, 0.0, 0))
        sums[method] = PricingTally._make([method, before[0] + prices, before[1] + seconds, before[2] + unconverged])
    return list(sums.values())


def result_for(stored: str | bytes, label: str | None, *, cached: bool) -> dict[str, Any]:
    """A result that several clients may share, as this one's."""
    result: dict[str, Any] = from_json(stored)
    if "cached" in result:
        result.update(label=label, cached=cached)
    return result


def _moment(milliseconds: str | None) -> datetime | None:
    return datetime.fromtimestamp(int(milliseconds) / 1000, UTC) if milliseconds else None
