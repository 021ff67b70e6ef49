"""Routes about the service itself."""

from http import HTTPStatus
from importlib.metadata import version

from fastapi import APIRouter, HTTPException, Request

from app.http.description import problems
from app.http.inputs import front_of
from schemas import limits
from schemas.calibration import FITTED_MODELS
from schemas.result import Capabilities
from workers.jobs.health import State
from workers.pricers.capabilities import capabilities
from workers.pricers.registry import PRICERS
from workers.settings import MEGABYTE

VERSION = version("strikegrid")

router = APIRouter(tags=["service"])


@router.get("/v1/capabilities")
def read_capabilities(http: Request) -> Capabilities:
    """Which methods price which option under which model, and the limits in force."""
    fixed = {name.lower(): value for name, value in vars(limits).items() if name.isupper()}
    settings = front_of(http).settings
    chosen = settings.model_dump() | ({"store_mb_per_key": settings.quota // MEGABYTE} if settings.quota else {})
    return Capabilities(
        version=VERSION,
        methods=list(dict.fromkeys(pricer.method for pricer in PRICERS)),
        prices=capabilities(),
        calibrations=list(FITTED_MODELS),
        limits=fixed
        | {name: value for name, value in chosen.items() if type(value) in (int, float) and name != "threads"},
    )


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz")
async def liveness() -> dict[str, str]:
    """The front end is up."""
    return {"status": "ok"}


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz", responses=problems(503))
async def readiness(http: Request) -> dict[str, str | int]:
    """The store takes writes from this front end, and a worker is taking work."""
    health = front_of(http).health
    if (state := await health.check()) != State.UP:
        raise HTTPException(HTTPStatus.SERVICE_UNAVAILABLE, f"the store is {state}")
    if not health.workers:
        raise HTTPException(HTTPStatus.SERVICE_UNAVAILABLE, "no worker is alive")
    return {"status": "ready", "workers": health.workers}
