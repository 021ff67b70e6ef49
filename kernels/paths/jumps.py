"""The jumps of Lévy models over steps of any length, drawn exactly.

Given a count of jumps or a random clock, a step's log return is normal. `uniforms` are (channels,
steps, points) and decide nearly everything; `spare` draws the rest, such as after a rejection.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from kernels.arrays import Floats
from kernels.compiling import kernel
from kernels.paths.survival import Moves
from kernels.sampling.points import normals

LARGEST_INVERTED = 100.0  # a Poisson mean; above it, searching upwards from 0 is slow
SHORTEST = 1e-60  # a step, or a gamma variable's shape


@kernel
def _poisson_quantiles(means: Floats, uniforms: Floats, counts: Floats) -> None:
    for p in range(counts.size):
        count = 0.0
        if uniforms[p] > 1.0 - means[p]:
            chance = math.exp(-means[p])
            left = uniforms[p] - chance
            while left > 0.0 and chance > 0.0:
                count += 1.0
                chance *= means[p] / count
                left -= chance
        counts[p] = count


def poisson(means: Floats, uniforms: Floats, spare: Generator) -> Floats:
    means, counts = np.broadcast_to(means, uniforms.shape).flatten(), np.empty(uniforms.size)
    if means.max() > LARGEST_INVERTED:
        counts[:] = spare.poisson(means)
    else:
        _poisson_quantiles(means, uniforms.flatten(), counts)
    return counts.reshape(uniforms.shape)


def gamma(shapes: Floats, uniforms: Floats, spare: Generator) -> Floats:
    """Marsaglia and Tsang (2000): one candidate for the shape plus 1, brought down by a uniform's power."""
    z, centre = normals(uniforms[1]), np.broadcast_to(shapes + 2 / 3, uniforms[1].shape)
    root = np.maximum(1 + z / np.sqrt(9 * centre), SHORTEST)
    cube = root * root * root
    rejected = spare.standard_exponential(z.shape) < centre * (cube - 1 - 3 * np.log(root)) - 0.5 * z * z
    draws = centre * cube
    draws[rejected] = spare.standard_gamma(centre[rejected] + 1 / 3)
    return draws * np.exp(np.maximum(np.log(uniforms[0]) / (shapes + SHORTEST), math.log(SHORTEST)))


class JumpPaths(ABC):
    channels: ClassVar[int]

    @property
    @abstractmethod
    def compensator(self) -> float:
        """log E exp(X) over one year."""

    @abstractmethod
    def moves(self, lengths: Floats, uniforms: Floats, spare: Generator) -> Moves:
        """`lengths` broadcast to (steps, points)."""


@dataclass(frozen=True)
class MertonPaths(JumpPaths):
    intensity: float
    mean: float
    deviation: float
    channels = 1

    @property
    def compensator(self) -> float:
        return self.intensity * math.expm1(self.mean + 0.5 * self.deviation**2)

    def moves(self, lengths: Floats, uniforms: Floats, spare: Generator) -> Moves:
        counts = poisson(self.intensity * lengths, uniforms[0], spare)
        return Moves(self.mean * counts, self.deviation**2 * counts)


@dataclass(frozen=True)
class KouPaths(JumpPaths):
    sides: tuple[tuple[float, float], ...]  # intensity and mean log jump, up and down
    channels = 4

    @property
    def compensator(self) -> float:
        return sum(intensity * mean / (1 - mean) for intensity, mean in self.sides if intensity)

    def moves(self, lengths: Floats, uniforms: Floats, spare: Generator) -> Moves:
        total = np.zeros(uniforms.shape[1:])
        for side, (intensity, mean) in enumerate(self.sides):
            counts = poisson(intensity * lengths, uniforms[side], spare)
            hit = np.nonzero(counts)
            total[hit] += mean * (spare.standard_gamma(counts[hit] - 1) - np.log(uniforms[2 + side][hit]))
        return Moves(total, np.zeros(total.shape))


@dataclass(frozen=True)
class VarianceGammaPaths(JumpPaths):
    sigma: float
    nu: float
    theta: float
    channels = 2

    @property
    def compensator(self) -> float:
        return -math.log1p(-self.nu * (self.theta + 0.5 * self.sigma**2)) / self.nu

    def moves(self, lengths: Floats, uniforms: Floats, spare: Generator) -> Moves:
        clock = self.nu * gamma(lengths / self.nu, uniforms, spare)
        return Moves(self.theta * clock, self.sigma**2 * clock)


@dataclass(frozen=True)
class NigPaths(JumpPaths):
    alpha: float
    beta: float
    delta: float
    channels = 2

    def _root(self, beta: float) -> float:
        return math.sqrt((self.alpha - beta) * (self.alpha + beta))

    @property
    def compensator(self) -> float:
        return self.delta * (2 * self.beta + 1) / (self._root(self.beta) + self._root(self.beta + 1))

    def moves(self, lengths: Floats, uniforms: Floats, spare: Generator) -> Moves:
        """The inverse Gaussian clock is one of two roots: Michael, Schucany and Haas (1976)."""
        scale, root = self.delta * lengths + SHORTEST, self._root(self.beta)
        excess = np.square(normals(0.5 * uniforms[0])) / (2 * root * scale)
        ratio = 1 + excess + np.sqrt(excess * (excess + 2))
        clock = scale / root * np.where(uniforms[1] * (1 + ratio) < 1, ratio, 1 / ratio)
        return Moves(self.beta * clock, clock)
