"""The methods, with the settings that a client may force."""

from typing import Literal

from schemas.base import AnyCase, Schema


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


Method = Auto | ClosedForm | SparseGrid
