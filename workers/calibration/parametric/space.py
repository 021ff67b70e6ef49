"""The space that a model is searched in, and its cumulant function at each point."""

import numpy as np

from kernels.arrays import Complexes, Floats
from kernels.calibration.heston_gradient import HESTON_FIELDS, heston_cumulants
from kernels.models.jumps import NoJumps
from kernels.models.laws import LevyLaw
from schemas.base import type_name
from workers.calibration.parametric.families import Family
from workers.pricers.models.heston import SquareRootVariance

BUMP = 1e-7  # of a coordinate, for the derivative of a Lévy exponent


class SearchSpace:
    """A point is (coordinates,), with the logarithms of those that are positive."""

    def __init__(self, family: Family) -> None:
        self.family, self.name = family, type_name(family.model)
        self.names = [coordinate.name for coordinate in family.coordinates]
        self._lowest, self._highest = np.array([coordinate[1:] for coordinate in family.coordinates]).T
        self._is_logarithm = self._lowest > 0
        self.low, self.high = self.point_of(self._lowest), self.point_of(self._highest)
        self.of_variance = len(HESTON_FIELDS) if issubclass(family.model, SquareRootVariance) else 0

    def point_of(self, values: Floats) -> Floats:
        values = np.clip(values, self._lowest, self._highest)
        return np.log(values, out=values, where=self._is_logarithm)

    def values_at(self, point: Floats) -> Floats:
        return np.where(self._is_logarithm, np.exp(point), point)

    def fields_at(self, point: Floats) -> dict[str, float]:
        values = self.values_at(point).tolist()
        return self.family.fields(*values) if self.family.fields else dict(zip(self.names, values, strict=True))

    def _exponent(self, point: Floats, nodes: Complexes) -> Complexes:
        """The cumulant over a year of all but Heston's variance."""
        fields = self.fields_at(point)
        model = self.family.model.model_validate({"type": self.name, "spot": 1.0, **fields})
        return LevyLaw(model.jumps() or NoJumps(), 1.0, fields.get("volatility", 0.0) ** 2).cumulant(nodes)

    def cumulants(self, point: Floats, years: Floats, nodes: Complexes) -> Complexes:
        """(expiries, 1 + coordinates, nodes): the cumulant, then its gradient. Raises what the schema raises."""
        first, size = self.of_variance, point.size
        if first:
            values = self.values_at(point)[:first]
            rows = heston_cumulants(values, years, nodes, size - first)
            rows[:, 1 : 1 + first] *= np.where(self._is_logarithm[:first], values, 1.0)[:, None]
        else:
            rows = np.zeros((years.size, 1 + size, nodes.size), complex)
        if first < size:
            exponent = self._exponent(point, nodes)
            bumps = np.where(point + BUMP < self.high, BUMP, -BUMP)
            bumped = np.array([self._exponent(point + bump, nodes) for bump in np.diag(bumps)[first:]])
            rows[:, 0] += years[:, None] * exponent
            rows[:, 1 + first :] = years[:, None, None] * ((bumped - exponent) / bumps[first:, None])
        return rows
