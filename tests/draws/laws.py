"""Random Lévy models, with their laws by textbook formulas and plain quadrature."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from tests.draws import log_uniform, pick, rates

LEVY = ("black_scholes", "merton", "kou", "variance_gamma", "nig", "cgmy")
NODES, WEIGHTS = np.polynomial.legendre.leggauss(16)


def random_model(rng, kind=None, shortest=None):
    """With a `shortest` step, the tails are light and that step's density is smooth enough for a small rule."""
    kind, tail = kind or pick(rng, *LEVY), 12 if shortest else 2.5
    volatility = log_uniform(rng, 0.12 if shortest else 0.03, 0.7)
    up, down = log_uniform(rng, tail, 50), log_uniform(rng, tail, 50)
    if kind == "merton":
        fields = {"jump_mean": rng.uniform(-0.2, 0.1), "jump_volatility": rng.uniform(0.02, 0.2 if shortest else 0.5)}
        fields |= {"volatility": volatility, "jump_intensity": log_uniform(rng, 0.05, 5)}
    elif kind == "kou":
        fields = {"up_probability": pick(rng, 0, 1, *rng.random(6)), "up_rate": up, "down_rate": down}
        fields |= {"volatility": volatility, "jump_intensity": log_uniform(rng, 0.05, 10)}
    elif kind == "variance_gamma":
        nu = shortest / rng.uniform(5, 12) if shortest else log_uniform(rng, 0.02, 0.8)
        fields = {"sigma": min(volatility, 0.4), "nu": nu, "theta": rng.uniform(-0.4, 0.15)}
    elif kind == "nig":
        delta = max(volatility**2 * (up + down) / 2, 0.08 / shortest if shortest else 0)
        fields = {"alpha": (up + down) / 2, "beta": (down - up) / 2, "delta": delta}
    elif kind == "cgmy":
        y = rng.uniform(1.2, 1.8) if shortest else rng.uniform(0.1, 1.9)
        fields = {
            "c": volatility**2 / math.gamma(2 - y) / (up ** (y - 2) + down ** (y - 2)),
            "g": down,
            "m": up,
            "y": y,
        }
    else:
        fields = {"volatility": volatility}
    return {"type": kind, "spot": 100, **rates(rng), **fields}


def exponent(model, z):
    """log E exp(z X) for a year, with no drift and no diffusion."""
    m = model
    match m["type"]:
        case "merton":
            return m["jump_intensity"] * (np.exp(z * m["jump_mean"] + (z * m["jump_volatility"]) ** 2 / 2) - 1)
        case "kou":
            p = m["up_probability"]
            return m["jump_intensity"] * (p / (1 - z / m["up_rate"]) + (1 - p) / (1 + z / m["down_rate"]) - 1)
        case "variance_gamma":
            return -np.log(1 - m["nu"] * (m["theta"] * z + (m["sigma"] * z) ** 2 / 2)) / m["nu"]
        case "nig":
            at_zero, at_z = (np.sqrt(m["alpha"] ** 2 - (m["beta"] + w) ** 2) for w in (0, z))
            return m["delta"] * (at_zero - at_z)
        case "cgmy":
            y, g, up = m["y"], m["g"], m["m"]
            return m["c"] * math.gamma(-y) * ((up - z) ** y - up**y + (g + z) ** y - g**y)
    return 0 * z


def total(given, time, power=1):
    """Rate x time or variance x time, of a number or a curve."""
    if not isinstance(given, dict):
        return given**power * time
    times, values = np.array([0, *given["times"], 200]), np.array([0, *given["values"], given["values"][-1]])
    return np.interp(time, times, values**power * times)


