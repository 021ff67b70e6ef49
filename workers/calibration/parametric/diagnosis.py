"""What a user should know of a fit: the parameters that stopped at a bound, and those that the quotes leave open."""

import math
from collections.abc import Sequence

import numpy as np

from kernels.arrays import Flags, Floats
from kernels.calibration.targets import Target
from kernels.calibration.transform import below_floor
from workers.calibration.parametric.search import POLISH_RULES, FitPoint
from workers.calibration.parametric.space import SearchSpace

AT_BOUND = 1e-3  # of a coordinate's range: the solver stays strictly inside it
FINEST_QUOTE = 1e-4  # the least error assumed of a volatility
OPEN_ERROR = 1.0  # a standard error of a factor of e, or of 1 in a parameter that may be 0 or negative
PRIOR_ERROR = 3.0  # with no quotes at all; it keeps a parameter that is wholly open from spoiling the others' errors


def _standard_errors(fit: FitPoint, is_free: Flags) -> Floats:
    """Of the free coordinates, were the misses independent noise."""
    _, singular_values, directions = np.linalg.svd(fit.jacobian[:, is_free], full_matrices=False)
    noise = max(fit.misfit, FINEST_QUOTE) / math.sqrt(max(fit.residuals.size - fit.point.size, 1))
    return np.linalg.norm(directions.T / np.hypot(singular_values / noise, 1 / PRIOR_ERROR), axis=1)


def warnings_of(space: SearchSpace, fit: FitPoint, targets: Sequence[Target]) -> list[str]:
    margins = AT_BOUND * (space.high - space.low)
    is_low, is_high = fit.point < space.low + margins, fit.point > space.high - margins
    warnings = [
        f"{name} is at its {'lower' if at_low else 'upper'} bound in the fit, {low if at_low else high:g}"
        for (name, low, high), at_low, at_high in zip(space.family.coordinates, is_low, is_high, strict=True)
        if at_low or at_high
    ]
    is_free = ~(is_low | is_high)
    if space.of_variance and len(targets) == 1:
        warnings.append("one expiry cannot tell v0, kappa and theta apart, so prices at other maturities are arbitrary")
    elif names := np.array(space.names)[is_free][_standard_errors(fit, is_free) > OPEN_ERROR].tolist():
        warnings.append(f"the quotes do not determine {', '.join(names)}: quite different values fit about as well")
    if unseen := sum(int(below_floor(target, POLISH_RULES[0]).sum()) for target in targets):
        warnings.append(f"quotes too far out of the money to steer the fit: {unseen}")
    return warnings
