"""Pricing and calibrating by a server, for `--server`."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from http import HTTPStatus
from typing import IO, Any

import httpx
from pydantic import ValidationError
from pydantic_core import to_json

from app.commands.display import Download, FittedChain, PricedBatch, Show
from schemas.calibration import Calibration
from schemas.documents import read_json
from schemas.problem import Problem, RefusedError
from schemas.result import ENDED, Job, Result
from workers.markets.given import PARAMETER, first_from, with_default_market
from workers.markets.references import Markets, named_by

KEY_VARIABLE = "STRIKEGRID_API_KEY"
POLL_SECONDS = 0.5
TIMEOUT_SECONDS = 120.0


def _raise(found: Problem) -> None:
    if found.errors:
        raise RefusedError(found.errors[0].field, found.errors[0].message, *found.errors[1:], status=found.status)
    hint = f"; set {KEY_VARIABLE}" if found.status == HTTPStatus.UNAUTHORIZED else ""
    raise OSError(f"the server answered {found.status}: {found.detail}{hint}")


def _check(reply: httpx.Response) -> None:
    if not reply.is_success:
        _raise(Problem.model_validate_json(reply.read()))


@contextmanager
def connected(url: str) -> Iterator[httpx.Client]:
    headers = {"Authorization": f"Bearer {key}"} if (key := os.environ.get(KEY_VARIABLE)) else {}
    base = url if "://" in url else f"http://{url}"
    try:
        with httpx.Client(
            base_url=base, headers=headers, timeout=TIMEOUT_SECONDS, event_hooks={"response": [_check]}
        ) as client:
            yield client
    except (httpx.HTTPError, httpx.InvalidURL) as failure:
        raise OSError(f"cannot reach {url}: {failure}") from None
    except ValidationError:
        raise OSError(f"{url} does not answer like a Strikegrid server") from None


def follow(client: httpx.Client, accepted: httpx.Response, show: Show) -> Job:
    """Poll a job until it is done. Ctrl-C cancels it."""
    job = Job.model_validate_json(accepted.content)
    try:
        while job.status not in ENDED:
            show(job.progress, job.estimate)
            job = Job.model_validate_json(client.get(f"/v1/jobs/{job.id}", params={"wait": POLL_SECONDS}).content)
    except KeyboardInterrupt:
        client.delete(f"/v1/jobs/{job.id}")
        raise
    if job.problem:
        _raise(job.problem)
    if job.status == "cancelled":
        raise OSError("the job was cancelled")
    return job


def price(url: str, body: bytes, show: Show, given: Mapping[str, bytes]) -> Result:
    """A market that is given goes in the request itself, so that nothing on the server is replaced."""
    request, fetch = with_default_market(read_json(body), given) if given else None, first_from(given)
    if any(map(fetch, named_by([request]))):
        body = to_json(Markets(fetch, "give it too as --market NAME=FILE").resolved(request))
    with connected(url) as client:
        return Result.model_validate(follow(client, client.post("/v1/jobs", content=body), show).result)


def _done(
    url: str, route: str, file: IO[bytes], parameters: Mapping[str, str], show: Show, given: Mapping[str, bytes]
) -> tuple[dict[str, Any], Download]:
    """The result of a job on a file and the markets given with it, and the way to its rows."""
    file.seek(0)
    markets = {f"{PARAMETER}.{name}" if name else PARAMETER: document for name, document in given.items()}
    body: dict[str, Any] = {"files": {"file": ("batch", file), **markets}} if given else {"content": file}
    with connected(url) as client:
        job = follow(client, client.post(route, params=parameters, **body), show)

    def download(format: str) -> Iterator[bytes]:
        path = f"/v1/jobs/{job.id}/results?format={format}"
        with connected(url) as client, client.stream("GET", path, timeout=None) as reply:
            yield from reply.iter_bytes()

    return job.result or {}, download


def batch(
    url: str, file: IO[bytes], parameters: Mapping[str, str], show: Show, given: Mapping[str, bytes]
) -> PricedBatch:
    summary, download = _done(url, "/v1/batches", file, parameters, show, given)
    return PricedBatch(summary["rows"], summary["failed"], summary["warnings"], download, summary.get("totals"))


def calibration(url: str, file: IO[bytes], parameters: Mapping[str, str], show: Show) -> FittedChain:
    result, download = _done(url, "/v1/calibrations", file, parameters, show, {})
    return FittedChain(Calibration.model_validate(result), download)
