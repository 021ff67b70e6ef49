"""Baskets by CONV: on full grids, split where memory is short, or by the combination technique."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from functools import cache, cached_property
from itertools import count
from typing import Any

import numpy as np

from kernels.arrays import Floats
from kernels.conv.grid.combination import layer, layer_weights, sub_grid
from kernels.conv.grid.transform import Grid, Machine, roll_back, share_out, split_part
from kernels.convergence import error_from_differences
from kernels.estimate import EPSILON, Estimate
from schemas.examples import example
from schemas.methods import Conv
from schemas.options import Aggregated
from workers.pricers.control import PartKey
from workers.pricers.conv.baskets import GridBasket
from workers.pricers.interface import LevelUnavailableError, Objection, Pricer, SpotGreeks, Task

MOST_ASSETS = 7
MOST_WITH_EXERCISE = 5
MOST_ON_FULL_GRIDS = 4  # axes; beyond, a European takes the combination technique unless told otherwise
BOX_SHARE = 0.15  # of the tolerance, for paths that leave the box
LOOSEST_BOX, TIGHTEST_BOX = 1e-3, 1e-14  # of the payoff's size
GREEKS_BOX = 1e-8
ROUNDING_ULPS = 50.0
BYTES_PER_POINT, BYTES_PER_SPLIT_POINT = 48, 72
MOST_POINTS_AT_ONCE = 2**24  # a larger transform could not be stopped in time
MOST_PARTS = 2**12
SECONDS, SECONDS_PER_POINT, SECONDS_PER_PAYOFF = 2e-3, 2.5e-8, 4e-9

COARSEST_SPACING = 1.5  # in deviations of one step
SPACING_RATIOS = (2.0, 1.41, 1.26, 1.2, 1.2, 1.2, 1.2)  # from one level to the next, by the number of axes
LOWEST_ORDER, HIGHEST_ORDER = 2.5, 5.0  # of the error in the spacing: a corner gives 3, a single kink 6
COARSEST_POINTS = 2
COMBINATION_RATIOS = (0.6, 0.5)  # slowest and fastest


class _OnGrids(Pricer[Aggregated]):
    method = "conv"
    options = ("basket", "digital")
    models = ("black_scholes", "merton")
    takes_curves = True
    ratios: tuple[float, float]  # slowest and fastest, of the error from one level to the next

    @classmethod
    def is_coarse_on(cls, task: Task[Any]) -> bool:
        return not task.option.is_european

    @cached_property
    def basket(self) -> GridBasket:
        return GridBasket(self.task)

    @cached_property
    def settings(self) -> Conv:
        return self.task.settings(Conv, self.method)

    @cached_property
    def box(self) -> tuple[Floats, float, float]:
        """The half-widths, what leaving them can cost, and rounding."""
        sizes, exposures = self.basket.bounding_terms()
        size = float(sizes.sum()) or 1.0
        loosest = GREEKS_BOX if self.task.wants_greeks else LOOSEST_BOX
        error = min(max(BOX_SHARE * self.task.tolerance, TIGHTEST_BOX * size), loosest * size)
        half_widths = self.basket.step(0.0, self.task.maturity).half_widths(sizes, exposures, error)
        # A transform's rounding goes by the mean size of the values, however unlikely the largest are.
        spans = np.maximum(np.abs(exposures) * half_widths, 1.0)
        largest = float(sizes @ np.exp(np.minimum((spans - 1 - np.log(spans)).sum(axis=1), 200.0)))
        return half_widths, error, ROUNDING_ULPS * EPSILON * largest * len(self.basket.times)

    @property
    def machine(self) -> Machine:
        return Machine(self.control.threads, self.control.checkpoint)

    @abstractmethod
    def _solve(self, basket: GridBasket, level: int) -> Floats:
        """The value with its gradient and Hessian in z."""

    @abstractmethod
    def _last_level(self) -> int | None:
        """The one that the settings ask for."""

    def estimates(self) -> Iterator[Estimate]:
        self._own = cache(lambda level: self._solve(self.basket, level))
        self.evaluations = 0
        (_, outside, rounding), last = self.box, self._last_level()
        values: list[float] = []
        for level in count():
            try:
                values.append(float(self._own(level)[0]))
            except LevelUnavailableError:
                return
            self.level, error = level, error_from_differences(values, *self.ratios)
            if last is None or level >= last:
                yield Estimate(values[-1], error + outside + rounding, self.evaluations)
                if last is not None or error + outside <= rounding:
                    self.limit = "the grid is at the size asked for" if last else "the payoff spans too many digits"
                    return

    def value_at(self, task: Task[Any], level: int) -> float:
        basket = GridBasket(task)
        if basket.dimensions != self.basket.dimensions:  # a volatility has left 0
            return math.nan
        return float(self._solve(basket, level)[0])

    def spot_greeks(self, level: int) -> SpotGreeks | None:
        return (
            self.basket.spot_greeks(self._own(level)[1:]) if self.basket.dimensions == self.task.market.assets else None
        )

    def _parts(self, basket: GridBasket, keys: list[tuple[int, ...]], seconds: float) -> Floats:
        """Summed in a fixed order, so that the answer does not depend on who computed them."""
        compute = self.part if basket is self.basket else lambda key: self._part(basket, key)
        return np.sum(self.control.parts(compute, keys, seconds), axis=0)

    def part(self, key: PartKey) -> list[float]:
        return self._part(self.basket, key)

    @abstractmethod
    def _part(self, basket: GridBasket, key: PartKey) -> list[float]: ...


def _variant(task: Task[Any]) -> str | None:
    return task.method.variant if isinstance(task.method, Conv) else None


def grid_seconds(task: Task[Any], dates: int) -> float:
    """From the spacing that a third-order error needs."""
    assets, precision = (
        task.market.assets,
        task.tolerance / (task.market.spot * task.market.deviation(task.maturity) or 1.0),
    )
    spacing = min(4 * precision ** (1 / 3), 0.8 / math.sqrt(dates))
    return SECONDS + 2 * SECONDS_PER_POINT * dates * min(11 / spacing, 1e5) ** assets


class FullGrid(_OnGrids):
    exercises = ("european", "bermudan")
    examples = (example("Bermudan basket"),)

    @classmethod
    def cost(cls, task: Task[Any]) -> float | Objection:
        assets, is_european, variant = task.market.assets, task.option.is_european, _variant(task)
        if assets > (most := MOST_ASSETS if is_european else MOST_WITH_EXERCISE):
            return Objection("model.spot", f"takes at most {most} assets here")
        if variant == "combination" or (variant == "split" and not is_european):
            return Objection("method.variant", f"has the variant '{variant}' for Europeans only")
        return grid_seconds(task, len(task.option.times) or 1)

    @cached_property
    def _spacing_ratio(self) -> float:
        return 2.0 if self.settings.points else SPACING_RATIOS[self.basket.dimensions - 1]

    @cached_property
    def ratios(self) -> tuple[float, float]:  # type: ignore[override]
        is_step = self.task.option.type == "digital" and self.task.option.aggregate in ("max", "min")
        return self._spacing_ratio ** (is_step - LOWEST_ORDER), self._spacing_ratio**-HIGHEST_ORDER

    def _last_level(self) -> int | None:
        return 2 if self.settings.points else None

    def _grid(self, level: int) -> Grid:
        from scipy.fft import next_fast_len  # slow to import

        half_widths = self.box[0]
        if self.settings.points:
            return Grid((self.settings.points << level >> 2,) * half_widths.size, half_widths)
        spacing = COARSEST_SPACING / math.sqrt(len(self.basket.times)) / self._spacing_ratio**level
        # The box takes up the rounding, so that spacings fall by an exact ratio.
        sizes = [2 * next_fast_len(math.ceil(width / spacing), real=half_widths.size < 4) for width in half_widths]
        return Grid(tuple(sizes), np.array(sizes) * spacing / 2)

    def _pieces(self, level: int) -> tuple[Grid, tuple[int, ...]]:
        """The grid, and the number of parts along each axis."""
        grid, settings = self._grid(level), self.settings
        room = self.control.memory / self.control.threads / BYTES_PER_SPLIT_POINT
        fits = grid.points * BYTES_PER_POINT <= self.control.memory
        parts = settings.parts or (2 if settings.variant == "split" else 1)
        if parts == 1 and fits and (grid.points <= MOST_POINTS_AT_ONCE or settings.variant == "full"):
            return grid, (1,) * len(grid.sizes)
        if self.task.option.is_european and settings.variant != "full":
            while grid.points / parts > min(room, MOST_POINTS_AT_ONCE):
                parts *= 2
            counts = share_out(parts, [1 << size.bit_length() - 1 for size in grid.sizes])
            sizes = tuple(-(-size // count) * count for size, count in zip(grid.sizes, counts, strict=True))
            if parts <= MOST_PARTS:
                return Grid(sizes, grid.spacings * sizes / 2), counts
        elif fits and grid.points <= 2 * MOST_POINTS_AT_ONCE:
            return grid, (1,) * len(grid.sizes)
        self.limit = f"the next grid, of {grid.points:.3g} points, is too large for the memory cap or for one step"
        raise LevelUnavailableError

    def _solve(self, basket: GridBasket, level: int) -> Floats:
        grid, counts = self._pieces(level)
        if (parts := math.prod(counts)) == 1:
            solved = roll_back(grid, basket.dates(), self.machine)
        else:
            seconds = grid.points * (2 * SECONDS_PER_POINT + parts * SECONDS_PER_PAYOFF * self.task.market.assets)
            solved = self._parts(basket, [(level, part, *grid.sizes, *counts) for part in range(parts)], seconds)
        self.evaluations += grid.points * len(basket.times) * parts
        self.details.update(variant="full" if parts == 1 else "split", points=list(grid.sizes), parts=parts)
        return solved

    def _part(self, basket: GridBasket, key: PartKey) -> list[float]:
        level, part, *shape = key  # the key holds the shape, since workers may differ in memory
        sizes, counts = tuple(shape[: basket.dimensions]), shape[basket.dimensions :]
        grid = Grid(sizes, self._grid(level).spacings * sizes / 2)
        return split_part(grid, counts, part, *next(basket.dates()), Machine(1, self.control.checkpoint)).tolist()


class Combination(_OnGrids):
    ratios = COMBINATION_RATIOS

    @classmethod
    def cost(cls, task: Task[Any]) -> float | Objection:
        assets, variant = task.market.assets, _variant(task)
        if assets > MOST_ASSETS:
            return Objection("model.spot", f"takes at most {MOST_ASSETS} assets")
        if variant != "combination" and (variant or assets <= MOST_ON_FULL_GRIDS):
            return Objection("method.variant", "uses the combination technique on few assets only when asked to")
        return grid_seconds(task, 1) / 2

    @property
    def _coarsest(self) -> int:
        return self.settings.coarsest_points or COARSEST_POINTS

    def _last_level(self) -> int | None:
        return max((self.settings.points // self._coarsest).bit_length() - 1, 2) if self.settings.points else None

    def _layer(self, basket: GridBasket, excess: int) -> Floats:
        points = self._coarsest**basket.dimensions << excess
        if points > min(self.control.memory / self.control.threads / BYTES_PER_POINT, MOST_POINTS_AT_ONCE):
            self.limit = f"the next sub-grids, of {points:.3g} points, are too large for the memory cap or for one step"
            raise LevelUnavailableError
        keys = [
            tuple(self._coarsest << doublings for doublings in shares) for shares in layer(basket.dimensions, excess)
        ]
        total = self._parts(basket, keys, len(keys) * (SECONDS / 2 + points * SECONDS_PER_POINT * 2))
        self.evaluations += points * len(keys)
        self.details.update(
            variant="combination", points=self._coarsest << excess, grids=math.comb(excess + basket.dimensions, excess)
        )
        return total

    @cached_property
    def _own_layers(self) -> dict[int, Floats]:
        return {}

    def _solve(self, basket: GridBasket, level: int) -> Floats:
        layers = self._own_layers if basket is self.basket else {}
        weights = layer_weights(basket.dimensions, level)
        for excess in sorted(weights.keys() - layers.keys()):
            layers[excess] = self._layer(basket, excess)
        return np.sum([weight * layers[excess] for excess, weight in weights.items()], axis=0)

    def _part(self, basket: GridBasket, key: PartKey) -> list[float]:
        return roll_back(
            sub_grid(tuple(key), self.box[0]), basket.dates(), Machine(1, self.control.checkpoint)
        ).tolist()
