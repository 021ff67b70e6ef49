"""Uploads on disk, read by a process of their own. Only paths and summaries pass between it and the front end."""

import hashlib
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from pydantic_core import to_json

from app.readers.batch import read_batch
from app.readers.estimates import estimate
from workers.batches.frames import POSITION_VALUE


class Upload(NamedTuple):
    """A request's files, with the parameters sent beside them."""

    folder: Path  # in which the files are `0`, `1` and so on
    names: list[str]  # of the files, less their extensions
    parameters: dict[str, str]


class SpooledBatch(NamedTuple):
    """A batch that has been read."""

    summary: bytes  # its work's payload
    fields: list[Path]  # of its record, each in a file of the field's name
    sha256: bytes  # of the file


def spool_batch(upload: Upload) -> SpooledBatch:
    with (upload.folder / "0").open("rb") as file:
        sha256 = hashlib.file_digest(file, "sha256").digest()
        outline, cells, requests, warnings = read_batch(file, upload.parameters)
    fields = {"outline": to_json(outline)}
    for block, (own_cells, own_requests) in enumerate(zip(cells, requests, strict=True)):
        fields |= {f"cells.{block}": own_cells, f"requests.{block}": own_requests}
    for name, content in fields.items():
        (upload.folder / name).write_bytes(content)
    sizes = {"rows": sum(outline.blocks), "blocks": outline.blocks}
    summary = to_json({**sizes, "warnings": warnings, "has_positions": POSITION_VALUE in outline.added})
    return SpooledBatch(summary, [upload.folder / name for name in fields], sha256)


def estimates_of(upload: Upload) -> bytes:
    """As JSON."""
    with ExitStack() as opened:
        files = [opened.enter_context((upload.folder / str(k)).open("rb")) for k in range(len(upload.names))]
        return to_json(estimate(list(zip(upload.names, files, strict=True)), upload.parameters))
