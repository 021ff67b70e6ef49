"""When two requests are the same one."""

import hashlib
import secrets
from functools import cache
from pathlib import Path

import kernels
import schemas
import workers
from kernels.cache_folder import digest_of_sources
from schemas.limits import MAX_SECONDS
from schemas.request import PriceRequest
from schemas.result import Result
from schemas.times import COUNTING

ID_BYTES = 16


@cache
def code_version() -> str:
    """Changes with any source file that can change a result."""
    return digest_of_sources(*(Path(package.__path__[0]) for package in (kernels, schemas, workers)))


def new_id() -> str:
    return secrets.token_hex(ID_BYTES)


def digest(*parts: str | bytes) -> str:
    """A key made of a client's text that holds none of it."""
    hashed = hashlib.blake2b(digest_size=ID_BYTES)
    for part in parts:
        data = part if isinstance(part, bytes) else part.encode(errors="surrogatepass")
        hashed.update(b"%d:" % len(data))
        hashed.update(data)
    return hashed.hexdigest()


def surface_id_of(job_id: str) -> str:
    """Of the surface that this job fits. A second attempt overwrites the first one's."""
    return digest("surface", job_id)


def cache_key(request: PriceRequest, owner: str) -> str:
    """With the owner in it, `cached` tells no one about another desk's trades."""
    canonical = request.model_dump_json(exclude={"label", "max_seconds", "valuation_date", *COUNTING})
    return digest(code_version(), owner, canonical, str(request.valuation_date is None))


def budget_answered(request: PriceRequest, result: Result) -> float:
    """The largest budget that a result may stand in for: more time might mend one that fell short."""
    return MAX_SECONDS if result.converged and not (request.greeks and result.warnings) else request.max_seconds
