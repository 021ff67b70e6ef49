"""Compute the Gauss-Patterson and Genz-Keister rules: python scripts/nest_rules.py

Each rule adds to the last the roots of the polynomial G with E[P(x) G(x) x^j] = 0 for every j below
G's degree, where P has the nodes so far as its roots: Gerstner (7.33). The systems are so badly
conditioned that they are solved in hundreds of digits, and the result is kept as a table.
"""

import json
from pathlib import Path

import mpmath as mp

TABLE = Path(__file__).parent.parent / "kernels" / "quadrature" / "nested_rules.json"
DIGITS = 200
# name: (E[x^(2k)], the pairs of nodes that each level adds). No other numbers give real nodes for the normal weight.
FAMILIES = {
    "gauss_patterson": (lambda k: mp.mpf(1) / (2 * k + 1), (1, 2, 4, 8, 16, 32)),
    "genz_keister": (lambda k: mp.fac2(2 * k - 1), (1, 3, 5, 8)),
}


def with_roots(roots):
    """The monic polynomial's coefficients, lowest first."""
    coefficients = [mp.mpf(1)]
    for root in roots:
        coefficients = [lower - root * same for lower, same in zip([0, *coefficients], [*coefficients, 0], strict=True)]
    return coefficients


def extension(squares, pairs, moment):
    """The squares of the new nodes. By symmetry, everything is a polynomial in y = x^2."""
    known = with_roots(squares)
    means = [mp.fsum(c * moment(k + power) for k, c in enumerate(known)) for power in range(2 * pairs + 1)]
    system = mp.matrix([means[row : row + pairs] for row in range(pairs)])
    lower = mp.lu_solve(system, mp.matrix([-mean for mean in means[pairs : 2 * pairs]]))
    return [mp.re(root) for root in mp.polyroots([*lower, 1], maxsteps=500, extraprec=2 * DIGITS, asc=True)]


def weight(square, squares, moment):
    """The mean of the node's Lagrange polynomial, shared with its mirror image."""
    others = [other for other in squares if other != square]
    mean = mp.fsum(c * moment(k) for k, c in enumerate(with_roots(others)))
    return mean / mp.fprod(square - other for other in others) / (2 if square else 1)


def family(moment, added):
    """For each level, the nodes from 0 up and their weights."""
    squares = [mp.mpf(0)]
    for pairs in (0, *added):
        squares = sorted(squares + (extension(squares, pairs, moment) if pairs else []))
        yield [[float(mp.sqrt(y)) for y in squares], [float(weight(y, squares, moment)) for y in squares]]


if __name__ == "__main__":
    mp.mp.dps = DIGITS
    TABLE.write_text(json.dumps({name: list(family(*given)) for name, given in FAMILIES.items()}) + "\n")
