"""A block's results beside its input: as JSON objects, and as the columns of a table."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache

import polars as pl
from pydantic_core import from_json, to_json

from app.readers.batch import BatchOutline
from app.tables.table import LINE
from app.tables.writing import Writer, distinct_names, writer_of
from schemas.limits import MAX_BATCH_ROWS
from schemas.request import GREEKS
from workers.batches.frames import ROW, UNDERLYING, UNITS, unpacked

SUMMARY = ("price", "error", "converged", "method")
NOTES = ("warnings", "problem")
NO_WARNINGS = '"warnings":[]'
REMEMBERED_PROBLEMS = 1000


class Results:
    """Joins each block's results to its input, for a writer."""

    def __init__(self, outline: BatchOutline, limit: int = MAX_BATCH_ROWS, *, only_bad: bool = False) -> None:
        self.outline, self.only_bad = outline, only_bad
        self.room = limit  # the rows that may still be written
        self._located = lru_cache(REMEMBERED_PROBLEMS)(self._locate)

    def joined(self, cells: bytes, pieces: Sequence[bytes]) -> pl.DataFrame:
        """The rows of one block that have a result, in order."""
        results = pl.concat(map(unpacked, pieces)).drop(UNITS, UNDERLYING, strict=False).sort(ROW)
        results = (results.filter(pl.col("converged").ne_missing(True)) if self.only_bad else results).head(self.room)
        self.room -= results.height
        given = unpacked(cells)
        rows = given if given.height == results.height else given[results[ROW] - given[ROW][0]]
        rows = rows.hstack(results.drop(ROW))
        if not self.outline.header or rows["problem"].null_count() == rows.height:
            return rows
        failed = rows["problem"].is_not_null().arg_true()
        details, documents = zip(*map(self._located, rows["document"][failed]), strict=True)
        return rows.with_columns(rows["problem"].scatter(failed, details), rows["document"].scatter(failed, documents))

    def writer(self, format: str) -> Writer:
        return writer_of(format, self.header, self.outline.dialect, self.text_columns, sum(self.outline.blocks))

    def write(self, writer: Writer, cells: bytes, pieces: Sequence[bytes]) -> bytes:
        rows = self.joined(cells, pieces)
        return writer.add(self.objects(rows) if writer.takes_objects else self.columns(rows))

    def file(self, format: str, blocks: Iterable[tuple[bytes, Sequence[bytes]]]) -> Iterator[bytes]:
        """All of it, from each block's cells and pieces."""
        writer = self.writer(format)
        yield from (self.write(writer, *block) for block in blocks)
        yield from writer.finish()

    def _locate(self, document: str) -> tuple[str, str]:
        """A problem's detail and JSON, with the column of each field at fault."""
        found, parts = from_json(document), []
        for fault in found["errors"]:
            path = ".".join(fault["field"].split(".")[:2])
            position = self.outline.positions.get(path, self.outline.positions.get(path.partition(".")[0]))
            fault["column"] = None if position is None else self.outline.header[position]
            where = fault["field"] if position is None else f"column '{fault['column']}'"
            parts.append(f"{where}: {fault['message']}")
        found["detail"] = "; ".join(parts) or found["detail"]
        return found["detail"], to_json(found).decode()

    @property
    def _input(self) -> list[pl.Expr]:
        """A table's row in a JSON object: its `line` in the file, and its cells as `input`."""
        if not (header := self.outline.header):
            return []
        cells = [pl.col(str(k)).fill_null("") for k in range(len(header))]
        return [pl.col(LINE), pl.struct(cells).struct.rename_fields(distinct_names(header)).alias("input")]

    def objects(self, rows: pl.DataFrame) -> pl.Series:
        """Each row as a JSON object."""
        known = [pl.col(ROW, "label", *self.outline.added), *self._input]
        greeks = [pl.lit(f'"{name}":') + pl.col(name) for name in GREEKS]
        listed = pl.struct(pl.col("warnings").str.split("; ")).struct.json_encode().str.slice(1).str.head(-1)
        warnings = pl.when(pl.col("warnings").is_not_null()).then(listed).otherwise(pl.lit(NO_WARNINGS))
        together = pl.concat_str(
            pl.struct(*SUMMARY, "tolerance", "evaluations", "seconds").struct.json_encode().str.slice(1).str.head(-1),
            pl.lit(',"greeks":{'),
            pl.concat_str(greeks, separator=",", ignore_nulls=True),
            pl.lit('},"cached":false,'),
            warnings if rows["warnings"].count() else pl.lit(NO_WARNINGS),
            pl.lit(',"details":'),
            pl.struct("maturity").struct.json_encode().str.head(-1),
            # A formula is one evaluation, and errs by rounding alone.
            pl.when(pl.col("evaluations") == 1)
            .then(pl.lit(',"error_terms":{"rounding":'))
            .otherwise(pl.lit(',"error_terms":{"discretisation":')),
            pl.col("error"),
            pl.lit("}}"),
            pl.lit("}"),
        )
        failed = pl.lit('"problem":') + pl.col("document") + pl.lit("}")
        rest = pl.when(pl.col("problem").is_not_null()).then(failed).otherwise(pl.col("document").str.slice(1))
        start = pl.struct(known).struct.json_encode().str.head(-1)
        return rows.select(pl.concat_str(start, pl.coalesce(rest, together), separator=",")).to_series()

    @property
    def _added(self) -> list[str]:
        return [*SUMMARY, *self.outline.greeks, *NOTES]

    def _after_input(self, ours: Sequence[str]) -> list[str]:
        """Ours keep their names, so an input's column that has one of them gives way."""
        return [*(f"{name} (input)" if name.lower() in ours else name for name in self.outline.header), *ours]

    @property
    def header(self) -> list[str]:
        if not self.outline.header:
            return [ROW, "label", *self._added]
        return self._after_input([*self._added, ROW, *self.outline.added])

    @property
    def text_columns(self) -> set[int]:
        """Those that are never numbers, whatever they look like."""
        return {self.outline.positions.get("label", -1) if self.outline.header else 1}

    def columns(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Under `header`."""
        mark = self.outline.dialect.decimal
        listed = pl.col(GREEKS).str.replace(r"^\[([^\[\]]*)\]$", "$1")  # a list as 1|2|3; a matrix stays JSON
        plain = listed.str.replace_all(",", "|", literal=True).str.replace_all(".", mark, literal=True)
        if self.outline.greeks:
            rows = rows.with_columns(pl.when(listed.str.starts_with("[")).then(listed).otherwise(plain).name.keep())
        if not self.outline.header:
            return rows.select(ROW, "label", *self._added)
        return rows.select(*map(str, range(len(self.outline.header))), *self._added, ROW, *self.outline.added)
