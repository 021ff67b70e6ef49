"""From a model's schema to its law. A new Lévy model is a schema, a class of `Jumps` and a case here."""

import numpy as np

from kernels.levy.jumps import CgmyJumps, Jumps, KouJumps, MertonJumps, NigJumps, NoJumps, VarianceGammaJumps
from kernels.levy.laws import HestonLaw, Law, LevyLaw
from schemas.jump_models import Cgmy, Kou, Nig, VarianceGamma
from schemas.models import Dynamics, Merton
from schemas.volatility_models import Heston
from workers.pricers.market import Correlation, Market

LEVY_MODELS = ("black_scholes", "merton", "kou", "variance_gamma", "nig", "cgmy")


def jumps_of(model: Dynamics) -> Jumps:
    match model:
        case _ if not model.variance_beyond_diffusion(1.0, 0):
            return NoJumps()
        case Merton():
            return MertonJumps(model.jump_intensity, model.each("jump_mean")[0], model.each("jump_volatility")[0])
        case Kou():
            up = model.jump_intensity * model.up_probability
            return KouJumps(up, model.up_rate, model.jump_intensity - up, model.down_rate)
        case VarianceGamma():
            return VarianceGammaJumps(model.sigma, model.nu, model.theta)
        case Nig():
            return NigJumps(model.alpha, model.beta, model.delta)
        case Cgmy():
            return CgmyJumps(model.c, model.g, model.m, model.y)
    raise TypeError(f"{model.type} is no Lévy model")


class JointJumps:
    """Merton's log jumps, which all assets make at the same moments; none under Black-Scholes. Arrays are by asset."""

    def __init__(self, model: Dynamics) -> None:
        self.intensity: float = model.each("jump_intensity")[0]
        self.means, self.deviations = np.array(model.each("jump_mean")), np.array(model.each("jump_volatility"))
        self.correlation = Correlation(getattr(model, "jump_correlation", 0.0), model.assets)
        self.covariance = self.correlation.matrix * np.outer(self.deviations, self.deviations)  # of one jump
        self.growth = self.means + 0.5 * self.deviations**2  # the log of one jump's mean factor
        self.compensators = self.intensity * np.expm1(self.growth)  # a year


def law_of(market: Market, time: float) -> Law:
    model = market.model
    if isinstance(model, Heston):
        return HestonLaw(model.v0, model.kappa, model.theta, model.sigma, model.rho, time)
    return LevyLaw(jumps_of(model), time, market.variances[0](time))
