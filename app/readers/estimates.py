"""From price histories to a model: line them up by date, find their spacing, and report what is missing."""

from collections.abc import Iterator, Mapping, Sequence
from typing import IO, Any

import numpy as np
from pydantic import TypeAdapter

from app.readers.histories import EXAMPLE, SECONDS_PER_DAY, Histories, History, header_score
from app.readers.json_histories import json_histories
from app.tables.archives import content_of
from app.tables.documents import is_json
from app.tables.reading import split_parameters
from app.tables.table import Table, open_file, read_table
from kernels.arrays import Floats
from kernels.history import Moments, moments, principal_loadings
from schemas.base import shortened
from schemas.estimates import Estimates, Estimating
from schemas.limits import MAX_ASSETS, MAX_BODY_BYTES, MAX_TABLE_CELLS, MAX_VOLATILITY
from schemas.problem import RefusedError, validate

TRADING_DAYS = 252
SPACINGS = {52: (6, 8), 26: (13, 15), 12: (27, 33), 4: (88, 94), 2: (180, 186), 1: (360, 370)}  # a year's periods: days
DAILY = (0.75, 4)  # days between two rows
HOLIDAY = 3  # weekdays from one close to the next that still count as one period
WEEKEND_SHARE = 0.1  # of the dates: a market with more trades every day
EMPTY_WEEKENDS = 0.4  # the share of Saturdays and Sundays; some markets trade on one of them
FEWEST_RETURNS = 2
FEW_RETURNS = 20
SPLIT = 0.4  # a log return that looks like a split or a slip
LISTED = 10  # warnings of one kind
_ADAPTER = TypeAdapter(Estimating)


def _iso(day: float) -> str:
    moment = np.datetime64(round(day * SECONDS_PER_DAY), "s")
    return str(moment.astype("datetime64[D]")) if day.is_integer() else f"{moment}Z"


def _trading_days(days: Floats, prices: Floats, warnings: list[str]) -> tuple[Floats, Floats]:
    """A table that lists the weekends without prices lists holidays too, and neither is a missing price."""
    is_empty, is_weekend = np.isnan(prices).all(axis=1), ~np.is_busday(np.floor(days).astype("datetime64[D]"))
    if not np.sum(is_empty & is_weekend) > EMPTY_WEEKENDS * np.sum(is_weekend):
        return days, prices
    warnings.append(f"{is_empty.sum()} dates with no price were taken for weekends and holidays, and left out")
    return days[~is_empty], prices[~is_empty]


def _aligned(histories: Sequence[History], warnings: list[str]) -> tuple[Floats | None, Floats]:
    """The dates in order, and prices (dates, assets)."""
    dated = [history.days for history in histories if history.days is not None]
    if len(dated) < len(histories):
        if dated or len({history.prices.size for history in histories}) > 1:
            raise RefusedError("dates", "are needed to line these histories up")
        warnings.append("there are no dates, so the prices were taken as oldest first")
        return None, np.column_stack([history.prices for history in histories])
    days = np.unique(np.concatenate(dated))
    if days.size * len(histories) > MAX_TABLE_CELLS // 10:
        raise RefusedError("body", f"has more than {MAX_TABLE_CELLS // 10:,} dates times assets", status=413)
    prices = np.full((days.size, len(histories)), np.nan)
    for column, history, own in zip(prices.T, histories, dated, strict=True):
        is_known, name = ~np.isnan(history.prices), shortened(history.name)
        rows, known = np.searchsorted(days, own[is_known]), history.prices[is_known]
        column[rows] = known
        if (differs := column[rows] != known).any():
            raise RefusedError(name, f"has two different prices on {_iso(days[rows[differs][0]])}")
        if repeats := rows.size - np.unique(rows).size:
            warnings.append(f"'{name}' has {repeats} repeated rows, each counted once")
    if any((np.diff(own) < 0).any() for own in dated):
        warnings.append("the rows were sorted by date")
    return _trading_days(days, prices, warnings)


def _clock(days: Floats, given: float | None, warnings: list[str]) -> tuple[Floats, float]:
    """Each date in periods since the first, and the periods in a year."""
    gaps, dates = np.diff(days), np.floor(days).astype("datetime64[D]")
    usual, inferred = float(np.quantile(gaps, 0.5, method="lower")), None
    steps = np.maximum(np.rint(gaps / usual), 1.0) if usual >= DAILY[0] else np.ones(gaps.size)
    if DAILY[0] <= usual <= DAILY[1]:
        inferred, steps = 365, np.maximum(np.rint(gaps), 1.0)
        if np.mean(~np.is_busday(dates)) <= WEEKEND_SHARE:
            weekdays = np.busday_count(dates[:-1], dates[1:])
            inferred, steps = TRADING_DAYS, np.where(weekdays > HOLIDAY, weekdays, 1.0)
    inferred = next((periods for periods, (low, high) in SPACINGS.items() if low <= usual <= high), inferred)
    if not (periods_per_year := given or inferred):
        raise RefusedError("periods_per_year", f"is required, since the rows are usually {usual:.3g} days apart")
    if (steps > 1).any():
        longest = int(steps.argmax())
        warnings.append(
            f"the dates have {(steps > 1).sum()} gaps, the longest from {_iso(days[longest])} to "
            f"{_iso(days[longest + 1])}; a return across a gap counts for its length"
        )
    return np.concatenate([[0.0], np.cumsum(steps)]), periods_per_year


