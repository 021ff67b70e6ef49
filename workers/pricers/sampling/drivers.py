"""From a model's schema to what drives its paths, and which coordinates of a point go where."""

import numpy as np
from numpy.random import Generator

from kernels.arrays import Floats
from kernels.paths.jumps import JumpPaths, KouPaths, MertonPaths, NigPaths, VarianceGammaPaths, poisson
from kernels.paths.survival import Moves
from schemas.jump_models import Kou, Nig, VarianceGamma
from schemas.models import Dynamics, Merton
from schemas.volatility_models import Heston, LognormalVolatility
from workers.pricers.market import Correlation, Market


def has_random_volatility(model: Dynamics) -> bool:
    return isinstance(model, Heston | LognormalVolatility)


def jump_paths(model: Dynamics) -> JumpPaths | None:
    """Of the first asset."""
    match model:
        case Merton() if model.jump_intensity:
            return MertonPaths(model.jump_intensity, model.each("jump_mean")[0], model.each("jump_volatility")[0])
        case Kou() if model.jump_intensity:
            up = model.jump_intensity * model.up_probability
            return KouPaths(((up, 1 / model.up_rate), (model.jump_intensity - up, -1 / model.down_rate)))
        case VarianceGamma() if model.has_jumps:
            return VarianceGammaPaths(model.sigma, model.nu, model.theta)
        case Nig():
            return NigPaths(model.alpha, model.beta, model.delta)
    return None


def diffusion_of(market: Market, times: Floats) -> Moves:
    """(assets, steps): each step's log return, but for jumps and random volatility."""
    variances = np.maximum(np.diff([term(times) for term in market.variances]), 0.0)
    return Moves(np.diff(market.carries(times)) - 0.5 * variances, variances)


def spare_generator(points: Floats) -> Generator:
    """Seeded by the points themselves, so that a bumped task draws alike."""
    return np.random.default_rng(points[:2, :2].flatten().view(np.uint64))


def joint_jumps(model: Merton, lengths: Floats, uniforms: Floats) -> Floats:
    """Compensated log jumps of several assets, (assets, steps, points), from uniforms (steps, points)."""
    spare, factor = spare_generator(uniforms), Correlation(model.jump_correlation, model.assets).factor
    means, deviations = (np.array(model.each(name))[:, None] for name in ("jump_mean", "jump_volatility"))
    counts = poisson(model.jump_intensity * lengths[:, None], uniforms, spare)
    drifts = -model.jump_intensity * np.expm1(means + 0.5 * deviations**2) * lengths
    sizes = np.tensordot(deviations * factor, spare.standard_normal((factor.shape[1], *counts.shape)), 1)
    return drifts[:, :, None] + means[:, :, None] * counts + np.sqrt(counts) * sizes


class Layout:
    """Deals a point's coordinates out to channels in turn, so that each has some of the first and best."""

    def __init__(self, sizes: list[int]) -> None:
        self.dimensions = sum(sizes)
        turns = np.concatenate([np.arange(size) for size in sizes])
        self._rows, self._ends = np.argsort(np.argsort(turns, kind="stable")), np.cumsum(sizes)[:-1]

    def __call__(self, points: Floats) -> list[Floats]:
        return np.split(points[self._rows], self._ends)
