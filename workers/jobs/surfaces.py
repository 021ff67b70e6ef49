"""Surfaces and risk runs as queued work, and the record that keeps a surface."""

from collections.abc import Callable
from functools import lru_cache
from http import HTTPStatus

from pydantic_core import from_json

from schemas.problem import RefusedError
from schemas.surface_request import read_surface_request
from schemas.surfaces import RiskRequest
from workers.jobs.identity import digest
from workers.jobs.lease import Lease, LeasedControl, Outcome
from workers.pricers.dynamic_programming.documents import FORMAT, document_of, surface_from
from workers.pricers.dynamic_programming.risk import run_risk
from workers.pricers.dynamic_programming.surfaces import FittedSurface, fit_surface

REMEMBERED = 4  # surfaces that a process keeps decoded, since a client tends to ask one many times
_decoded = lru_cache(REMEMBERED)(surface_from)


def surface_key(surface_id: str) -> str:
    return f"sg:surface:{surface_id}"


def opened(record: dict[str, str], owner: str) -> FittedSurface:
    """The surface in a stored record. Another owner's is as unknown as one that never was."""
    if record.get("owner") != owner:
        raise RefusedError("id", "no such surface; it may have expired", status=HTTPStatus.NOT_FOUND)
    if record["format"] != str(FORMAT):
        raise RefusedError("id", "another version stored this surface; fit it again", status=HTTPStatus.NOT_FOUND)
    return _decoded(record["document"])


def run_surface(lease: Lease) -> Outcome:
    work, store = lease.work, lease.store
    surface_id = digest("surface", work.id)  # a second attempt overwrites the first one's
    result, fitted = fit_surface(read_surface_request(from_json(work.payload)), LeasedControl(lease), surface_id)
    key, record = surface_key(surface_id), {"format": FORMAT, "owner": work.owner, "document": document_of(fitted)}
    store.redis.pipeline().hset(key, mapping=record).expire(key, store.settings.surface_retention_seconds).execute()
    return Outcome(result.model_dump_json())


def run_position(lease: Lease) -> Outcome:
    asked = from_json(lease.work.payload)
    fitted = opened(lease.store.redis.hgetall(surface_key(asked["surface"])), lease.work.owner)
    result = run_risk(fitted, RiskRequest.model_validate(asked["run"]), LeasedControl(lease), asked["surface"])
    return Outcome(result.model_dump_json())


HANDLERS: dict[str, Callable[[Lease], Outcome]] = {"surface": run_surface, "risk": run_position}