def with_curves(rng, model, maturity):
    times = np.sort(rng.uniform(0.1, 1.2, 3)) * maturity
    curves = {"rate": rng.uniform(-0.01, 0.08, 3), "dividend_yield": rng.uniform(0, 0.05, 3)}
    if "volatility" in model:
        variances = (np.diff(times, prepend=0) * rng.uniform(0.6, 2, 3)).cumsum()
        curves["volatility"] = model["volatility"] * np.sqrt(variances / times)
    return model | {name: {"times": times.tolist(), "values": values.tolist()} for name, values in curves.items()}


def discount(model, time):
    return np.exp(-total(model["rate"], time))


class Return(NamedTuple):
    """The log return between two times."""

    model: dict
    start: float
    end: float

    def _over(self, field, power=1):
        given = self.model.get(field, 0.0)
        return total(given, self.end, power) - total(given, self.start, power)

    def cumulant(self, z):
        jumps = (self.end - self.start) * (exponent(self.model, z) - z * exponent(self.model, 1.0))
        drift = self._over("rate") - self._over("dividend_yield")
        return jumps + z * drift + z * (z - 1) * self._over("volatility", 2) / 2

    @property
    def deviation(self):
        return math.sqrt(-2 * self.cumulant(0.1j).real) / 0.1

    @property
    def bandwidth(self):
        """The frequency at which the characteristic function has all but died."""
        u = 1.1 ** np.arange(120)
        return u[np.argmax((self.cumulant(1j * u).real < -20) | (u == u[-1]))]

    def reach(self, depth=27):
        """Chernoff's bounds, down and up, for a model with light tails."""
        theta = np.array([1, 2, 3, 5, 7, 9, 11, 15, 25, 45, 80, 150.0])
        edges = {"kou": ("down_rate", "up_rate"), "cgmy": ("g", "m")}.get(self.model["type"], (None, None))
        ends = []
        for side, edge in zip((-1, 1), edges, strict=True):
            with np.errstate(all="ignore"):
                bounds = (np.abs(self.cumulant(side * theta + (side > 0))) + depth) / theta
            ends.append(side * np.nanmin(bounds[theta + 1 < self.model.get(edge, np.inf)]))
        return ends

    def density(self, power=0.0):
        """exp(power x) times the density, as a spline that is NaN beyond its reach."""
        (low, high), points = self.reach(32), 2**14
        u = np.arange(points // 2 + 1) * math.tau / (high - low)
        values = np.fft.irfft(np.exp(self.cumulant(power - 1j * u) + 1j * u * low)) * points / (high - low)
        return CubicSpline(np.linspace(low, high, points, endpoint=False), values, extrapolate=False)


def panels(edges, width):
    """Gauss-Legendre nodes and weights, on panels of at most this width that break at the edges."""
    cuts = np.unique(np.hstack([np.linspace(a, b, math.ceil((b - a) / width) + 1) for a, b in pairwise(edges)]))
    halves = np.diff(cuts)[:, None] / 2
    return (cuts[:-1, None] + halves * (1 + NODES)).ravel(), (halves * WEIGHTS).ravel()


def tails_by_lewis(cumulant, log_strike, fine):
    """P(X > k) and E[exp(X); X > k] along Re z = 1/2, under a smooth window that is wider when `fine`."""
    scan = 1.2 ** np.arange(50)
    is_dead = cumulant(0.5 + 1j * scan).real < -33
    end = (scan[is_dead.argmax()] if is_dead.any() else scan[-1]) * (4 if fine else 2)
    turning = np.abs(np.diff(cumulant(0.5 + 1j * scan).imag) / np.diff(scan) - log_strike)[scan[1:] < end].max(
        initial=0
    )
    u, weights = panels([0, *(0.25 * 2.0 ** np.arange(int(math.log2(4 * end)) + 1)), end], 10 / (turning + 0.05))
    z = 0.5 + 1j * u
    terms = np.exp(cumulant(z) - z * log_strike - 36 * (u / end) ** 40) * weights / math.pi
    return (terms / z).real.sum(), np.exp(cumulant(1 + 0j).real) - math.exp(log_strike) * (terms / (1 - z)).real.sum()
