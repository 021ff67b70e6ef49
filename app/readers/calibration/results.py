"""Each quote's fit beside its input: as JSON objects, and as the columns of a table."""

from collections.abc import Sequence

import polars as pl

from app.readers.results import Results
from workers.batches.frames import ROW, unpacked
from workers.calibration.frames import FIT_COLUMNS

OURS = (ROW, "label", *FIT_COLUMNS)


class QuoteResults(Results):
    """A block's fits are one piece. A bad quote is one that was used, and is priced outside its bid and ask."""

    def joined(self, cells: bytes, pieces: Sequence[bytes]) -> pl.DataFrame:
        rows = unpacked(cells).hstack(unpacked(pieces[0]))
        rows = (rows.filter("used", ~pl.col("inside")) if self.only_bad else rows).head(self.room)
        self.room -= rows.height
        return rows

    def objects(self, rows: pl.DataFrame) -> pl.Series:
        return rows.select(pl.struct(*OURS, *self._input).struct.json_encode()).to_series()

    @property
    def header(self) -> list[str]:
        return self._after_input(OURS)

    @property
    def text_columns(self) -> set[int]:
        return {self.outline.positions.get("label", -1), len(self.outline.header) + OURS.index("label")}

    def columns(self, rows: pl.DataFrame) -> pl.DataFrame:
        return rows.select(*map(str, range(len(self.outline.header))), *OURS)
