"""Files that come as a request's body or in a form. They go to disk, where a helper process reads them."""

import shutil
import tempfile
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from pathlib import Path
from typing import IO, Any

from fastapi import Request
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser

from app.http.bodies import pieces_of
from app.http.inputs import owner_of
from app.http.offloading import offloading_of
from app.readers.uploaded import Upload
from app.tables.reading import Reading
from schemas.base import shortened
from schemas.limits import MAX_ASSETS
from schemas.problem import RefusedError


def _parameters(pairs: Iterable[tuple[str, str]]) -> dict[str, str]:
    found: dict[str, str] = {}
    for name, value in pairs:
        if name in found and name not in ("greeks", "ignore", "percent"):
            raise RefusedError(shortened(name), "is given twice")
        if value and name != "wait":
            found[name] = f"{found[name]},{value}" if name in found else value
    return found


def _copy(file: IO[bytes], path: Path) -> None:
    with path.open("wb") as copy:
        shutil.copyfileobj(file, copy)


async def _plain(http: Request, limit: int, folder: Path) -> Upload:
    with (folder / "0").open("wb") as file:
        async for piece in pieces_of(http, limit):
            file.write(piece)
    return Upload(folder, [""], _parameters(http.query_params.multi_items()))


async def _form(http: Request, limit: int, folder: Path) -> Upload:
    try:
        form = await MultiPartParser(http.headers, pieces_of(http, limit), max_files=MAX_ASSETS).parse()
    except RefusedError:
        raise
    except (MultiPartException, ValueError) as failure:
        raise RefusedError("body", f"is not a valid form: {shortened(str(failure))}") from None
    try:
        files = [value for _, value in form.multi_items() if isinstance(value, UploadFile)]
        if not files:
            raise RefusedError("file", "is required in a form, as a file")
        for number, file in enumerate(files):
            await run_in_threadpool(_copy, file.file, folder / str(number))
        fields = [(name, value) for name, value in form.multi_items() if isinstance(value, str)]
        names = [(file.filename or "").removesuffix(".gz").rsplit(".", 1)[0] for file in files]
        places = [name for name, value in form.multi_items() if isinstance(value, UploadFile)]
        return Upload(folder, names, _parameters(http.query_params.multi_items() + fields), places)
    finally:
        await form.close()


@asynccontextmanager
async def upload_of(http: Request, limit: int) -> AsyncIterator[Upload]:
    """A form's other fields count as query parameters."""
    is_form = http.headers.get("content-type", "").lower().startswith("multipart/form-data")
    async with offloading_of(http).bodies.of(owner_of(http)):
        folder = tempfile.TemporaryDirectory(prefix="strikegrid-upload-")
        try:
            yield await (_form if is_form else _plain)(http, limit, Path(folder.name))
        finally:
            await run_in_threadpool(folder.cleanup)


def file_body(examples: dict[str, Any], *settings: Any) -> dict[str, Any]:
    """For the OpenAPI document: a body that is any file, and the parameters that say how to read it."""
    form = {"type": "object", "properties": {"file": {"type": "string", "format": "binary"}}, "required": ["file"]}
    content = {
        media: {
            "schema": {"type": "string"} if isinstance(value, str) else {},
            "examples": {"sample": {"value": value}},
        }
        for media, value in examples.items()
    }
    parameters = [
        {
            "name": name,
            "in": "query",
            "description": schema.pop("description"),
            "schema": schema.get("anyOf", [schema])[0],
        }
        for model in (*settings, Reading)
        for name, schema in model.model_json_schema()["properties"].items()
    ]
    return {
        "requestBody": {"required": True, "content": {**content, "multipart/form-data": {"schema": form}}},
        "parameters": parameters,
    }
