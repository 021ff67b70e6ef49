"""A worksheet as CSV text, converted in a capped process."""

import csv
import io
import json
import re
import sys
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, datetime, time
from typing import IO

from app.tables.capped import THREE_DECIMALS, TOO_LARGE, UNREADABLE, ConversionError, cap_this_process, run_converter
from schemas.limits import MAX_UNPACKED_BYTES

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # xlsx and ods; xls
PIECE_BYTES = 2**20
ERROR_CELL = re.compile(rb'(<(?:\w+:)?c [^>]*?)t="e"')


def _unpacked_size(file: IO[bytes]) -> int:
    """As the archive declares it. One that lies meets the cap on memory instead."""
    with suppress(zipfile.BadZipFile, ValueError, NotImplementedError, OSError), zipfile.ZipFile(file) as archive:
        return sum(member.file_size for member in archive.infolist())
    return 0


def convert(file: IO[bytes], sheet: int, into: IO[bytes]) -> list[str]:
    """Write the sheet at this position among those that are visible, and return all their names."""
    if _unpacked_size(file) > MAX_UNPACKED_BYTES:
        raise ConversionError(f"unpacks to more than {MAX_UNPACKED_BYTES / 2**20:g} MB", 413)
    done = run_converter(__name__, file, into, str(sheet))
    if done.returncode == UNREADABLE:
        raise ConversionError(
            "is not a readable workbook: it is damaged, has a password or is another kind of file", 422
        )
    if done.returncode:
        raise ConversionError("is a workbook whose sheet is too large to read; save the rows in use as CSV", 413)
    names: list[str] = json.loads(done.stderr.splitlines()[-1])
    return names


def _text_of(cell: object) -> object:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        return text + "0" if re.fullmatch(THREE_DECIMALS, text) else text
    if isinstance(cell, datetime) and cell.time() == time():
        cell = cell.date()
    return cell.isoformat() if isinstance(cell, date) else str(cell).lower() if isinstance(cell, bool) else cell


def _pieces(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    """Of a member, each ending where a tag does."""
    rest = b""
    with archive.open(name) as member:
        while piece := member.read(PIECE_BYTES):
            whole, end, rest = (rest + piece).rpartition(b">")
            yield whole + end
    yield rest


def _with_errors_as_text(path: str) -> IO[bytes]:
    """The library reads #N/A as an empty cell, which would then silently take a default."""
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        sheets = [name for name in archive.namelist() if name.startswith("xl/worksheets/")]
        if any(b't="e"' in piece for name in sheets for piece in _pieces(archive, name)):
            mended = io.BytesIO()
            with zipfile.ZipFile(mended, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as copy:
                for name in archive.namelist():
                    with copy.open(name, "w") as member:
                        member.writelines(ERROR_CELL.sub(rb'\1t="str"', piece) for piece in _pieces(archive, name))
            mended.seek(0)
            return mended
    return open(path, "rb")


def _write_sheet(path: str, position: int) -> int:
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    cap_this_process()
    try:
        book = CalamineWorkbook.from_filelike(_with_errors_as_text(path))
        names = [sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
        sheet = book.get_sheet_by_name(names[position])
    except (CalamineError, IndexError, OSError, RuntimeError, EOFError, zlib.error) as failure:
        return TOO_LARGE if "limit exceeded" in str(failure) else UNREADABLE
    with open(sys.stdout.fileno(), "w", encoding="utf-8", errors="replace", newline="", closefd=False) as output:
        if sheet.height:
            csv.writer(output).writerows(map(_text_of, row) for row in sheet.iter_rows())
    sys.stderr.write("\n" + json.dumps(names))
    return 0


if __name__ == "__main__":
    sys.exit(_write_sheet(sys.argv[1], int(sys.argv[2])))
