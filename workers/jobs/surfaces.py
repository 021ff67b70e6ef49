"""Surfaces and risk runs as queued work, and the record that keeps a surface."""

from collections.abc import Callable, Mapping
from http import HTTPStatus
from typing import Any

from pydantic_core import from_json, to_json

from schemas.calendar_order import Landmarks, landmarks_among, placed_events
from schemas.problem import RefusedError
from schemas.surface_request import SurfaceRequest, read_surface_request
from schemas.surfaces import RiskRequest
from schemas.times import read_moment
from workers.jobs.identity import surface_id_of
from workers.jobs.lease import Lease, LeasedControl, LostError, Outcome
from workers.jobs.scripts import surface_key
from workers.value_surfaces.documents import FORMAT, document_of, value_surface_from
from workers.value_surfaces.fitting import fit_value_surface
from workers.value_surfaces.risk import run_risk


def no_such_surface() -> RefusedError:
    return RefusedError("id", "no such surface; it may have expired", status=HTTPStatus.NOT_FOUND)


def check_record(record: Mapping[str, str | None], owner: str) -> None:
    """Another owner's surface is as unknown as one that never was."""
    if record.get("owner") != owner:
        raise no_such_surface()
    if record["format"] != str(FORMAT):
        raise RefusedError("id", "another version stored this surface; fit it again", status=HTTPStatus.NOT_FOUND)


def surface_payload(request: SurfaceRequest, given: dict[str, Any]) -> str:
    """The request in years, with the dates and timestamps that its option was given in."""
    landmarks = request.clock and landmarks_among(placed_events(given, request.clock))
    return to_json(request.model_dump() | {"landmarks": landmarks}).decode() if landmarks else request.model_dump_json()


def landmarks_of(text: str | None) -> Landmarks:
    return Landmarks((read_moment(moment), years) for moment, years in from_json(text or "[]"))


def run_surface(lease: Lease) -> Outcome:
    work, store, surface_id = lease.work, lease.store, surface_id_of(lease.work.id)
    landmarks = to_json((asked := from_json(work.payload)).pop("landmarks", []))
    result, fitted = fit_value_surface(read_surface_request(asked), LeasedControl(lease), surface_id)
    named = {"surface": surface_id, "format": FORMAT, "seconds": store.settings.surface_retention_seconds}
    if not store.on(work, "keep_surface", document_of(fitted), landmarks, **named)["held"]:
        raise LostError
    return Outcome(result.model_dump_json())


def run_position(lease: Lease) -> Outcome:
    asked = from_json(lease.work.payload)
    check_record(record := lease.store.redis.hgetall(surface_key(asked["surface"])), lease.work.owner)
    fitted = value_surface_from(record["document"])
    result = run_risk(fitted, RiskRequest.model_validate(asked["run"]), LeasedControl(lease), asked["surface"])
    return Outcome(result.model_dump_json())


HANDLERS: dict[str, Callable[[Lease], Outcome]] = {"surface": run_surface, "risk": run_position}
