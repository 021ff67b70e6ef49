"""Write kernels/elementary/coefficients.py: Chebyshev fits, in 60 digits, of the elementary functions.

Run from the project's root: python scripts/fit_coefficients.py
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import mpmath as mp

mp.mp.dps = 60
TARGET = Path("kernels/elementary/coefficients.py")

TAIL_PIVOT = 5  # u -> (u - 5) / (u + 5) maps the half line into [-1, 1)
TAIL_END = 40  # the normal tail underflows before this
# The quantile is fitted in w = -log(4 p (1 - p)): in w itself at the centre, and in log(w) on two
# pieces beyond it. The last ends past the smallest double.
CENTRE_END = 6.25
NEAR_TAIL_MIDDLE, NEAR_TAIL_RADIUS = 2.8125, 1.0
FAR_TAIL_MIDDLE, FAR_TAIL_RADIUS = 5.25, 1.4375


def exp_remainder(r: mp.mpf) -> mp.mpf:
    return (mp.expm1(r) - r) / r**2 if abs(r) > 1e-25 else mp.mpf(0.5)


def atanh_remainder(square: mp.mpf) -> mp.mpf:
    s = mp.sqrt(square)
    return 2 * (mp.atanh(s) - s) / s**3


def scaled_tail(t: mp.mpf) -> mp.mpf:
    u = TAIL_PIVOT * (1 + t) / (1 - t)
    return mp.ncdf(-u) * mp.exp(u * u / 2) * (u + TAIL_PIVOT)


def scaled_quantile(w: mp.mpf) -> mp.mpf:
    """The normal quantile over 2p - 1, where w = -log(4 p (1 - p))."""
    centred = mp.sqrt(-mp.expm1(-w))
    log_tail = -w - mp.log(2 * (1 + centred))
    return mp.findroot(lambda x: mp.log(mp.ncdf(-x)) - log_tail, mp.sqrt(2 * w)) / centred


def central_quantile(t: mp.mpf) -> mp.mpf:
    return scaled_quantile(CENTRE_END * (1 + t) / 2)


def tail_quantile(middle: float, radius: float, t: mp.mpf) -> mp.mpf:
    w = mp.exp(middle + radius * t)
    return scaled_quantile(w) / mp.sqrt(w)


def fit(name: str, function: Callable[[mp.mpf], mp.mpf], low: float, high: float, terms: int) -> str:
    coefficients, error = mp.chebyfit(function, [low, high], terms, error=True, asc=False)
    print(f"{name}: {terms} terms, error {mp.nstr(error, 2)}")
    return f"{name} = (\n" + "".join(f"    {float(c)!r},\n" for c in coefficients) + ")\n"


def main() -> None:
    constants = (
        "TAIL_PIVOT",
        "TAIL_END",
        "CENTRE_END",
        "NEAR_TAIL_MIDDLE",
        "NEAR_TAIL_RADIUS",
        "FAR_TAIL_MIDDLE",
        "FAR_TAIL_RADIUS",
    )
    sections = [
        '"""Polynomial coefficients, highest power first. Written by scripts/fit_coefficients.py."""\n',
        "".join(f"{name} = {float(globals()[name])}\n" for name in constants),
        fit("EXP_REMAINDER", exp_remainder, -0.3466, 0.3466, 11),
        fit("ATANH_REMAINDER", atanh_remainder, 1e-20, 0.02944, 7),
        fit("SCALED_TAIL", scaled_tail, -1, (TAIL_END - TAIL_PIVOT) / (TAIL_END + TAIL_PIVOT), 23),
        fit("CENTRAL_QUANTILE", central_quantile, -1 + 1e-15, 1, 25),
        fit("NEAR_TAIL_QUANTILE", partial(tail_quantile, NEAR_TAIL_MIDDLE, NEAR_TAIL_RADIUS), -1, 1, 27),
        fit("FAR_TAIL_QUANTILE", partial(tail_quantile, FAR_TAIL_MIDDLE, FAR_TAIL_RADIUS), -1, 1, 18),
    ]
    TARGET.write_text("\n".join(sections))


if __name__ == "__main__":
    main()
