"""Cutting a damaged end off the store's append-only files, such as the zeros that a power cut leaves."""

import logging
import mmap
import os
import re
import shutil
import tempfile
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from app.processes.store_files import FOLDER, StoreError, flush, read_manifest, whole_bytes, write_private

RECORD_END = b"\r\n"
TRANSACTION_END = re.compile(rb"\*1\r\n\$4\r\nEXEC\r\n")
# Some seconds of a busy store's writes. Damage with more behind it is no power cut's, and is for a person to judge.
MOST_DROPPED_TRANSACTIONS = 10_000
log = logging.getLogger(__name__)


class FileCut(NamedTuple):
    """How many bytes of a file stay, and how many go."""

    path: Path
    kept: int
    dropped: int


def may_be_torn(directory: Path) -> bool:
    """A look at the last bytes only, which costs a clean start nothing.

    The store does not check how a record ends, so it would load a last value that has turned to zeros.
    """
    with suppress(OSError):  # there is no store yet, or it will say itself what is wrong
        for path in read_manifest(directory / FOLDER).increments:
            with path.open("rb") as file:
                file.seek(max(path.stat().st_size - len(RECORD_END), 0))
                if file.read() not in (b"", RECORD_END):
                    return True
    return False


def _transactions_dropped(cut: FileCut) -> int:
    with cut.path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        return sum(1 for _ in TRANSACTION_END.finditer(content, cut.kept))


def find_cuts(increments: list[Path]) -> list[FileCut]:
    """All that follows the first damage goes too, even in a later file: it may rest on writes that are lost."""
    cuts: list[FileCut] = []
    for path in increments:
        kept = 0 if cuts else whole_bytes(path)
        if dropped := path.stat().st_size - kept:
            cuts.append(FileCut(path, kept, dropped))
    if (lost := sum(map(_transactions_dropped, cuts))) > MOST_DROPPED_TRANSACTIONS:
        how = ", and ".join(f"{cut.path.name} to {cut.kept} bytes" for cut in cuts)
        raise StoreError(
            f"{cuts[0].path.name} is damaged too far from its end to be cut unasked: {lost} transactions follow. "
            f"To go on without them, copy the data directory and truncate {how}"
        )
    return cuts


def make_cuts(cuts: list[FileCut]) -> None:
    """The last file first, so that if this is interrupted the damage is still there to be found."""
    for cut in reversed(cuts):
        os.truncate(cut.path, cut.kept)
        flush(cut.path)


def _keep_copies(directory: Path, cuts: list[FileCut]) -> Path:
    copies = Path(tempfile.mkdtemp(prefix=f"damaged-{datetime.now(UTC):%Y%m%dT%H%M%SZ}-", dir=directory))
    try:
        for cut in cuts:
            with cut.path.open("rb") as file:
                write_private(copies / cut.path.name, file)
        flush(copies, directory)
    except OSError as failure:
        shutil.rmtree(copies)
        raise StoreError(f"{cuts[0].path} is damaged, and was left so, as no copy could be kept: {failure}") from None
    return copies


def mend(directory: Path) -> bool:
    """Keep what is whole, and a copy of each file as it was. Says whether there was anything to cut."""
    try:
        cuts = find_cuts(read_manifest(directory / FOLDER).increments)
    except (FileNotFoundError, PermissionError):  # the store gives its own reason for these
        return False
    if not cuts:
        return False
    copies = _keep_copies(directory, cuts)
    make_cuts(cuts)
    for path, kept, dropped in cuts:
        log.warning(
            "the end of the store's %s was damaged: kept %d bytes and dropped %d; a copy of the damaged file is at %s",
            path.name,
            kept,
            dropped,
            copies / path.name,
        )
    return True