def _remarks(names: list[str], prices: Floats, found: Moments) -> Iterator[str]:
    """Raises `RefusedError` where there is too little to go on."""
    for name, column, count in zip(names, prices.T, found.returns, strict=True):
        if count < FEWEST_RETURNS:
            raise RefusedError("prices", f"'{name}' has fewer than {FEWEST_RETURNS + 1} prices")
        if missing := np.isnan(column).sum():
            yield f"'{name}' has {missing} missing prices; a return across them counts for its length"
        if count < FEW_RETURNS:
            yield f"'{name}' has only {count} returns"
        if (move := np.abs(np.diff(np.log(column[~np.isnan(column)]))).max()) > SPLIT:
            yield f"'{name}' moves by a factor of {np.exp(move):.3g} in one step; is it adjusted for splits?"
    overlaps = found.overlaps + np.diag([FEWEST_RETURNS] * len(names))
    if overlaps.min() < FEWEST_RETURNS:
        first, second = np.unravel_index(overlaps.argmin(), overlaps.shape)
        raise RefusedError("prices", f"'{names[first]}' and '{names[second]}' share too few dates for a correlation")


def _estimates(histories: Sequence[History], settings: Estimating, warnings: list[str]) -> Estimates:
    names = [history.name for history in histories]
    if not 0 < len(names) <= MAX_ASSETS:
        raise RefusedError("prices", f"should cover 1 to {MAX_ASSETS} assets, not {len(names)}")
    if (settings.factors or 0) > len(names):
        raise RefusedError("factors", f"should be at most the number of assets, {len(names)}")
    days, prices = _aligned(histories, warnings)
    if len(prices) <= FEWEST_RETURNS:
        raise RefusedError("prices", f"should cover at least {FEWEST_RETURNS + 1} dates")
    if days is not None:
        clock, per_year = _clock(days, settings.periods_per_year, warnings)
    else:
        clock, per_year = np.arange(float(len(prices))), settings.periods_per_year or TRADING_DAYS
        warnings += [f"they were taken as daily, {TRADING_DAYS} a year; or set periods_per_year"] * (
            not settings.periods_per_year
        )
    found = moments(prices, clock)
    remarks = list(_remarks(list(map(shortened, names)), prices, found))
    warnings += [*remarks[:LISTED], *[f"and {len(remarks) - LISTED} more like these"] * (len(remarks) > LISTED)]
    if found.repair > 1e-9:
        warnings.append(f"correlations were moved by up to {found.repair:.2g} to make the matrix a valid one")
    volatilities = found.deviations * np.sqrt(per_year)
    if volatilities.max() > MAX_VOLATILITY:
        name = shortened(names[volatilities.argmax()])
        raise RefusedError(
            "prices", f"give '{name}' a volatility above {MAX_VOLATILITY:g}; are they prices, not returns?"
        )
    spots = [float(column[~np.isnan(column)][-1]) for column in prices.T]
    loadings = shares = None
    spread: dict[str, Any] = {
        "spot": spots,
        "volatility": volatilities.tolist(),
        "correlation": found.correlation.tolist(),
    }
    if settings.factors:
        loadings, shares = (
            part.tolist() for part in principal_loadings(volatilities, found.correlation, settings.factors)
        )
        spread = {"spot": spots, "loadings": loadings}
    elif len(names) == 1:
        spread = {"spot": spots[0], "volatility": float(volatilities[0])}
    return Estimates(
        model={"type": "black_scholes", **spread},
        assets=names,
        volatility=volatilities.tolist(),
        correlation=found.correlation.tolist(),
        loadings=loadings,
        variance_explained=shares and min(sum(shares), 1.0),
        variance_by_factor=shares,
        returns=found.returns.tolist(),
        periods_per_year=per_year,
        first_date=None if days is None else _iso(days[0]),
        last_date=None if days is None else _iso(days[-1]),
        warnings=list(dict.fromkeys(warnings)),
    )


def estimate(files: Sequence[tuple[str, IO[bytes]]], parameters: Mapping[str, str]) -> Estimates:
    """From one or more files, each with the name that its asset takes if it holds only one."""
    reading, settings = split_parameters(parameters)
    histories: list[History] = []
    warnings: list[str] = []
    for name, packed in files:
        content: list[History] | Table
        with content_of(packed, MAX_BODY_BYTES, reading.member) as file:
            if (text := open_file(file, reading)) and is_json(text.stream):
                content, own_settings = json_histories(text.stream, reading)
                settings = own_settings | settings
            else:
                content = read_table(file, text, reading, header_score, EXAMPLE)
        if isinstance(content, Table):
            in_table = Histories(content, name, reading)
            content = list(in_table)
            warnings += in_table.warnings
        histories += content
    return _estimates(histories, validate(_ADAPTER, settings), warnings)
