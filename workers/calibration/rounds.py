"""One round of a calibration: the smiles on given forwards, the model that fits them, and its prices.

The fits know only Europeans on a forward. Whatever else a premium holds, for early exercise or because dividends are
cash, is its extra. A round takes the extras as known, and finds those of the model that it has fitted.
"""

from typing import Any

import numpy as np

from kernels.arrays import Floats
from kernels.calibration.bands import with_spreads
from kernels.calibration.local_volatility import fit_local_volatility
from schemas.calibration import FittedModel
from workers.calibration.board import Board
from workers.calibration.chain import nothing_to_fit
from workers.calibration.forwards import Forwards
from workers.calibration.parametric import fit_parameters
from workers.calibration.repricing import ModelPricer, ModelPrices
from workers.calibration.smiles import BlackBoard, select
from workers.pricers.control import Control, Within

SETTLED = 0.15  # of a quote's room: a change in its extra that is not worth another round
EXTRA_TOLERANCE = 0.05  # of that room
# Times the default tolerance. The other models' Americans are ten times dearer than a table's, and their fits rougher.
TIGHTEST_EXTRA, LOOSEST_FOR_TABLE, LOOSEST_FOR_OTHERS = 4.0, 20.0, 100.0
MOSTLY = 0.9  # of the quotes: a fit of a few parameters has settled when these have
FIT_SHARE, FIT_SHARE_WITH_EXTRAS, EXTRAS_SHARE = 0.8, 0.1, 0.5  # of what is left of the progress bar
COEFFICIENT_DIGITS = 6


class _Stage(Within):
    """A part of the work, whose own progress fills a share of what is left of the whole's."""

    def __init__(self, whole: Control, share: float) -> None:
        super().__init__(whole)
        self._start, self._length = whole.progress, share * (1 - whole.progress)

    def report(self) -> None:
        self._whole.progress = max(self._whole.progress, self._start + self._length * self.progress)
        super().report()

    def reach(self, progress: float) -> None:
        self.progress = progress
        self.report()


class Round:
    """Raises `RefusedError` if no quote, or too few for the model, can be fitted."""

    def __init__(self, board: Board, forwards: Forwards, extras: Floats, model: FittedModel, control: Control) -> None:
        self.board, self.forwards, self._assumed = board, forwards, extras
        self.black, self.is_table = BlackBoard(board, forwards), model == "local_volatility"
        # A few parameters cannot chase an arbitrage, so only a table's quotes are screened.
        self.chosen = select(self.black, extras, control.report, is_screened=self.is_table)
        if not self.chosen.smiles:
            raise nothing_to_fit([*board.unpriced.texts, *self.chosen.reasons.texts])
        with_extras = np.flatnonzero(board.is_american | bool(forwards.terms.dividends))
        stage = _Stage(control, FIT_SHARE_WITH_EXTRAS if with_extras.size else FIT_SHARE)
        own, self.warnings = (
            (self._table(stage), []) if self.is_table else fit_parameters(model, self.chosen.smiles, stage)
        )
        self.model = {"type": model, **forwards.fields(), **own}
        pricer = plain = ModelPricer(self.model, board, self.black.sign, _Stage(control, EXTRAS_SHARE))
        if forwards.terms.dividends:
            plain = pricer.with_yield_for_dividends(forwards.yield_for_dividends(board.maturities))
        self.plain = plain.europeans()
        of_volatilities = self.black.prices(board.volatility) + extras * board.is_american
        self._misses = self.plain.price + extras - np.where(board.has_volatility, of_volatilities, board.mid)
        self.extras = ModelPrices(*np.zeros((2, extras.size)))
        if with_extras.size:
            loosest = LOOSEST_FOR_TABLE if self.is_table else LOOSEST_FOR_OTHERS
            limits = TIGHTEST_EXTRA * pricer.tolerance, loosest * pricer.tolerance
            self.extras = pricer.extras(self.plain, with_extras, np.clip(EXTRA_TOLERANCE * self._room(), *limits))
        self.price = self.plain.price + self.extras.price

    def _room(self) -> Floats:
        """How well each quote is met at best: to its half spread, or to the model's typical miss if that is more."""
        typical = np.sqrt(np.square(self._misses[self.chosen.reasons.is_kept]).mean()) * (not self.is_table)
        return np.fmax((self.board.ask - self.board.bid) / 2, typical)

    def _table(self, stage: _Stage) -> dict[str, Any]:
        fitted = fit_local_volatility(with_spreads(self.chosen.smiles), stage.reach)
        slices = [
            {
                "time": own.years,
                "forward": forward,
                "scale": own.scale,
                "start": own.start,
                "spacing": own.spacing,
                "coefficients": own.coefficients.round(COEFFICIENT_DIGITS).tolist(),
            }
            for own, forward in zip(fitted, self.forwards.forward[self.chosen.expiries].tolist(), strict=True)
        ]
        return {"volatility": {"spot": self.forwards.spot, "slices": slices}}

    @property
    def inside(self) -> Floats:
        """1 or 0 for each quote, and NaN where it has no ask or no spread."""
        board = self.board
        return np.where(
            board.has_spread & (board.ask > 0) & (board.ask != board.bid),
            (board.bid <= self.price) & (self.price <= board.ask),
            np.nan,
        )

    def is_settled(self) -> bool:
        """Whether its extras are near enough to those that it assumed, or it holds every quote anyway."""
        used, room = self.chosen.reasons.is_kept, np.fmax(self._room(), np.abs(self._misses))
        is_still = np.abs(self.extras.price - self._assumed) <= SETTLED * room + self.extras.error
        return bool(is_still[used].mean() >= (1 if self.is_table else MOSTLY) or (self.inside[used] == 1).all())
