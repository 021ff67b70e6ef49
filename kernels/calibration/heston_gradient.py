"""Heston's cumulant function with its gradient in the parameters, at every expiry.

This is `HestonLaw.cumulant` again, for Re z = 1/2 and sigma well above 0. Differences of that one would take most of a
fit's time. With beta = kappa - rho sigma z, d^2 = beta^2 - sigma^2 z (z - 1), r = z (z - 1) / (beta + d),
y = (exp(-d T) - 1) / (2 d) and b = -sigma^2 r y, it is

    kappa theta (r T - 2 log(1 + b) / sigma^2) - v0 z (z - 1) y / (1 + b)
"""

import cmath
import math

import numpy as np

from kernels.arrays import Complexes, Floats
from kernels.compiling import kernel

HESTON_FIELDS = ("v0", "kappa", "theta", "sigma", "rho")
DEAD = -36.0  # a cumulant below this leaves nothing of the characteristic function, there or further out


@kernel
def _fill(parameters: Floats, years: Floats, nodes: Complexes, rows: Complexes) -> None:
    v0, kappa, theta, sigma, rho = parameters[0], parameters[1], parameters[2], parameters[3], parameters[4]
    square, drift = sigma * sigma, kappa * theta
    for j in range(nodes.size):
        z = nodes[j]
        product, beta = z * (z - 1), kappa - rho * sigma * z
        d = cmath.sqrt(beta * beta - square * product)
        over_d, over_sum = 1 / d, 1 / (beta + d)
        r = product * over_sum
        for i in range(years.size):
            if j and rows[i, 0, j - 1].real <= DEAD:
                rows[i, 0, j] = DEAD
                continue
            time = years[i]
            decay = cmath.exp(-d * time)
            y = 0.5 * (decay - 1) * over_d
            growth = 1 - square * r * y  # 1 + b
            size = growth.real**2 + growth.imag**2
            logarithm = complex(0.5 * math.log(size), math.atan2(growth.imag, growth.real))
            shrink = growth.conjugate() * (1 / size)
            of_drift, of_v0 = r * time - logarithm * (2 / square), -product * y * shrink
            # The chain rule, backwards: each is the cumulant's derivative in one of the terms above.
            by_b = -(2 * drift / square + v0 * of_v0) * shrink
            by_y = -v0 * product * shrink - by_b * square * r
            by_sum = -(drift * time - by_b * square * y) * r * over_sum
            by_d = by_sum - by_y * (0.5 * time * decay + y) * over_d
            by_beta = by_sum + by_d * beta * over_d
            by_square = logarithm * (2 * drift / square**2) - by_b * r * y - 0.5 * by_d * product * over_d
            rows[i, 0, j] = drift * of_drift + v0 * of_v0
            rows[i, 1, j] = of_v0
            rows[i, 2, j] = theta * of_drift + by_beta
            rows[i, 3, j] = kappa * of_drift
            rows[i, 4, j] = 2 * sigma * by_square - rho * z * by_beta
            rows[i, 5, j] = -sigma * z * by_beta


def heston_cumulants(parameters: Floats, years: Floats, nodes: Complexes, spare_rows: int = 0) -> Complexes:
    """(expiries, 6 + spare rows, nodes): the cumulant, its derivatives in `HESTON_FIELDS`, and then zeros.

    The nodes ascend in Im z.
    """
    rows = np.zeros((years.size, 1 + len(HESTON_FIELDS) + spare_rows, nodes.size), complex)
    _fill(parameters, years, nodes, rows)
    return rows
