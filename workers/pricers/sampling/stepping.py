"""Paths in time steps. Where those are not exact, each depth halves them."""

import math
from typing import Any, NamedTuple

import numpy as np

from kernels.arrays import Floats
from kernels.paths.construction import Construction
from kernels.paths.survival import SMALLEST, Moves
from kernels.sampling.points import normals
from schemas.methods import Sampling
from schemas.models import Merton
from schemas.options import Asian, Barrier, Lookback
from schemas.volatility_models import Heston, LognormalVolatility
from workers.pricers.integrands.conditional import ConditionalPayoff, is_plain
from workers.pricers.integrands.payments import Between, PathPayoff, gross_payment
from workers.pricers.integrands.stochastic_volatility import volatility_paths
from workers.pricers.integrands.timeline import Timeline, is_continuous
from workers.pricers.interface import Task
from workers.pricers.sampling import drivers
from workers.pricers.sampling.multilevel import FIRST_DEPTHS, Scheme
from workers.pricers.sampling.replicates import Integrand

MOST_NUMBERS = 2**17  # assets times steps
FEWEST_STEPS, MOST_FIRST_STEPS = 4, 64
STEPS_PER_CHANGE = 2.0  # for each time that the volatility, or a price between two barriers, changes throughout
COST_PER_STEP = 3
# How slowly the bias may fall as steps halve. Between steps, jumps can hide an extreme as a diffusion would.
SLOWEST_WITH_BRIDGES, SLOWEST_WITH_JUMPS = 0.6, 0.71
BEST_PATH = "brownian_bridge"


def has_timed_rebate(task: Task[Any]) -> bool:
    option, market = task.option, task.market
    is_paid_on_hit = isinstance(option, Barrier) and option.knock == "out" and option.rebate > 0
    return is_paid_on_hit and bool(market.interest.pillars or market.interest(1.0))


def has_two_barriers(task: Task[Any]) -> bool:
    return isinstance(task.option, Barrier) and bool(task.option.lower and task.option.upper)


def is_exact(task: Task[Any]) -> bool:
    """Whether one step from each knot to the next has no bias."""
    model = task.market.model
    if drivers.has_random_volatility(model) or not is_continuous(task):
        return not drivers.has_random_volatility(model)
    return not (
        isinstance(task.option, Asian) or drivers.jump_paths(model) or has_two_barriers(task) or has_timed_rebate(task)
    )


def fewest_steps(task: Task[Any]) -> float:
    """Enough for the bias to be falling steadily."""
    option, model, maturity = task.option, task.market.model, task.maturity
    variance = max(task.market.deviation(maturity, asset) for asset in range(task.market.assets)) ** 2
    changes = [variance]
    if isinstance(model, Heston):
        changes += [model.kappa * maturity / 2, model.sigma * maturity / math.sqrt(variance + SMALLEST)]
    if isinstance(model, LognormalVolatility):
        changes += [model.vol_of_vol**2 * maturity, abs(model.volatility_drift) * maturity]
    if has_two_barriers(task) and is_continuous(task):
        changes.append(2 * variance / math.log(option.upper / option.lower) ** 2)
    return min(max(STEPS_PER_CHANGE * max(changes), FEWEST_STEPS), MOST_FIRST_STEPS)


class _Sample(NamedTuple):
    """(steps, points)"""

    moves: Moves
    bridges: Floats  # the variance of each step's continuous part


def _pairs(values: Floats) -> Floats:
    return values[..., ::2, :] + values[..., 1::2, :]


def _bridge_extremes(side: float, returns: Floats, variances: Floats, uniforms: Floats) -> Floats:
    return 0.5 * (returns + side * np.sqrt(returns * returns - 2 * variances * np.log(uniforms)))


