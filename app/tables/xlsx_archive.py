"""The archive of a workbook with one sheet, which can be sent while the sheet's rows are still being written."""

import io
import re
import weakref
import zipfile
from collections.abc import Iterable
from contextlib import ExitStack
from typing import IO, cast

import xlsxwriter

from schemas.problem import RefusedError

SHEET = "xl/worksheets/sheet1.xml"
COLUMN_WIDTH = 13
COMPRESSION_LEVEL = 1
# A streamed member must declare zip64 before its size is known, and Excel takes some forms of zip64 for damage.
# So only a sheet of very many cells has it, and any other ends short of the 2 GB at which zipfile would need it.
MOST_PLAIN_CELLS = 25_000_000
MOST_SHEET_BYTES = 2000 * 2**20
# Readers trust a stated size, and the number of rows is not known until the end.
DIMENSION = re.compile(rb"<dimension [^>]*/>")
AROUND_ROWS = re.compile(rb"(?<=<sheetData>)(.*)(?=</sheetData>)")
CELL_STYLE = re.compile(rb'<c r="\w+" s="(\d+)"')


def _template(width: int) -> io.BytesIO:
    """A workbook whose only cells are a sample of the header's style, and one of a date's."""
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        sheet = book.add_worksheet("results")
        sheet.freeze_panes(1, 0)
        sheet.set_column(0, max(width - 1, 0), COLUMN_WIDTH)
        sheet.write_blank(0, 0, None, book.add_format({"bold": True}))
        sheet.write_blank(1, 0, None, book.add_format({"num_format": "yyyy-mm-dd"}))
    return file


class _Sink:
    """Keeps what is written until it is taken. It cannot seek, so zipfile never goes back to a member's header."""

    def __init__(self) -> None:
        self._pieces: list[bytes] = []

    def write(self, data: bytes) -> int:
        self._pieces.append(data)
        return len(data)

    def flush(self) -> None:
        pass

    def take(self) -> bytes:
        pieces, self._pieces = self._pieces, []
        return b"".join(pieces)


class SheetArchive:
    """`write` the XML of the rows, `take` the archive's bytes so far, and `close` for the rest."""

    def __init__(self, width: int, height: int) -> None:
        self._sink, self._size, self._is_vast = _Sink(), 0, width * height > MOST_PLAIN_CELLS
        opened = ExitStack()
        # An abandoned download must also close the sheet before the archive, or zipfile complains.
        self._close = weakref.finalize(self, opened.close)
        archive = opened.enter_context(
            zipfile.ZipFile(cast(IO[bytes], self._sink), "w", zipfile.ZIP_DEFLATED, compresslevel=COMPRESSION_LEVEL)
        )
        with zipfile.ZipFile(_template(width)) as template:
            for name in template.namelist():
                if name != SHEET:
                    archive.writestr(name, template.read(name))
            start, samples, self._end = AROUND_ROWS.split(template.read(SHEET))
        self.header_style, self.date_style = map(int, CELL_STYLE.findall(samples))
        self._sheet = opened.enter_context(archive.open(SHEET, "w", force_zip64=self._is_vast))
        self.write([DIMENSION.sub(b"", start)])

    def write(self, pieces: Iterable[bytes]) -> None:
        for piece in pieces:
            self._size += len(piece)
            if self._size > MOST_SHEET_BYTES and not self._is_vast:
                raise RefusedError(
                    "format", f"xlsx holds at most {MOST_SHEET_BYTES // 2**20:,} MB unpacked; ask for csv"
                )
            self._sheet.write(piece)

    def take(self) -> bytes:
        return self._sink.take()

    def close(self) -> bytes:
        self._sheet.write(self._end)
        self._close()
        return self.take()
