"""Blocks of rows as one Parquet file, in which a column of text that holds only numbers or dates gets that type."""

import tempfile
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import polars as pl

PIECE_BYTES = 2**20
# Leading zeros and long runs of digits belong to names, which would not survive as numbers.
WHOLE = r"-?(?:0|[1-9]\d{0,14})"
SHAPES = {
    pl.Int64(): rf"^{WHOLE}$",
    pl.Float64(): rf"^{WHOLE}(?:\.\d+)?(?:[eE][+-]?\d{{1,2}})?$",
    pl.Date(): r"^\d{4}-\d\d-\d\d$",
}


class ParquetRows:
    """A column's type is known only after its last block, so the blocks wait on disk."""

    def __init__(self, names: Sequence[str], decimal: str, text_columns: Collection[int]) -> None:
        self._names, self._decimal = names, decimal
        self._possible = {str(k): list(SHAPES) for k in range(len(names)) if k not in text_columns}
        self._filled: set[str] = set()
        self._folder = tempfile.TemporaryDirectory(prefix="strikegrid-parquet-")
        self._blocks: list[Path] = []

    def _typed(self, name: str, dtype: pl.DataType) -> pl.Expr:
        text = self._plain(name)
        return text.str.to_date("%F", strict=False) if dtype == pl.Date else text.cast(dtype, strict=False)

    def _plain(self, name: str) -> pl.Expr:
        text = pl.col(name).replace("", None)
        return text.str.replace_many([",", "."], [".", ","]) if self._decimal == "," else text

    def _fits(self, name: str, dtype: pl.DataType) -> pl.Expr:
        is_typed = self._plain(name).str.contains(SHAPES[dtype]) & self._typed(name, dtype).is_not_null()
        return (self._plain(name).is_null() | is_typed).all()

    def add(self, rows: pl.DataFrame) -> None:
        rows = rows.rename({name: str(k) for k, name in enumerate(rows.columns)})
        texts = [name for name, dtypes in self._possible.items() if dtypes and rows.schema[name] == pl.String]
        trials = [(name, dtype) for name in texts for dtype in self._possible[name]]
        outcomes = rows.select(self._fits(*trial).alias(str(k)) for k, trial in enumerate(trials))
        for (name, dtype), outcome in zip(trials, outcomes, strict=True):
            if not outcome.item():
                self._possible[name].remove(dtype)
        self._filled |= {name for name in texts if (rows[name] != "").any()}
        self._blocks.append(Path(self._folder.name, f"{len(self._blocks)}.arrow"))
        rows.write_ipc(self._blocks[-1], compression="lz4")

    def finish(self) -> Iterator[bytes]:
        if not self._blocks:
            self.add(pl.DataFrame(schema=dict.fromkeys(map(str, range(len(self._names))), pl.String)))
        typed = (self._typed(name, self._possible[name][0]) for name in self._filled if self._possible[name])
        rows = pl.scan_ipc(self._blocks, glob=False).with_columns(typed)
        with self._folder as folder:
            rows.rename({str(k): name for k, name in enumerate(self._names)}).sink_parquet(path := Path(folder, "rows"))
            with path.open("rb") as file:
                yield from iter(lambda: file.read(PIECE_BYTES), b"")
