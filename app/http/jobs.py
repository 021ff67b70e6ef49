"""Routes that follow or cancel a job."""

from http import HTTPStatus
from typing import Annotated

from fastapi import APIRouter, Header, Query, Request, Response

from app.http import events
from app.http.description import problems
from app.http.inputs import JobId, Wait, front_of, owner_of, patience_of
from app.http.job_events import EventPosition, job_events
from app.http.replies import etag_of, job_reply
from schemas.result import Job

Forget = Annotated[bool, Query(description="Also delete the job, with its rows or the surface that it fitted.")]

router = APIRouter(prefix="/v1/jobs", tags=["jobs"], responses=problems(404, 422, 503))


@router.get("/{id}", response_model=Job, responses={304: {"description": "Unchanged since that ETag"}})
async def read_job(
    http: Request, id: JobId, wait: Wait = 0, if_none_match: Annotated[str | None, Header()] = None
) -> Response:
    """The job as it stands."""
    with patience_of(http, wait) as patience:
        snapshot = await front_of(http).read(id, owner_of(http), patience)
    known = {tag.strip().removeprefix("W/") for tag in (if_none_match or "").split(",")}
    if known & {etag_of(snapshot), "*"}:
        return Response(status_code=HTTPStatus.NOT_MODIFIED, headers={"ETag": etag_of(snapshot)})
    return await job_reply(http, snapshot)


@router.delete("/{id}", response_model=Job)
async def cancel_job(http: Request, id: JobId, forget: Forget = False) -> Response:
    """Cancel the job, and return it. One that has ended stays as it is, unless `forget` deletes it."""
    return await job_reply(http, await front_of(http).cancel(id, owner_of(http), forget=forget))


@router.get(
    "/{id}/events",
    response_class=Response,
    responses={**events.DESCRIPTION, 204: {"description": "The client has seen the last event"}},
)
async def follow_job(http: Request, id: JobId, last_event_id: Annotated[str | None, Header()] = None) -> Response:
    """Events `progress`, then one of `done`, `failed` and `cancelled`, each with the job. A batch adds `rows`."""
    snapshot, seen = await front_of(http).read(id, owner_of(http)), EventPosition.after(last_event_id)
    if snapshot.has_ended and seen.revision == snapshot.revision:
        return Response(status_code=HTTPStatus.NO_CONTENT)  # which stops a browser from reconnecting
    return events.EventStream(job_events(http, id, seen))