class _Paths:
    """The integrand of one task at one depth."""

    def __init__(self, scheme: "Stepping", task: Task[Any], depth: int) -> None:
        market, timeline, splits = task.market, scheme.timeline, scheme.splits << depth
        self.task, self.depth, self.is_continuous = task, depth, is_continuous(task)
        self.steps, self.starts = timeline.steps(task, splits), np.cumsum(splits) - splits
        self.coarse = timeline.steps(task, splits >> 1) if depth else self.steps
        self.diffusion = drivers.diffusion_of(market, self.steps.times)
        self.jumps = drivers.jump_paths(market.model)
        self.volatility = volatility_paths(market.model) if drivers.has_random_volatility(market.model) else None

        # The price's own variables drive the steps under continuous monitoring, and else lead from knot to knot.
        seen = [self.steps, self.coarse] if self.is_continuous else [timeline.steps(task)] * 2
        self.smoothed = ConditionalPayoff(task, seen[0]) if scheme.is_smoothed else None
        self.payoffs = [PathPayoff(task, steps) for steps in seen]
        size, own = self.steps.dates.size, seen[0].dates.size - scheme.is_smoothed
        self.own_path, self.volatility_path = (
            scheme.path(depth, own, self.is_continuous),
            scheme.path(depth, size, True),
        )
        self.factors = market.correlation.factor.shape[1] if market.assets > 1 else 1
        channels = 1 if self.volatility else self.jumps.channels if self.jumps else 0
        has_extremes = self.is_continuous and isinstance(task.option, Lookback)
        self.layout = drivers.Layout([own] * self.factors + [size] * channels + [size * has_extremes])
        self.cost = COST_PER_STEP * (size * market.assets + 2) * (1 + bool(depth)) // 2 + self.layout.dimensions

    def __call__(self, points: Floats) -> Floats:
        *channels, for_extremes = self.layout(points)
        own, others = [self.own_path(normals(rows)) for rows in channels[: self.factors]], channels[self.factors :]
        if self.task.market.assets > 1:
            return self._several_assets(np.array(own), others)
        swings = self.volatility_path(normals(others[0])) if self.volatility else None
        fine = self._levy(others, points) if swings is None else self._given_volatility(self.steps.lengths, swings)
        value = self._value(0, fine, own[0], for_extremes)
        if not self.depth:
            return value
        if swings is None:
            coarse = _Sample(Moves(*map(_pairs, fine.moves)), _pairs(fine.bridges))
        else:
            coarse = self._given_volatility(self.coarse.lengths, _pairs(swings) / math.sqrt(2))
        if not self.is_continuous:
            return value - self._value(1, coarse, own[0], for_extremes)
        return value - self._coarse_value(coarse, fine, own[0], swings, for_extremes)

    def _levy(self, uniforms: list[Floats], points: Floats) -> _Sample:
        shape, lengths = (self.steps.dates.size, points.shape[1]), self.steps.lengths[:, None]
        means, variances = (np.broadcast_to(totals.T, shape) for totals in self.diffusion)
        if self.jumps is None:
            return _Sample(Moves(means, variances), variances)
        jumps = self.jumps.moves(lengths, np.array(uniforms), drivers.spare_generator(points))
        return _Sample(
            Moves(jumps.means + (means - self.jumps.compensator * lengths), jumps.variances + variances), variances
        )

    def _given_volatility(self, lengths: Floats, swings: Floats) -> _Sample:
        assert self.volatility is not None
        moves, integrals = self.volatility.moves(lengths, swings)
        carries = self.diffusion.means.T
        return _Sample(
            moves._replace(means=moves.means + (carries if len(carries) == len(swings) else _pairs(carries))), integrals
        )

    def _value(self, coarser: int, sample: _Sample, own: Floats, for_extremes: Floats) -> Floats:
        moves, between = sample.moves, Between(variances=sample.bridges)
        if not self.is_continuous:
            moves = Moves(*(self._by_knot(totals, self.starts >> coarser) for totals in moves))
        if self.smoothed:
            return self.smoothed.witnessed(moves, own)
        returns = moves.means + np.sqrt(moves.variances) * own
        if for_extremes.size:
            between = Between(extremes=_bridge_extremes(self.task.option.side, returns, sample.bridges, for_extremes))
        return self.payoffs[coarser](returns[None], between)

    @staticmethod
    def _by_knot(totals: Floats, starts: Any) -> Floats:
        if starts.size == len(totals):
            return np.array(totals, order="C", copy=not totals.flags.writeable or None)
        return np.array([period.sum(axis=0) for period in np.split(totals, starts[1:])])

    def _coarse_value(
        self, coarse: _Sample, fine: _Sample, own: Floats, swings: Floats | None, uniforms: Floats
    ) -> Floats:
        """Each pair of the price's variables turns into one for the long step, and one for its middle."""
        first, second = (np.sqrt(fine.moves.variances[half::2]) + SMALLEST**0.25 for half in (0, 1))
        whole = np.sqrt(first * first + second * second)
        merged = (first * own[::2] + second * own[1::2]) / whole
        if not uniforms.size:
            return self._value(1, coarse, merged, uniforms)
        middle = (second * own[::2] - first * own[1::2]) / whole
        if self.volatility and swings is not None:
            rho = self.volatility.rho
            middle = math.sqrt(1 - rho**2) * middle + rho / math.sqrt(2) * (swings[::2] - swings[1::2])
        # The bridge over a long step is two over its halves, which can then share the short steps' uniforms.
        side, returns = self.task.option.side, coarse.moves.means + np.sqrt(coarse.moves.variances) * merged
        early = 0.5 * (returns + np.sqrt(coarse.bridges) * middle)
        before = _bridge_extremes(side, early, 0.5 * coarse.bridges, uniforms[::2])
        after = early + _bridge_extremes(side, returns - early, 0.5 * coarse.bridges, uniforms[1::2])
        return self.payoffs[1](returns[None], Between(extremes=side * np.maximum(side * before, side * after)))

    def _several_assets(self, own: Floats, others: list[Floats]) -> Floats:
        market, (means, variances) = self.task.market, self.diffusion
        returns = means[:, :, None] + np.sqrt(variances)[:, :, None] * np.tensordot(market.correlation.factor, own, 1)
        if isinstance(market.model, Merton) and self.jumps:
            returns += drivers.joint_jumps(market.model, self.steps.lengths, others[0])
        value = self.payoffs[0](returns, Between())
        return value - self.payoffs[1](_pairs(returns), Between()) if self.depth else value


