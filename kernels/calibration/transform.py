"""A model's implied volatilities at the quotes, with their gradient, from its cumulant function at fixed nodes.

With M(z) = E (S / F)^z and z = 1/2 + i u, Lewis's (2001) integral less that of a Black-Scholes control is

    price / F = Black's + exp(k / 2) / pi  int Re exp(-i u k) (M_Black(z) - M(z)) / (u^2 + 1/4) du

The control takes away the poles at z = 0 and 1. Only M depends on the parameters, so an expiry is one matrix product.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kernels.arrays import Complexes, Flags, Floats
from kernels.calibration.filon import geometric_rule
from kernels.calibration.targets import Target
from kernels.calibration.time_values import deviations_of, time_value_slopes, time_values

HIGHEST_SHARE = 1 - 1e-9  # of a price's upper bound, at which no volatility would be finite


class TransformRule(NamedTuple):
    """How finely Lewis's integral is taken. A deviation is an expiry's volatility x sqrt(T), at the money."""

    panels_per_octave: float
    end: float  # of u, times the least deviation
    floor: float  # in deviations: added to the model's prices and the quotes' alike, to drown the rule's error


def _floors(target: Target, rule: TransformRule) -> Floats:
    return rule.floor * target.at_the_money * math.sqrt(target.years) * np.exp(np.minimum(target.moneyness, 0.0))


def below_floor(target: Target, rule: TransformRule) -> Flags:
    """The quotes that are worth so little that they count only if the model prices them far higher."""
    return time_values(target.moneyness, target.volatility * math.sqrt(target.years)) < _floors(target, rule)


class SmileTransform:
    """All that stays the same from one trial of the parameters to the next. The expiries' quotes lie end to end."""

    def __init__(self, targets: Sequence[Target], rule: TransformRule) -> None:
        self.years = np.array([target.years for target in targets], float)
        weights = np.concatenate([target.weight for target in targets])
        self._weights = weights / np.linalg.norm(weights)  # so that the residuals' norm is a root mean square
        counts = [target.moneyness.size for target in targets]
        self._outlying = np.repeat([target.outlying for target in targets], counts)
        deviations = np.array([target.at_the_money for target in targets]) * np.sqrt(self.years)
        filon = geometric_rule(rule.end / deviations.min(), rule.panels_per_octave)
        self.nodes = 0.5 + 1j * filon.nodes
        poles = filon.nodes**2 + 0.25
        self._controls = np.exp(-0.5 * np.outer(deviations**2, poles))
        # Re(w f) is the real inner product of conj(w) and f, with each complex number read as a pair.
        self._matrices = [
            (filon.weights(k).conj() * np.outer(np.exp(k / 2), -1 / (math.pi * poles))).view(float)
            for k in (target.moneyness for target in targets)
        ]
        moneyness = np.concatenate([target.moneyness for target in targets])
        self._moneyness, self._root_years = moneyness, np.repeat(np.sqrt(self.years), counts)
        self._highest = HIGHEST_SHARE * np.exp(np.minimum(moneyness, 0.0))
        self._control_prices = time_values(moneyness, np.repeat(deviations, counts))
        self._floors = np.concatenate([_floors(target, rule) for target in targets])
        quoted = np.concatenate([target.volatility for target in targets])
        self._quoted, _ = self._implied(time_values(moneyness, quoted * self._root_years))

    def _implied(self, prices: Floats) -> tuple[Floats, Floats]:
        deviations = deviations_of(self._moneyness, np.minimum(np.maximum(prices, 0.0) + self._floors, self._highest))
        return deviations / self._root_years, time_value_slopes(self._moneyness, deviations) * self._root_years

    def residuals(self, cumulants: Complexes) -> tuple[Floats, Floats]:
        """The weighted misses in volatility, (quotes,), and their Jacobian, (quotes, parameters).

        `cumulants` is (expiries, 1 + parameters, nodes): log M, and then its derivatives. It is overwritten.
        """
        moments = np.exp(cumulants[:, 0])
        cumulants[:, 0] = moments - self._controls
        cumulants[:, 1:] *= moments[:, None]
        integrals = np.concatenate([m @ f.T for m, f in zip(self._matrices, cumulants.view(float), strict=True)])
        prices = self._control_prices + integrals[:, 0]
        volatilities, vegas = self._implied(prices)
        misses = (volatilities - self._quoted) / self._outlying
        slopes = self._weights * (prices > 0) / (vegas * np.hypot(1.0, misses))
        return self._weights * self._outlying * np.arcsinh(misses), integrals[:, 1:] * slopes[:, None]
