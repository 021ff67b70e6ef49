"""The space that a model is searched in, and its cumulant function at each point."""

import numpy as np

from kernels.arrays import Complexes, Floats
from kernels.calibration.heston_gradient import HESTON_FIELDS, heston_cumulants
from kernels.models.jumps import NoJumps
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

    def _exponents(self, points: Floats, nodes: Complexes) -> Complexes:
        """(points, nodes): the cumulant over a year of all but Heston's variance, as in `LevyLaw`."""
        fields, with_one = [self.fields_at(point) for point in points], np.append(nodes, 1.0)
        models = [self.family.model.model_validate({"type": self.name, "spot": 1.0, **own}) for own in fields]
        jumps = np.array([(model.jumps() or NoJumps()).cumulant(with_one) for model in models])
        half_variances = np.array([[own.get("volatility", 0.0) ** 2 / 2] for own in fields])
        return jumps[:, :-1] + nodes * (half_variances * (nodes - 1) - jumps[:, -1:].real)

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
            bumps = np.where(point + BUMP < self.high, BUMP, -BUMP)
            exponents = self._exponents(np.vstack([point, point + np.diag(bumps)[first:]]), nodes)
            rows[:, 0] += years[:, None] * exponents[0]
            rows[:, 1 + first :] = years[:, None, None] * ((exponents[1:] - exponents[0]) / bumps[first:, None])
        return rows
