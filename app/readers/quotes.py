"""The price that each row's volatility must meet, from its bid and ask, mid, price or last trade."""

from collections import Counter

import polars as pl

from app.readers.fields import QUOTES
from app.readers.filling import is_filled, with_fault
from app.readers.sources import Source
from workers.batches.frames import ASK, BID, IS_SHARE, QUOTE, UNDERLYING, fault_json, with_nulls
from workers.batches.vanillas import years_of

MID, LAST = "quote.mid", "quote.last"
ORIGIN = "quote.origin"  # the field that the quote came from
LARGEST_IN_COIN = 20.0  # a put is worth less than its strike, and none is listed this many times above the spot
NO_QUOTE = fault_json("price", "is missing: the row has no bid and ask, mid, price or last trade above 0")
CROSSED = fault_json(BID, "is above the ask")


def with_quote(block: pl.DataFrame, named: set[str]) -> pl.DataFrame:
    """The best of its prices as `QUOTE`, and a column that `column.FIELD` named is the best. 0 stands for none."""
    block = with_nulls(block, *QUOTES).with_columns(pl.when(pl.col(QUOTES) > 0).then(pl.col(QUOTES)).name.keep())
    block = block.with_columns(pl.col(MID).fill_null((pl.col(BID) + pl.col(ASK)) / 2))
    order = sorted((MID, QUOTE, LAST), key=lambda path: path not in named)
    origin = pl.coalesce(pl.when(pl.col(path).is_not_null()).then(pl.lit(path)) for path in order)
    return block.with_columns(pl.coalesce(order).alias(QUOTE), origin.alias(ORIGIN))


class QuoteColumns:
    """Readies each block's quotes for solving. `warnings` says where they came from."""

    def __init__(self, source: Source, headers: dict[str, str]) -> None:
        self._source, self._headers = source, headers
        self._origins, self._in_coin = Counter[str](), False

    def _on_forwards(self, block: pl.DataFrame) -> pl.DataFrame:
        """With no interest, a forward and a spot are the same, and plain rows are solved faster."""
        is_open = ~is_filled(block, "model.underlying") & ~is_filled(block, "model.dividend_yield")
        is_forward = is_open & (pl.col("model.rate") != 0)
        kind = pl.when(is_forward).then(pl.lit('"future"')).otherwise("model.underlying=")
        return with_nulls(block, "model.underlying=").with_columns(kind.alias("model.underlying="))

    def _in_dollars(self, block: pl.DataFrame) -> pl.DataFrame:
        """A coin is worth its forward, discounted. Options on BTC_USDC and the like are quoted in dollars."""
        is_small = pl.max_horizontal(QUOTE, ASK).max().over(UNDERLYING) < LARGEST_IN_COIN
        is_coin = is_small & pl.col(UNDERLYING).is_in(self._source.coins.split())
        self._in_coin |= bool(block.select(is_coin.any()).item())
        years = pl.when(pl.col("model.underlying=") == '"future"').then(years_of(block)).otherwise(0.0)
        worth = (
            pl.when(is_coin)
            .then(pl.col("model.spot") * (-pl.col("model.rate").fill_null(0.0) * years).exp())
            .otherwise(1.0)
        )
        return block.with_columns(pl.col(QUOTE, BID, ASK) * worth)

    def ready(self, block: pl.DataFrame) -> pl.DataFrame:
        block = with_nulls(block, "model.spot", "model.rate")
        if self._source.has_forwards:
            block = self._on_forwards(block)
        if self._source.coins:
            block = self._in_dollars(block)
        is_option = ~pl.col(IS_SHARE) if IS_SHARE in block else pl.lit(True)
        self._origins.update(dict(block.filter(is_option)[ORIGIN].drop_nulls().value_counts().rows()))
        block = with_fault(block, is_option & pl.col(QUOTE).is_null(), NO_QUOTE)
        return with_fault(block, is_option & (pl.col(ORIGIN) == MID) & (pl.col(BID) > pl.col(ASK)), CROSSED)

    @property
    def warnings(self) -> list[str]:
        warnings = [
            f"{count:,} rows were solved from column {self._headers[origin]}"
            + ", having no mid" * (MID in self._origins)
            for origin, count in sorted(self._origins.items())
            if origin != MID and origin in self._headers
        ]
        coin = f"{self._source.name}'s premiums are in coin, and were multiplied by the underlying's price"
        return warnings + [coin] * self._in_coin
