"""An uploaded chain, read by a process of its own and left on disk in the pieces that the store will hold."""

import hashlib

from pydantic_core import to_json

from app.readers.calibration.files import read_chain
from app.readers.calibration.parameters import split_fitting
from app.readers.uploaded import SpooledBatch, Upload
from workers.batches.frames import packed
from workers.jobs.calibrations import CalibrationWork


def spool_chain(upload: Upload) -> SpooledBatch:
    fitting, parameters = split_fitting(upload.parameters)
    with (upload.folder / "0").open("rb") as file:
        sha256 = hashlib.file_digest(file, "sha256").digest()
        read = read_chain(file, parameters)
    pieces = {"outline": to_json(read.outline)}
    for block, (cells, quotes) in enumerate(read.beside_cells(read.quotes)):
        pieces |= {f"cells.{block}": packed(cells), f"quotes.{block}": packed(quotes)}
    for name, content in pieces.items():
        (upload.folder / name).write_bytes(content)
    work = CalibrationWork(**dict(fitting), fields=read.fields, warnings=read.warnings, blocks=read.outline.blocks)
    return SpooledBatch(to_json(work), [upload.folder / name for name in pieces], sha256)
