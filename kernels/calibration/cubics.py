"""Cubics through four points: their weights, and a dear function known from a few of its values."""

from collections.abc import Callable

import numpy as np

from kernels.arrays import Floats, Integers

POINTS = 4
FIRST_KNOTS = 7
RIVALS = 3  # the cubics whose points enclose a gap
SAFETY = 2.0  # times their disagreement


def cubic_weights(points: Floats, at: Floats) -> Floats:
    """Lagrange's (..., 4), for the values on these points (..., 4) at one place each (...)."""
    own = np.eye(POINTS, dtype=bool)
    spans = np.where(own, 1.0, points[..., :, None] - points[..., None, :])
    return np.where(own, 1.0, (at[..., None] - points)[..., None, :] / spans).prod(axis=-1)


def _between_knots(
    x: Floats, values: Floats, errors: Floats, knots: Integers, open_: Integers
) -> tuple[Floats, Floats]:
    """The middle cubic's values, and their errors. Three cubics seldom agree by chance, as two do at an inflection."""
    first = np.clip(np.searchsorted(knots, open_) - RIVALS, 0, knots.size - POINTS - RIVALS + 1)
    stencils = knots[first[:, None, None] + np.arange(RIVALS)[:, None] + np.arange(POINTS)]
    weights = cubic_weights(x[stencils], x[open_, None])
    rivals, sizes = (weights * values[stencils]).sum(axis=2), np.abs(weights)
    best = np.arange(open_.size), sizes.sum(axis=2).argmin(axis=1)
    return rivals[best], SAFETY * np.ptp(rivals, axis=1) + (sizes * errors[stencils]).sum(axis=2)[best]


def interpolated(exact: Callable[[int], tuple[float, float]], x: Floats, tolerances: Floats) -> tuple[Floats, Floats]:
    """A smooth function at each ascending x, with errors. `exact` gives its value and error at one, by its index.

    A gap between knots is halved until the cubics around it agree. The errors between knots are observed, not proved.
    """
    values, errors, is_knot = np.zeros(x.size), np.zeros(x.size), np.zeros(x.size, bool)
    wanted = np.unique(np.linspace(0, x.size - 1, FIRST_KNOTS).round().astype(int))
    while wanted.size:
        values[wanted], errors[wanted] = np.array([exact(index) for index in wanted.tolist()]).T
        is_knot[wanted] = True
        if is_knot.all():
            break
        knots, open_ = np.flatnonzero(is_knot), np.flatnonzero(~is_knot)
        values[open_], errors[open_] = _between_knots(x, values, errors, knots, open_)
        gaps = np.unique(np.searchsorted(knots, open_[errors[open_] > tolerances[open_]]))
        wanted = (knots[gaps - 1] + knots[gaps]) // 2
    return values, errors
