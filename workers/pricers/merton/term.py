"""One term of the mixture."""

import math
from typing import Any, cast

from kernels.estimate import Refinement
from workers.pricers.bounds import ceiling_of, floor_of
from workers.pricers.interface import Pricer
from workers.pricers.rankings.replicated import Replicated


class Term(Refinement):
    """The price given one number of jumps."""

    def __init__(self, pricer: Pricer[Any]) -> None:
        super().__init__(pricer.estimates())
        self.pricer, self._floor = pricer, floor_of(pricer.task)
        self.at_rest: dict[int, float] = {}  # `value_at` its own task, by level

    @property
    def sampling_error(self) -> float:
        """The part of the error that is independent of the other terms'."""
        is_sampled = isinstance(self.pricer, Replicated) and self.pricer.sampling_error <= self.estimate.error
        return cast("Replicated", self.pricer).sampling_error if is_sampled else 0.0

    def advance(self) -> None:
        super().advance()
        if self.estimate.error < math.inf:
            self.estimate = self.estimate.within(self._floor, math.inf)
        elif (ceiling := ceiling_of(self.pricer.task)) < math.inf:
            self.estimate = self.estimate.within(self._floor, ceiling)
