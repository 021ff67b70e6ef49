"""Routes about the service itself."""

from http import HTTPStatus
from importlib.metadata import version

from fastapi import APIRouter, HTTPException, Request

from app.http.description import problems
from app.http.inputs import front_of
from schemas import limits
from schemas.result import Capabilities
from workers.jobs.queues import LONG
from workers.pricers.capabilities import capabilities
from workers.pricers.registry import PRICERS

VERSION = version("strikegrid")

router = APIRouter(tags=["service"])


@router.get("/v1/capabilities")
def read_capabilities(http: Request) -> Capabilities:
    """Which methods price which option under which model, and the limits in force."""
    fixed = {name.lower(): value for name, value in vars(limits).items() if name.isupper()}
    chosen = front_of(http).settings.model_dump().items()
    return Capabilities(
        version=VERSION,
        methods=list(dict.fromkeys(pricer.method for pricer in PRICERS)),
        prices=capabilities(),
        limits=fixed | {name: value for name, value in chosen if type(value) in (int, float) and name != "threads"},
    )


@router.get("/healthz")
async def liveness() -> dict[str, str]:
    """The front end is up."""
    return {"status": "ok"}


@router.get("/readyz", responses=problems(503))
async def readiness(http: Request) -> dict[str, str | int]:
    """The store answers and a worker is alive."""
    workers = sum(name.startswith(LONG) for name in await front_of(http).live_workers())
    if not workers:
        raise HTTPException(HTTPStatus.SERVICE_UNAVAILABLE, "no worker is alive")
    return {"status": "ready", "workers": workers}
