"""The forward equation's prices level by level, with their errors and their Greeks."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from kernels.arrays import Floats
from kernels.finite_difference.dupire import DELTA, GAMMA, PRICE, RHO, VEGA
from kernels.finite_difference.scheme import Pacer
from kernels.finite_difference.strike_mesh import FARTHEST
from schemas.request import Greek
from workers.pricers.greeks import bumps
from workers.pricers.methods.finite_difference import errors
from workers.pricers.methods.finite_difference.forward.layout import ForwardLayout
from workers.pricers.methods.finite_difference.forward.problem import ForwardOptions, TablePath
from workers.pricers.models.base import LocalDiffusion

ROWS: dict[Greek, list[int]] = {
    "delta": [DELTA],
    "gamma": [GAMMA],
    "vega": [VEGA],
    "theta": [DELTA, GAMMA],
    "rho": [RHO],
}
# The error changes sign along the strikes, so among thousands some have levels that agree by chance: 1 in 5,000 on four
# levels, and 1 in 50,000 on five. So each option also has this share of the error at a strike a little further out.
FIRST_JUDGED_LEVEL = 4
NEIGHBOUR, NEIGHBOUR_SHARE = 0.1, 0.5  # the first is in asinh(log(strike / forward) / deviation)


class ForwardSequence:
    """For options by ascending maturity. Each level is solved once, when it is first needed."""

    def __init__(
        self, path: TablePath, options: ForwardOptions, greeks: Sequence[Greek], checkpoint: Callable[[], None]
    ) -> None:
        self.options, self.layout = options, ForwardLayout(path, options.maturities)
        self._path, self._pacer = path, Pacer(checkpoint)
        self._kinds = np.array(sorted({PRICE, *(kind for name in greeks for kind in ROWS[name])}))
        self._levels: list[Floats] = []  # (rows, options, 2): at each one's own strike, and at its neighbour
        self.evaluations = 0

    def keep(self, horizon: float) -> None:
        """Leaves out the options that mature later, so that further levels stop there."""
        count = int(np.searchsorted(self.options.maturities, horizon, "right"))
        self.options, self._levels = self.options.taken(np.arange(count)), [each[:, :count] for each in self._levels]

    def work(self, level: int) -> int:
        """Nodes times steps times rows."""
        return self._kinds.size * self.layout.cells(level) * self.steps(level)

    def steps(self, level: int) -> int:
        return self.layout.step_count(level, float(self.options.maturities[-1]))

    def _values(self, finest: int) -> Floats:
        """(levels, rows, options, 2)"""
        options = self.options
        paired = options.taken(np.arange(options.signs.size).repeat(2))
        paired.logs[1::2] += np.copysign(NEIGHBOUR * np.hypot(options.logs, options.deviations), options.logs)
        for level in range(len(self._levels), finest + 1):
            found = self.layout.solve(level, paired, self._kinds, self._pacer)
            self._levels.append(found.reshape(self._kinds.size, -1, 2))
            self.evaluations += self.work(level)
        return np.array(self._levels[: finest + 1])

    def prices(self, finest: int) -> tuple[Floats, dict[str, Floats]]:
        """The limits that end on this level, and their errors by the names of `ErrorTerms`."""
        values, options, path = self._values(finest)[:, PRICE], self.options, self._path
        own, beside = errors.errors_of_limits(values).T
        missed = self.layout.unresolved(finest - 1)[np.searchsorted(path.times, options.maturities)]
        # A put is worth less than its strike, and an error at the top end fades in proportion to the strike.
        beyond = (1 + np.count_nonzero(path.dividends)) * math.exp(-FARTHEST) * (1 + np.exp(options.logs))
        cells, sizes = self.layout.cells(finest), options.sizes()
        return errors.limits_of(values[-2:, :, 0])[0], {
            "truncation": errors.MISMATCH * beyond * sizes,
            "discretisation": missed * sizes,
            "extrapolation": np.maximum(own, NEIGHBOUR_SHARE * beside),
            "rounding": errors.rounding_error(1.0, cells, self.steps(finest), 1 / cells) * sizes,
        }

    def greeks(self, finest: int, names: Sequence[Greek]) -> dict[Greek, Floats]:
        """(limits, options): from each limit up to the one that ends on this level."""
        limits = errors.limits_of(self._values(finest)[..., 0])
        rows, spot = dict(zip(self._kinds.tolist(), limits.swapaxes(0, 1), strict=True)), self._path.market.spot
        formulas: dict[Greek, Callable[[], Floats]] = {
            "delta": lambda: rows[DELTA] / spot,
            "gamma": lambda: rows[GAMMA] / spot**2,
            "vega": lambda: rows[VEGA],
            "theta": lambda: self._theta(rows),
            "rho": lambda: rows[RHO] if self._rate_moves_forward() else -self.options.maturities * rows[PRICE],
        }
        return {name: formulas[name]() for name in names}

    def _theta(self, rows: dict[int, Floats]) -> Floats:
        """By the backward equation, with today's rates and volatility."""
        market, soon = self._path.market, float(self._path.times[1])
        function = market.model_as(LocalDiffusion).volatility_function(0)
        volatility = function(np.array(market.age), np.array(market.spot))
        drift = (market.interest(soon) * rows[PRICE] - market.carry(soon) * rows[DELTA]) / soon
        return drift - 0.5 * np.square(volatility) * rows[GAMMA]

    def _rate_moves_forward(self) -> bool:
        """It does not move a future's."""
        task = self._path.task
        return bumps.rate(task).moved(1.0).market.carry(1.0) - task.market.carry(1.0) > 0.5
