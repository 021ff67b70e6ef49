"""The file inside a gzip or a zip, and the kinds of file that hold no table."""

import gzip
import lzma
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import PurePosixPath
from typing import IO

from schemas.base import shortened
from schemas.problem import RefusedError

GZIP, ZIP = b"\x1f\x8b", b"PK\x03\x04"
PIECE_BYTES = 2**20
LISTED = 20
WORKBOOK_PARTS = ("[Content_Types].xml", "mimetype", "xl/")
TABLE_SUFFIXES = (".csv", ".tsv", ".dat", ".json", ".jsonl", ".xlsx", ".xls", ".ods", ".parquet")
DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
NO_TABLE = "which holds no table that can be read; send CSV, JSON, xlsx or Parquet"
OTHER_KINDS = {
    (b"%pdf",): f"is a PDF, {NO_TABLE}",
    (b"\x89png", b"\xff\xd8\xff", b"gif8"): f"is a picture, {NO_TABLE}",
    (b"<!doctype", b"<html", b"<?xml"): f"is a web page or XML, {NO_TABLE}",
    (
        b"bzh91ay",
        b"\xfd7zxz",
        b"7z\xbc\xaf",
        b"rar!",
        b"\x28\xb5\x2f\xfd",
    ): "is packed by neither gzip nor zip; unpack it",
    (GZIP,): "is an archive inside an archive; unpack it once",
}
SNIFFED_BYTES = 64


def _start(file: IO[bytes]) -> bytes:
    file.seek(0)
    start = file.read(SNIFFED_BYTES)
    file.seek(0)
    return start


def _is_plain_zip(file: IO[bytes]) -> bool:
    """A workbook is a zip too, and one that is damaged is left for its own reader to refuse."""
    if _start(file).startswith(ZIP):
        with suppress(*DAMAGE), zipfile.ZipFile(file) as archive:
            return not any(name.startswith(WORKBOOK_PARTS) for name in archive.namelist())
    return False


def _member(archive: zipfile.ZipFile, wanted: str | None) -> str:
    """The one table among the files. Those that macOS adds start with a point."""
    names = [name for name in archive.namelist() if name[-1:] != "/" and not PurePosixPath(name).name.startswith(".")]
    tables = [name for name in names if name.lower().endswith(TABLE_SUFFIXES)] or names
    chosen = [wanted] if wanted in names else tables
    if not chosen:
        raise RefusedError("body", "is a zip with no file in it")
    if len(chosen) > 1:
        raise RefusedError("member", f"should say which file to read: {', '.join(map(shortened, names[:LISTED]))}")
    return str(chosen[0])


def _copy(packed: IO[bytes] | gzip.GzipFile, into: IO[bytes], limit: int) -> None:
    """The sizes that an archive declares may lie, so the bytes are counted as they come."""
    while piece := packed.read(PIECE_BYTES):
        if into.tell() + len(piece) > limit:
            raise RefusedError("body", f"unpacks to more than {limit / 2**20:g} MB", status=413)
        into.write(piece)


def _unpack(file: IO[bytes], into: IO[bytes], limit: int, member: str | None) -> None:
    try:
        if _start(file).startswith(GZIP):
            with gzip.GzipFile(fileobj=file, mode="rb") as stream:
                _copy(stream, into, limit)
        else:
            with zipfile.ZipFile(file) as archive:
                name = _member(archive, member)
                # The other methods unpack without bound in a single read.
                if archive.getinfo(name).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise RefusedError("body", "is a zip whose method is not Deflate; unpack it")
                with archive.open(name) as packed:
                    _copy(packed, into, limit)
    except RefusedError:
        raise
    except DAMAGE:
        raise RefusedError("body", "is an archive that is damaged, cut short or has a password") from None


def _checked(file: IO[bytes]) -> IO[bytes]:
    start = _start(file).removeprefix(b"\xef\xbb\xbf").lstrip().lower()
    for signatures, message in OTHER_KINDS.items():
        if start.startswith(signatures):
            raise RefusedError("body", message)
    return file


@contextmanager
def content_of(file: IO[bytes], limit: int, member: str | None) -> Iterator[IO[bytes]]:
    """The file itself, or what it packs, if that is at most so many bytes."""
    if _start(file).startswith(GZIP) or _is_plain_zip(file):
        with tempfile.TemporaryFile() as inner:
            _unpack(file, inner, limit, member)
            yield _checked(inner)
    else:
        yield _checked(file)