class Stepping(Scheme):
    def __init__(self, task: Task[Any], settings: Sampling) -> None:
        self.task, self.timeline, self._kind = task, Timeline(task), settings.path or BEST_PATH
        self.splits = self.timeline.splits(0.0 if is_exact(task) else fewest_steps(task))
        self._paths: dict[tuple[int, int, bool], Construction] = {}
        option = task.option
        is_smoothable = is_plain(task) and not isinstance(option, Asian | Lookback) and not is_continuous(task)
        self.is_smoothed = is_smoothable and settings.smoothing != "none"
        if not is_exact(task):
            self.depths = max(int(MOST_NUMBERS // (self.splits.sum() * task.market.assets)).bit_length(), FIRST_DEPTHS)
        if is_continuous(task) and not isinstance(option, Asian):
            self.slowest = SLOWEST_WITH_JUMPS if drivers.jump_paths(task.market.model) else SLOWEST_WITH_BRIDGES

    def path(self, depth: int, size: int, is_split: bool) -> Construction:
        """For the first so many steps, the same for every bumped task."""
        if (key := (depth, size, is_split)) not in self._paths:
            lengths = self.timeline.steps(self.task, self.splits << depth if is_split else None).lengths
            self._paths[key] = Construction(self._kind, lengths[:size])
        return self._paths[key]

    def describe(self, depth: int) -> dict[str, int]:
        return {"time_steps": int(self.splits.sum()) << depth}

    def integrand(self, task: Task[Any], depth: int) -> Integrand:
        paths = _Paths(self, task, depth)
        return Integrand(paths, paths.layout.dimensions, paths.cost, gross_payment(task))
