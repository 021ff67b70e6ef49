"""Each model's row: the coordinates that it is searched in, their bounds, and where the searches start."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from kernels.models.jumps import CgmyJumps, Jumps, NigJumps
from kernels.models.laws import LevyLaw
from schemas.calibration import FittedModel
from workers.pricers.models.base import LevyProcess
from workers.pricers.models.bates import BatesModel
from workers.pricers.models.heston import HestonModel, SquareRootVariance
from workers.pricers.models.levy import CgmyModel, KouModel, NigModel, VarianceGammaModel
from workers.pricers.models.merton import MertonModel


class Bounded(NamedTuple):
    """One coordinate of a search. If it is positive, the search is in its logarithm."""

    name: str
    low: float
    high: float


class Levels(NamedTuple):
    """What the starts are scaled by. Every start must be one that the model's schema accepts."""

    short: float  # the volatility at the money, at the first expiry
    long: float  # and at the last
    years: float  # a typical expiry

    @property
    def volatility(self) -> float:
        return math.sqrt(self.short * self.long)

    @property
    def deviation(self) -> float:
        return self.volatility * math.sqrt(self.years)


Starts = list[tuple[float, ...]]


class Family(NamedTuple):
    """How one model is fitted. A point within the bounds that its schema refuses is never taken."""

    model: type[LevyProcess] | type[SquareRootVariance]
    coordinates: Sequence[Bounded]  # Heston's come first, in the order of `HESTON_FIELDS`
    starts: Callable[[Levels], Starts]
    fields: Callable[..., dict[str, float]] | None = None  # from the coordinates, unless they are the fields


def _heston_starts(at: Levels) -> Starts:
    """Slow and skewed, as an index is; fast and even, as a currency is."""
    return [
        (at.short**2, kappa, at.long**2, sigma * at.volatility, rho)
        for kappa, sigma, rho in ((2.0, 3.0, -0.5), (8.0, 5.0, 0.0))
    ]


def _bates_starts(at: Levels) -> Starts:
    """Rare crashes, frequent falls, rare rises, and many small jumps."""
    share = 0.75  # of the variance, that is left to the diffusion
    return [
        (share * at.short**2, 2.0, share * at.long**2, 2 * at.volatility, -0.5, intensity, mean * size, 0.7 * size)
        for intensity, mean in ((0.2, -0.7), (3.0, -0.7), (0.5, 0.7), (10.0, 0.3))
        for size in [at.volatility * math.sqrt((1 - share) / intensity)]
    ]


def _merton_starts(at: Levels) -> Starts:
    """`jumps` is their mean number until a typical expiry. They make half of the variance."""
    return [
        (0.7 * at.volatility, jumps / at.years, mean * size, 0.5 * size)
        for mean in (-0.5, 0.5)
        for jumps in (0.1, 1.0, 10.0)
        for size in [at.deviation / math.sqrt(jumps)]
    ]


def _kou_starts(at: Levels) -> Starts:
    return [
        (0.7 * at.volatility, jumps / at.years, up, 1 + rate, rate)
        for jumps in (0.2, 2.0)
        for rate in [2 * math.sqrt(jumps) / at.deviation]
        for up in (0.2, 0.7)
    ]


def _variance_gamma_starts(at: Levels) -> Starts:
    """Keeping nu sigma^2 at most 1 keeps the forward finite."""
    return [(at.volatility, nu * min(at.years, at.volatility**-2), -0.3 * at.volatility) for nu in (0.1, 1.0)]


def _nig_starts(at: Levels) -> Starts:
    """Heavy tails, and light ones."""
    rates = [1 + size / at.deviation for size in (1.0, 4.0)]
    return [(at.volatility, 1 + rate, rate) for rate in rates]


def _cgmy_starts(at: Levels) -> Starts:
    return [(*start, y) for start, y in zip(_nig_starts(at), (1.3, 0.3), strict=True)]


def _activity(unit: Jumps, volatility: float) -> float:
    """The multiple of these jumps that has E sqrt(S) as Black-Scholes has it at this volatility.

    That level moves little as a tail grows heavy, where the variance would explode.
    """
    return -(volatility**2) / (8 * float(LevyLaw(unit, 1.0, 0.0).cumulant(np.array([0.5 + 0j]))[0].real))


def _nig_fields(volatility: float, up_rate: float, down_rate: float) -> dict[str, float]:
    alpha, beta = (up_rate + down_rate) / 2, (down_rate - up_rate) / 2
    return {"alpha": alpha, "beta": beta, "delta": _activity(NigJumps(alpha, beta, 1.0), volatility)}


def _cgmy_fields(volatility: float, m: float, g: float, y: float) -> dict[str, float]:
    return {"c": _activity(CgmyJumps(1.0, g, m, y), volatility), "g": g, "m": m, "y": y}


VOLATILITY, VARIANCE = (0.005, 5.0), (1e-5, 25.0)
UP_RATE, DOWN_RATE = (1.05, 2000.0), (0.05, 2000.0)  # the forward is finite only if the first is above 1
HESTON = (
    Bounded("v0", *VARIANCE),
    Bounded("kappa", 0.001, 200.0),
    Bounded("theta", *VARIANCE),
    Bounded("sigma", 0.01, 30.0),
    Bounded("rho", -0.999, 0.999),
)
INTENSITY = Bounded("jump_intensity", 0.001, 500.0)
NORMAL_JUMPS = (INTENSITY, Bounded("jump_mean", -2.0, 1.0), Bounded("jump_volatility", 0.005, 1.5))
# With jumps of nearly one size, Lewis's contour cannot bend, and as |rho| nears 1 its integrand dies too slowly.
BATES = (*HESTON[:-1], Bounded("rho", -0.99, 0.99), *NORMAL_JUMPS)
KOU_JUMPS = (
    INTENSITY,
    Bounded("up_probability", 0.0, 1.0),
    Bounded("up_rate", *UP_RATE),
    Bounded("down_rate", *DOWN_RATE),
)
VARIANCE_GAMMA = (Bounded("sigma", *VOLATILITY), Bounded("nu", 1e-4, 20.0), Bounded("theta", -20.0, 20.0))
NIG = (
    Bounded("the volatility that sets delta", *VOLATILITY),
    Bounded("alpha - beta", *UP_RATE),
    Bounded("alpha + beta", *DOWN_RATE),
)
CGMY = (
    Bounded("the volatility that sets c", *VOLATILITY),
    Bounded("m", *UP_RATE),
    Bounded("g", *DOWN_RATE),
    Bounded("y", -1.0, 1.95),
)

FAMILIES: dict[FittedModel, Family] = {
    "heston": Family(HestonModel, HESTON, _heston_starts),
    "bates": Family(BatesModel, BATES, _bates_starts),
    "merton": Family(MertonModel, (Bounded("volatility", *VOLATILITY), *NORMAL_JUMPS), _merton_starts),
    "kou": Family(KouModel, (Bounded("volatility", *VOLATILITY), *KOU_JUMPS), _kou_starts),
    "variance_gamma": Family(VarianceGammaModel, VARIANCE_GAMMA, _variance_gamma_starts),
    "nig": Family(NigModel, NIG, _nig_starts, _nig_fields),
    "cgmy": Family(CgmyModel, CGMY, _cgmy_starts, _cgmy_fields),
}
