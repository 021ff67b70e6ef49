"""Copying the store's files as they stood at one moment, whether or not it is running."""

import io
import os
import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import IO

from app.processes.store_files import (
    FOLDER,
    MANIFEST,
    Manifest,
    StoreError,
    flush,
    is_whole_base,
    read_manifest,
    write_private,
)
from app.processes.store_repair import find_cuts, make_cuts

PRIVATE_FOLDER = 0o700


def _open_files(folder: Path, opened: ExitStack) -> tuple[Manifest, dict[str, IO[bytes]]]:
    """The store only appends to these or removes them, and a file that is open outlasts its removal."""
    while True:
        manifest = read_manifest(folder)
        try:
            paths = *manifest.bases, *manifest.increments
            return manifest, {path.name: opened.enter_context(path.open("rb")) for path in paths}
        except FileNotFoundError:
            if read_manifest(folder) == manifest:  # else a rewrite has just replaced them
                raise


def _copy(source: Path, target: Path) -> int:
    target.mkdir(PRIVATE_FOLDER)
    with ExitStack() as opened:
        manifest, files = _open_files(source, opened)
        if not manifest.is_whole:
            raise StoreError(f"{source / MANIFEST} is damaged")
        for name, file in files.items():
            write_private(target / name, file)
    write_private(target / MANIFEST, io.BytesIO(manifest.text.encode()))
    if not is_whole_base(target / manifest.bases[0].name):
        raise StoreError(f"{manifest.bases[0]} is damaged")
    cuts = find_cuts([target / path.name for path in manifest.increments])  # a write may have been under way
    make_cuts(cuts)
    flush(target)
    return sum(cut.dropped for cut in cuts)


def back_up(directory: Path, destination: Path) -> int:
    """Make a new data directory that only its owner can open. Returns the bytes left out, which were not whole."""
    if not (directory / FOLDER / MANIFEST).is_file():
        raise StoreError(f"there is no store in {directory}; choose another --data-dir")
    if os.path.lexists(destination):
        raise StoreError(f"{destination} already exists; name a new folder")
    destination.parent.mkdir(parents=True, exist_ok=True)
    # Under another name until it is whole, since `serve` would open half a copy as a store with less in it.
    unfinished = Path(tempfile.mkdtemp(prefix=f"{destination.name}.unfinished-", dir=destination.parent))
    try:
        left_out = _copy(directory / FOLDER, unfinished / FOLDER)
        destination.mkdir(PRIVATE_FOLDER)  # fails if the name has been taken meanwhile
        unfinished.replace(destination)
    finally:
        shutil.rmtree(unfinished, ignore_errors=True)
    flush(destination, destination.parent)
    return left_out
