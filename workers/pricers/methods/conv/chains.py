"""One European at many strikes and either right, with its Greeks, from one transform."""

from collections.abc import Callable, Sequence

import numpy as np

from kernels.arrays import Complexes, Floats
from kernels.conv.lewis_chain import ChainDerivatives, EuropeanChain, chain_prices
from schemas.request import Greek
from workers.pricers.contracts.struck import OneAssetPayoff
from workers.pricers.greeks import bumps
from workers.pricers.greeks.refinement import ACCURACY, greek_noise
from workers.pricers.interface import Objection, Task
from workers.pricers.methods.conv.lewis import LewisEuropean, terminal_price
from workers.pricers.methods.shared_prices import SharedPrices, payments_of
from workers.pricers.models.base import Lognormal

# Of an input's scale. A central difference's bias is about its square, and its rounding the machine's over it.
BUMP = 1e-4
GREEK_ERROR = 0.1 * ACCURACY  # relative: for the integral, and again for the difference

Factor = Callable[[Complexes], Complexes]


def _central_differences(direction: bumps.Direction) -> list[Factor]:
    """Of log(discount x E S^z), over a step and over twice that. None at the edge of the input's range."""

    def log_moment(shift: float) -> Factor:
        task = direction.moved(shift)
        law, market = terminal_price(task).law, task.market
        carry, interest = market.carry(task.maturity), market.interest(task.maturity)
        return lambda z: law.cumulant(z) + z * carry - interest

    def difference(step: float) -> Factor:
        up, down = log_moment(step), log_moment(-step)
        return lambda z: (up(z) - down(z)) / (2 * step)

    return [] if direction.only else [difference(steps * BUMP * direction.scale) for steps in (1, 2)]


# A Greek's factors for `ChainDerivatives`: its own, and then any that checks it.
FACTORS: dict[Greek, Callable[[Task[OneAssetPayoff]], list[Factor]]] = {
    "delta": lambda task: [lambda z: z / task.market.spot],
    "gamma": lambda task: [lambda z: z * (z - 1) / task.market.spot**2],
    "vega": lambda task: _central_differences(bumps.volatility(task, 0)),
    "theta": lambda task: _central_differences(bumps.today(task)),
    "rho": lambda task: _central_differences(bumps.rate(task)),
}


class SharedTransform:
    """Prices a task's option at other strikes and rights, if `is_possible`."""

    def __init__(self, task: Task[OneAssetPayoff], greeks: Sequence[Greek]) -> None:
        self.task, model = task, task.market.model
        self.is_possible = not (
            isinstance(LewisEuropean.assess(task), Objection)
            or isinstance(model, Lognormal)  # which has formulas
            or task.is_deterministic
            or (greeks and model.lists_greeks)
        )
        self._factors = {name: FACTORS[name](task) for name in greeks} if self.is_possible else {}
        self.is_possible &= all(self._factors.values())

    def prices(self, signs: Floats, strikes: Floats, tolerances: Floats) -> SharedPrices:
        names = [name for name, own in self._factors.items() for _ in own]
        factors = [factor for own in self._factors.values() for factor in own]
        noise = np.reshape([greek_noise(name, self.task) for name in names], (-1, 1))
        wanted = ChainDerivatives(lambda z: np.reshape([each(z) for each in factors], (-1, z.size)), GREEK_ERROR, noise)
        chain = EuropeanChain(signs, strikes, *payments_of(self.task.option, signs, strikes))
        values, errors, nodes = chain_prices(terminal_price(self.task), chain, tolerances, wanted)
        own_rows = np.array([1 + names.index(name) for name in names], int)
        with np.errstate(invalid="ignore"):
            doubts = np.maximum(errors[1:], np.abs(values[1:] - values[own_rows]))
        is_good = (errors[0] <= tolerances) & (doubts <= GREEK_ERROR * np.abs(values[1:]) + noise).all(axis=0)
        greeks = {name: values[row] + 0.0 for name, row in zip(names, own_rows, strict=True)}  # never -0.0
        floor = self.task.option.floor(self.task.market)
        return SharedPrices(
            np.maximum(values[0], floor) + 0.0, errors[0], nodes, greeks, is_good & np.isfinite(errors).all(axis=0)
        )
