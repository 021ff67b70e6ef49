"""Questions to a stored value surface, as a helper process answers them."""

from typing import NamedTuple

from pydantic import TypeAdapter
from pydantic_core import to_json

from schemas.documents import read_json
from schemas.problem import RefusedError, validate
from schemas.surfaces import RiskRequest, ValuesRequest
from schemas.times import counting_by, read_moment
from workers.jobs.surfaces import landmarks_of
from workers.pricers.control import Control, OutOfTimeError
from workers.value_surfaces.documents import value_surface_from
from workers.value_surfaces.fitting import FittedValueSurface
from workers.value_surfaces.risk import check_risk

VALUES_SECONDS = 20.0  # that are spent on one request's points
REMEMBERED = 4  # surfaces that a process keeps decoded, since a client tends to ask one many times
_VALUES, _RISK = TypeAdapter(ValuesRequest), TypeAdapter(RiskRequest)
_decoded: dict[str, FittedValueSurface] = {}  # by id, the latest last


class NotDecodedError(Exception):
    """This process needs the surface's document."""


class StoredSurface(NamedTuple):
    """A surface that the caller is known to own."""

    id: str
    landmarks: str | None
    document: bytes | None = None

    def fitted(self) -> FittedValueSurface:
        found = value_surface_from(self.document) if self.document else _decoded.pop(self.id, None)
        if not found:
            raise NotDecodedError
        _decoded[self.id] = found
        if len(_decoded) > REMEMBERED:
            del _decoded[next(iter(_decoded))]
        return found


def values_json(stored: StoredSurface, body: bytes) -> bytes:
    fitted, given = stored.fitted(), read_json(body)
    with counting_by(fitted.request.clock):  # a point's time may be a date, which counts from the surface's own
        points = validate(_VALUES, given).points
    landmarks = landmarks_of(stored.landmarks)
    for number, sent in enumerate(given["points"]):
        if isinstance(sent["time"], str):
            years = landmarks.fitted(read_moment(sent["time"]), points[number].time)
            points[number] = points[number].model_copy(update={"time": years})
    control = Control()
    control.deadline = VALUES_SECONDS
    try:
        return to_json({"values": fitted.answer(points, control)})
    except OutOfTimeError:
        raise RefusedError("points", f"take over {VALUES_SECONDS:g} s; send fewer, or times that are dates") from None


def risk_run(stored: StoredSurface, body: bytes) -> bytes:
    """The payload of a risk run's job."""
    fitted, run = stored.fitted(), validate(_RISK, read_json(body or b"{}"))
    check_risk(fitted, run)
    return to_json({"surface": stored.id, "run": run})
