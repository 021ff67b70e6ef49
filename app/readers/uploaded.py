"""Uploads on disk, read by a process of their own. Only paths and summaries pass between it and the front end."""

import hashlib
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from pydantic_core import to_json

from app.readers.batch import read_batch
from app.readers.estimates import estimate
from schemas.base import shortened
from schemas.problem import RefusedError
from workers.batches.frames import POSITION_VALUE
from workers.jobs.batches import market_field
from workers.jobs.markets import stored_markets
from workers.markets.given import ANY_NAME, PARAMETER, documents_of, first_from, with_defaults
from workers.markets.references import Markets


class Upload(NamedTuple):
    """A request's files, with the parameters sent beside them."""

    folder: Path  # in which the files are `0`, `1` and so on
    names: list[str]  # of the files, less their extensions
    parameters: dict[str, str]
    fields: Sequence[str] = ()  # of the form that the files came in


class SpooledBatch(NamedTuple):
    """A batch that has been read."""

    summary: bytes  # its work's payload
    fields: list[Path]  # of its record, each in a file of the field's name
    sha256: bytes  # of the file, and any markets that came with it


def _batch_and_markets(upload: Upload) -> tuple[Path, dict[str, bytes]]:
    """A form may hold markets beside the batch, in the fields `market` and `market.NAME`."""
    batches, markets = [], {}
    for number, field in enumerate(upload.fields if len(upload.fields) > 1 else [""]):
        head, _, name = field.partition(".")
        if head != PARAMETER:
            batches.append(upload.folder / str(number))
        elif name in markets:
            raise RefusedError(shortened(field), "is given twice")
        else:
            markets[name] = (upload.folder / str(number)).read_bytes()
    if len(batches) != 1:
        raise RefusedError("file", "a batch is one file")
    return batches[0], documents_of(markets)


def spool_batch(upload: Upload, store: str, owner: str) -> SpooledBatch:
    """`store` is the address at which the owner's markets are."""
    path, given = _batch_and_markets(upload)
    with path.open("rb") as file, stored_markets(store, owner) as stored:
        hashed = hashlib.file_digest(file, "sha256")
        hashed.update(b"".join(given.values()))
        markets = Markets(first_from(given, stored))
        outline, cells, requests, warnings = read_batch(file, with_defaults(upload.parameters, given), markets)
    kept = given if ANY_NAME in given else markets.documents
    fields = {"outline": to_json(outline)} | {market_field(name): document for name, document in kept.items()}
    for block, (own_cells, own_requests) in enumerate(zip(cells, requests, strict=True)):
        fields |= {f"cells.{block}": own_cells, f"requests.{block}": own_requests}
    for name, content in fields.items():
        (upload.folder / name).write_bytes(content)
    sizes = {"rows": sum(outline.blocks), "blocks": outline.blocks}
    summary = to_json({**sizes, "warnings": warnings, "has_positions": POSITION_VALUE in outline.added})
    return SpooledBatch(summary, [upload.folder / name for name in fields], hashed.digest())


def estimates_of(upload: Upload) -> bytes:
    """As JSON."""
    with ExitStack() as opened:
        files = [opened.enter_context((upload.folder / str(k)).open("rb")) for k in range(len(upload.names))]
        return to_json(estimate(list(zip(upload.names, files, strict=True)), upload.parameters))
