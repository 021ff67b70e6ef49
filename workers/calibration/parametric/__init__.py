"""Fitting Heston's, Bates's and the Lévy models to implied volatilities, with no starting guess."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kernels.calibration.smile import Smile
from kernels.calibration.targets import targets_of
from schemas.calibration import FittedModel
from schemas.problem import RefusedError
from workers.calibration.parametric.diagnosis import warnings_of
from workers.calibration.parametric.families import FAMILIES
from workers.calibration.parametric.search import best_fit
from workers.calibration.parametric.space import SearchSpace
from workers.pricers.control import Control


class ParametricFit(NamedTuple):
    """The model's own fields, with no type, spot, rate or yield."""

    parameters: dict[str, float]
    warnings: list[str]


def fit_parameters(model: FittedModel, smiles: Sequence[Smile], control: Control) -> ParametricFit:
    """Raises `RefusedError` if there are fewer quotes than parameters."""
    space = SearchSpace(FAMILIES[model])
    if (quotes := sum(smile.mid.size for smile in smiles)) < (needed := len(space.names)):
        raise RefusedError("quotes", f"{model} has {needed} parameters and needs as many usable quotes, not {quotes}")
    targets = targets_of([smile for smile in smiles if smile.mid.size])
    with np.errstate(all="ignore"):  # a wild trial overflows, and the solver steps back from it
        best = best_fit(space, targets, control)
    control.progress = 1.0
    return ParametricFit(space.fields_at(best.point), warnings_of(space, best, targets))


def warm_up() -> None:
    """Heston's fit runs every kernel."""
    moneyness = np.linspace(-0.2, 0.2, 5)
    volatility = 0.2 - 0.1 * moneyness
    fit_parameters("heston", [Smile(1.0, moneyness, volatility, volatility, volatility)], Control())
