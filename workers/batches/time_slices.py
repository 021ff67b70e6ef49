"""Working through a block's rows in short time slices, so that finished rows are soon seen and slow ones block none.

A time slice prices rows for a quarter of a second, then divides the rest by what they have been costing.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import polars as pl
from pydantic_core import to_json

from kernels.compiling import computing_clock
from schemas.problem import Problem
from schemas.request import read_request
from schemas.result import Result
from workers.batches.chains import price_chains
from workers.batches.flat_markets import with_flat_markets
from workers.batches.frames import ASK, BID, IMPLIED, QUOTE, RESULT_COLUMNS, ROW, request_of
from workers.batches.positions import shares_of, with_positions
from workers.batches.quotes import SolvedAlone, solve_together
from workers.batches.refusals import refusals_of
from workers.batches.vanillas import plain_vanillas, price_together
from workers.markets.references import NO_MARKETS, Markets
from workers.pricers.choice import Plan, plan
from workers.pricers.control import Control, InterruptionError
from workers.pricers.entries import Entry

SLICE_SECONDS = 0.25
SLOW_SECONDS = 1.0  # a row that turns out this slow starts again in a time slice of its own
MOST_SHARES = 16


class TimeSlice(NamedTuple):
    """What one slice of time finished, and how the rest is divided."""

    results: pl.DataFrame  # in input order
    shares: list[list[int]]  # the rows still to do


class _SlowRowError(InterruptionError):
    pass


class _Row(Entry):
    def __init__(
        self, batch: Control, cells: dict[str, Any], markets: Markets, most_seconds: float, *, has_company: bool
    ) -> None:
        super().__init__(batch)
        self._markets = markets
        self._cells, self._most_seconds, self._has_company = cells, most_seconds, has_company
        self._solved: SolvedAlone | None = None

    def report(self) -> None:
        super().report()
        if self._has_company and self.elapsed() > SLOW_SECONDS:
            raise _SlowRowError

    def _planned(self) -> Plan:
        cells = self._cells
        if QUOTE in cells and cells[IMPLIED[0]] is None:
            self._solved = SolvedAlone(cells, self._markets, self, self._most_seconds)
            cells = cells | {"model.volatility": self._solved.found.volatility}
        chosen = plan(read_request(self._markets.resolved(request_of(cells))), self._most_seconds)
        if self._has_company and chosen.seconds_with_greeks > SLICE_SECONDS:
            raise _SlowRowError
        return chosen

    def columns(self) -> dict[str, Any]:
        """Its result's."""
        outcome = self.outcome(self._planned)
        if self._solved and isinstance(outcome, Result):
            return _columns(self._solved.judged(outcome)) | self._solved.columns
        return _columns(outcome)


def _columns(result: Result | Problem) -> dict[str, Any]:
    if isinstance(result, Problem):
        return {"problem": result.detail, "document": result.model_dump_json()}
    greeks = {name: to_json(value).decode() for name, value in result.greeks.items()}
    summary = {name: getattr(result, name) for name in ("price", "error", "converged", "method", "seconds")}
    document = result.model_dump_json(exclude={"label"})
    return {**summary, **greeks, "warnings": "; ".join(result.warnings) or None, "document": document}


def _shares(rows: list[int], seconds_each: float) -> list[list[int]]:
    count = min(max(math.ceil(len(rows) * seconds_each / SLICE_SECONDS), 1), MOST_SHARES, len(rows))
    return [rows[len(rows) * k // count : len(rows) * (k + 1) // count] for k in range(count)]


def work_on(
    block: pl.DataFrame,
    rows: Sequence[int] | None,
    control: Control,
    most_seconds: float,
    markets: Markets = NO_MARKETS,
) -> TimeSlice:
    """One time slice on these rows of a block, or on the whole of it."""
    block = block if rows is None else block.filter(pl.col(ROW).is_in(rows))
    block = with_flat_markets(block, markets)
    if QUOTE in block:  # the rows that an earlier slice solved are quicker to solve again than to store
        block, plain = solve_together(block, most_seconds)
    elif rows is None:
        plain = plain_vanillas(block, most_seconds)
    whole, together = block, [*refusals_of(block), *shares_of(block), *(price_together(plain) if rows is None else [])]
    started, chains = computing_clock(), price_chains(block, control, most_seconds, SLICE_SECONDS, markets)
    if chains.height:
        together.append(chains)
    if together:
        block = block.filter(~pl.col(ROW).is_in(pl.concat(priced[ROW] for priced in together).implode()))
    has_company = bool(together) or block.height > 1
    done: list[dict[str, Any]] = []
    slow: list[list[int]] = []
    for cells in block.iter_rows(named=True):
        control.report()
        try:
            row = _Row(control, cells, markets, most_seconds, has_company=has_company)
            done.append({ROW: cells[ROW], **row.columns()})
        except _SlowRowError:
            slow.append([cells[ROW]])
        if computing_clock() - started > SLICE_SECONDS or len(slow) >= MOST_SHARES:
            break
    seen = len(done) + len(slow)
    seconds_each = (computing_clock() - started + SLICE_SECONDS * len(slow)) / max(seen + chains.height, 1)
    results = pl.concat([*together, pl.DataFrame(done, schema=RESULT_COLUMNS)]).sort(ROW)
    if QUOTE in whole:
        alone = pl.DataFrame(done, schema={ROW: pl.UInt32} | dict.fromkeys(IMPLIED, pl.Float64))
        implied = whole.select(ROW, *IMPLIED).update(alone, on=ROW) if done else whole.select(ROW, *IMPLIED)
        results = results.join(implied, on=ROW, how="left", maintain_order="left")
    return TimeSlice(with_positions(results, whole), [*_shares(block[ROW][seen:].to_list(), seconds_each), *slow])


def warm_up() -> None:
    """Compile or load the kernels that price and solve rows together."""
    words = {"option.type": "vanilla", "option.right": "put", "model.type": "black_scholes"}
    cells = {f"{name}=": f'"{word}"' for name, word in words.items()}
    numbers = {"option.strike": 1.0, "option.maturity": 1.0, "model.spot": 1.0, "model.volatility": 0.2}
    kinds = {"option.exercise=": ['"european"', '"american"'], "greeks=": ['["delta"]', None]}
    block = pl.DataFrame({ROW: [1, 2], **kinds, **cells, **numbers, "model.rate": 0.05}).cast({ROW: pl.UInt32})
    work_on(block, None, Control(), math.inf)
    quotes = block.drop("model.volatility").with_columns(pl.lit(0.06).alias(name) for name in (QUOTE, BID, ASK))
    work_on(quotes, None, Control(), math.inf)
    jumps = {"model.jump_intensity": 1.0, "model.jump_mean": 0.0, "model.jump_volatility": 0.1}
    chain = block.drop(kinds).with_columns(pl.lit('"merton"').alias("model.type="), **jumps)
    work_on(chain, None, Control(), math.inf)
