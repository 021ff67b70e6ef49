"""Points in the unit cube, reproducible from a seed, a replicate's number and a position."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from kernels.arrays import Floats
from kernels.compiling import kernel
from kernels.elementary.normal import normal_quantile

Sequence = Literal["random", "sobol", "halton"]
SOBOL_BITS = 32
MOST_SOBOL_DIMENSIONS = 21_201  # the direction numbers of Joe and Kuo end here
EDGE = 2.0**-53  # keeps a point off the cube's faces, where quantiles are infinite


def uniforms(sequence: Sequence, seed: tuple[int, ...], dimensions: int, span: range, batch: int) -> Iterator[Floats]:
    """The points numbered `span`, as (dimensions, points) arrays. `batch` and the span's ends are powers of two."""
    sizes = (min(batch, span.stop - first) for first in range(span.start, span.stop, batch))
    if sequence == "random":
        generator = np.random.default_rng([*seed, span.start])
        for size in sizes:
            yield np.maximum(generator.random((dimensions, size)), EDGE)
        return

    from scipy.stats import qmc  # slow to import

    generator = np.random.default_rng(seed)
    spread = min(dimensions, MOST_SOBOL_DIMENSIONS)
    engine = (
        qmc.Sobol(spread, bits=SOBOL_BITS, rng=generator) if sequence == "sobol" else qmc.Halton(spread, rng=generator)
    )
    if span.start:
        engine.fast_forward(span.start)
    padding = np.random.default_rng([*seed, span.start])
    for size in sizes:
        points = np.empty((dimensions, size))
        points[:spread] = engine.random(size).T
        if sequence == "sobol":  # each point names a small box; its middle has no bias
            points[:spread] += 2.0 ** -(SOBOL_BITS + 1)
        points[spread:] = padding.random((dimensions - spread, size))
        yield np.clip(points, EDGE, 1 - EDGE, out=points)


@kernel
def _quantiles(points: Floats, out: Floats) -> None:
    for p in range(points.size):
        out[p] = normal_quantile(points[p])


def normals(points: Floats) -> Floats:
    """Standard normal variables from uniform ones."""
    out = np.empty(points.shape)
    _quantiles(points.ravel(), out.reshape(-1))
    return out
