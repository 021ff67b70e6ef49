"""A batch's parameters, as values for the cells that its rows lack."""

from collections.abc import Iterable, Set

import polars as pl

from app.readers.columns import DEFAULT_KINDS
from app.readers.filling import fill_in
from app.readers.parameters import Given, given_values, values_of
from app.tables.reading import Reading
from workers.batches.frames import UNDERLYING


class GivenValues:
    """`kinds` are the table's types. A field that no parameter gives is left as it is."""

    def __init__(self, given: Given, reading: Reading, kinds: Set[str]) -> None:
        texts = DEFAULT_KINDS | {path: text for path, text in given.texts.items() if path != "label"}
        self._for_all = given_values(texts, reading, kinds)
        self._for_each = {
            path: (list(texts), values_of(path, list(texts.values()), reading, kinds))
            for path, texts in given.by_underlying.items()
        }

    def by_underlying(self, block: pl.DataFrame, paths: Iterable[str]) -> pl.DataFrame:
        for symbols, columns in (self._for_each[path] for path in paths if path in self._for_each):
            numbers = range(len(symbols))
            places = block[UNDERLYING].replace_strict(symbols, numbers, default=None, return_dtype=pl.UInt32)
            block = fill_in(block, {name: values.gather(places) for name, values in columns.items()})
        return block

    def for_all(self, block: pl.DataFrame, paths: Iterable[str]) -> pl.DataFrame:
        return fill_in(block, {name: one for path in paths for name, one in self._for_all.get(path, {}).items()})
