"""The methods, with the settings that a client may force."""

from typing import Annotated, Literal

from pydantic import Field

from schemas.base import AnyCase, Schema
from schemas.times import WHOLE

Seed = Annotated[int, Field(ge=0, lt=2**63), WHOLE]


class Auto(Schema):
    """The cheapest method that reaches the tolerance."""

    type: AnyCase[Literal["auto"]]


class ClosedForm(Schema):
    """A formula, with its rounding error."""

    type: AnyCase[Literal["closed_form"]]


class SparseGrid(Schema):
    """Dimension-adaptive quadrature of a smoothed payoff."""

    type: AnyCase[Literal["sparse_grid"]]
    smoothing: AnyCase[Literal["zero_finding", "conditional"]] = "zero_finding"
    """The factor integrated exactly: along the payoff's gradient, or Bayer's, which moves all assets alike."""


class MonteCarlo(Schema):
    """Pseudo-random sampling, with an error at 99.9 % confidence."""

    type: AnyCase[Literal["monte_carlo"]]
    seed: Seed = 0


class QuasiMonteCarlo(Schema):
    """Scrambled low-discrepancy points, with an error at 99.9 % confidence."""

    type: AnyCase[Literal["quasi_monte_carlo"]]
    seed: Seed = 0
    sequence: AnyCase[Literal["sobol", "halton"]] = "sobol"


Method = Auto | ClosedForm | SparseGrid | QuasiMonteCarlo | MonteCarlo
