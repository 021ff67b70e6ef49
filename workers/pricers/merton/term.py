"""One term of the mixture."""

import math
from typing import Any, cast

from kernels.estimate import Estimate
from workers.pricers.bounds import ceiling_of, floor_of
from workers.pricers.interface import Pricer
from workers.pricers.rankings.replicated import Replicated


class Term:
    """The price given one number of jumps."""

    def __init__(self, pricer: Pricer[Any]) -> None:
        self.pricer, self._estimates = pricer, pricer.estimates()
        self._bounds = floor_of(pricer.task), ceiling_of(pricer.task)
        self.estimate, self.has_ended = Estimate(math.nan, math.inf, 0), False
        self.at_rest: dict[int, float] = {}  # `value_at` its own task, by level

    @property
    def sampling_error(self) -> float:
        """The part of the error that is independent of the other terms'."""
        is_sampled = isinstance(self.pricer, Replicated) and self.pricer.sampling_error <= self.estimate.error
        return cast("Replicated", self.pricer).sampling_error if is_sampled else 0.0

    def advance(self) -> None:
        estimate = next(self._estimates, None)
        self.has_ended = estimate is None
        if estimate is not None and estimate.error < math.inf:
            self.estimate = estimate.within(self._bounds[0], math.inf)
        elif self.estimate.error == math.inf and self._bounds[1] < math.inf:
            self.estimate = self.estimate.within(*self._bounds)
