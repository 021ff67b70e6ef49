"""Tables that go back as downloads, sent as they are written."""

from collections.abc import AsyncIterator, Iterator
from typing import Annotated, Any, Literal

from fastapi import Query, Request, Response
from fastapi.responses import StreamingResponse

from app.http.offloading import on_thread
from schemas.base import AnyCase

XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
MEDIA_TYPES = {
    "json": "application/json",
    "jsonl": "application/x-ndjson",
    "csv": "text/csv; charset=utf-8",
    "xlsx": XLSX,
    "parquet": "application/vnd.apache.parquet",
}
Format = Annotated[AnyCase[Literal["json", "jsonl", "csv", "xlsx", "parquet"]], Query()]
DOWNLOAD: dict[int | str, dict[str, Any]] = {
    200: {
        "content": {
            media: {"schema": {"type": "array"} if name == "json" else {}} for name, media in MEDIA_TYPES.items()
        }
    }
}


async def off_the_loop(http: Request, pieces: Iterator[bytes]) -> AsyncIterator[bytes]:
    """Each piece is made on a thread."""
    while (piece := await on_thread(http, next, pieces, None)) is not None:
        yield piece


async def download(pieces: AsyncIterator[bytes], format: str, name: str, **headers: str) -> Response:
    """The first piece is made before the status is sent, so that a table which cannot be written is refused."""
    first = await anext(pieces, b"")

    async def whole() -> AsyncIterator[bytes]:
        yield first
        async for piece in pieces:
            yield piece

    if format in ("csv", "xlsx", "parquet"):
        headers["Content-Disposition"] = f'attachment; filename="{name}.{format}"'
    return StreamingResponse(whole(), headers=headers, media_type=MEDIA_TYPES[format])
