"""A board's premiums as European implied volatilities, and the choice of those that are fitted."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kernels.arrays import Flags, Floats, Integers
from kernels.calibration.arbitrage import find_arbitrage
from kernels.calibration.bands import with_spreads
from kernels.calibration.smile import Smile
from kernels.calibration.time_values import deviations_of, time_values
from schemas.limits import MAX_VOLATILITY
from workers.calibration.board import Board, Reasons
from workers.calibration.forwards import Forwards

LOWEST_VOLATILITY = 1e-3
FARTHEST = 7.2  # deviations from the forward, where an option is worth about 1e-14 of it
TOO_FAR = f"is over {FARTHEST:g} deviations from the forward, and so worth next to nothing"
NO_TIME_VALUE = "has no time value at its mid"
IN_THE_MONEY = "is in the money, so it serves only for the forward"
NO_VOLATILITY = f"is stale or wrong: no volatility from {LOWEST_VOLATILITY:g} to {MAX_VOLATILITY:g} gives it"
ACROSS_STRIKES = "is stale or wrong: it makes a butterfly or spread arbitrage with other strikes"
ACROSS_EXPIRIES = "is stale or wrong: it makes a calendar arbitrage with other expiries"


class BlackBoard:
    """Black's formula for each of a board's quotes, on its expiry's forward. Every array is (quotes,)."""

    def __init__(self, board: Board, forwards: Forwards) -> None:
        self.board, forward = board, forwards.forward[board.expiry]
        self.moneyness, self._unit = np.log(board.strike / forward), forward * forwards.discount[board.expiry]
        self.sign = np.where(np.isnan(board.sign), np.where(self.moneyness < 0, -1.0, 1.0), board.sign)
        self._gain, self._root = np.maximum(self.sign * (1 - board.strike / forward), 0.0), np.sqrt(board.years)

    @property
    def is_in_the_money(self) -> Flags:
        return self.sign * self.moneyness < 0

    def is_too_far(self, volatilities: Floats) -> Flags:
        return np.abs(self.moneyness) > FARTHEST * self._root * volatilities

    def prices(self, volatilities: Floats) -> Floats:
        return self._unit * (self._gain + time_values(self.moneyness, self._root * volatilities))

    def volatilities(self, prices: Floats) -> Floats:
        """NaN where none gives the price."""
        return deviations_of(self.moneyness, prices / self._unit - self._gain) / self._root

    def quoted_volatilities(self, extras: Floats) -> tuple[Floats, Floats, Floats]:
        """Of the bids, mids and asks, less the extras. A quoted volatility has no early exercise left in it."""
        board, given = self.board, self.board.volatility
        if (is_moved := board.has_volatility & ~board.is_american & (extras != 0)).any():
            given = np.where(is_moved, self.volatilities(self.prices(given) - extras), given)
        if board.has_volatility.all():
            return given, given, given
        sides = (self.volatilities(side - extras) for side in (board.bid, board.mid, board.ask))
        bid, mid, ask = (np.where(board.has_volatility, given, side) for side in sides)
        return bid, mid, ask


class Selection(NamedTuple):
    """The quotes to fit."""

    smiles: list[Smile]
    expiries: list[int]  # of each smile
    reasons: Reasons


def _smiles(black: BlackBoard, sides: tuple[Floats, Floats, Floats], used: Integers) -> tuple[list[Smile], list[int]]:
    expiries, firsts = np.unique(black.board.expiry[used], return_index=True)
    columns = (np.split(column[used], firsts[1:]) for column in (black.moneyness, *sides))
    return list(map(Smile, black.board.maturities[expiries].tolist(), *columns)), expiries.tolist()


def _leave_out_twins(black: BlackBoard, reasons: Reasons) -> None:
    """A quote in the money counts only if its expiry has none out of the money on that side of the forward."""
    side = 2 * black.board.expiry + (black.moneyness > 0)
    has_others = np.bincount(side, reasons.is_kept & ~black.is_in_the_money)[side] > 0
    reasons.add(black.is_in_the_money & has_others, IN_THE_MONEY)


def select(black: BlackBoard, extras: Floats, report: Callable[[], None], *, is_screened: bool) -> Selection:
    """With `is_screened`, quotes that make an arbitrage are left out too."""
    reasons, (bid, mid, ask) = black.board.reasons.copy(), black.quoted_volatilities(extras)
    _leave_out_twins(black, reasons)
    is_sound = (mid >= LOWEST_VOLATILITY) & (ask <= MAX_VOLATILITY)
    reasons.add(black.is_in_the_money & np.isnan(mid) & np.isfinite(ask), NO_TIME_VALUE)
    reasons.add(~is_sound, NO_VOLATILITY)
    reasons.add(black.is_too_far(mid), TOO_FAR)
    sides, used = (np.nan_to_num(bid), mid, ask), np.flatnonzero(reasons.is_kept)
    if is_screened and used.size:
        found = find_arbitrage(with_spreads(_smiles(black, sides, used)[0]), report)
        reasons.add(used[found.across_strikes], ACROSS_STRIKES)
        reasons.add(used[found.across_expiries], ACROSS_EXPIRIES)
    return Selection(*_smiles(black, sides, np.flatnonzero(reasons.is_kept)), reasons)
