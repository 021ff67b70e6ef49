"""Filon's rule for the integral of exp(-i u k) f(u) over u > 0, in Legendre polynomials (Bakhvalov and Vasil'eva 1968).

On each panel f is replaced by its interpolant at Gauss's nodes, whose product with the wave has an exact integral:

    int P_n(x) exp(-i w x) dx = 2 (-i)^n j_n(w), over -1 < x < 1

So the nodes need only resolve f, however far a strike is, and the panels can grow geometrically.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from kernels.arrays import Complexes, Floats
from kernels.compiling import inlined, kernel

ORDER = 10  # nodes on a panel
RATIOS_FROM = 3 * ORDER  # the continued fraction for j_n / j_(n-1) has converged from here, for arguments up to ORDER
_NODES, _WEIGHTS = legendre.leggauss(ORDER)
_DEGREES = np.arange(ORDER)[:, None]
# (degrees, nodes): from f at the nodes to its Legendre coefficients, times 2 (-i)^n
_TO_MOMENTS = (2 * _DEGREES + 1) * (-1j) ** _DEGREES * legendre.legvander(_NODES, ORDER - 1).T * _WEIGHTS


@inlined
def _spherical_bessels(x: float, values: Floats) -> None:
    """j_n(x) for n below ORDER. The recurrence is stable upwards while n <= |x|; from there on, its ratios are."""
    rising, ratio = int(min(abs(x), ORDER - 1)), 0.0
    values[0] = math.sin(x) / x if x else 1.0
    for n in range(1, rising + 1):
        values[n] = (2 * n - 1) / x * values[n - 1] - (values[n - 2] if n > 1 else math.cos(x) / x)
    if rising < ORDER - 1:
        for n in range(RATIOS_FROM, rising, -1):
            ratio = x / (2 * n + 1 - x * ratio)
            if n < ORDER:
                values[n] = ratio
        for n in range(rising + 1, ORDER):
            values[n] *= values[n - 1]


@kernel
def _bessel_table(arguments: Floats, table: Floats) -> None:
    """SciPy's `spherical_jn` would take as long as a whole fit."""
    for i in range(arguments.size):
        _spherical_bessels(arguments[i], table[i])


class FilonRule(NamedTuple):
    """Each is (panels,)."""

    centres: Floats
    half_widths: Floats

    @property
    def nodes(self) -> Floats:
        return (self.centres[:, None] + self.half_widths[:, None] * _NODES).ravel()

    def weights(self, frequencies: Floats) -> Complexes:
        """(frequencies, nodes)"""
        arguments = np.outer(frequencies, self.half_widths).ravel()
        bessels = np.empty((arguments.size, ORDER))
        _bessel_table(arguments, bessels)
        shifts = self.half_widths * np.exp(-1j * np.outer(frequencies, self.centres))
        return ((bessels @ _TO_MOMENTS) * shifts.reshape(-1, 1)).reshape(frequencies.size, -1)


def geometric_rule(end: float, panels_per_octave: float) -> FilonRule:
    """Panels that are even in asinh(u): of one width near 0, and then ever wider."""
    last = math.asinh(end)
    edges = np.sinh(np.linspace(0.0, last, math.ceil(panels_per_octave * last / math.log(2)) + 1))
    return FilonRule((edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2)
