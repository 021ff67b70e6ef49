"""The times at which a path must be known. A bumped task keeps the same steps, only nearer."""

from typing import Any, NamedTuple

import numpy as np

from kernels.arrays import Floats, Integers
from schemas.times import SAME_TIME
from workers.pricers.interface import Task


class Steps(NamedTuple):
    times: Floats  # (steps + 1,), from today
    dates: Floats  # (steps,): how many of the option's dates fall on each step's end
    dividends: Floats  # (steps,): paid at each step's end

    @property
    def lengths(self) -> Floats:
        return np.diff(self.times)


def is_continuous(task: Task[Any]) -> bool:
    return task.option.schedule == "continuous"


class Timeline:
    """The knots are the option's dates, the dividends' and maturity."""

    def __init__(self, task: Task[Any]) -> None:
        market, dates = task.market, np.array(task.option.times)
        # Between two dates of one asset only totals matter, whatever the curves do on the way.
        has_pillars = is_continuous(task) or market.assets > 1
        knots = np.union1d(dates, market.knots(0.0, task.maturity)[1:] if has_pillars else [task.maturity])
        paid, amounts = np.reshape(market.dividends(task.maturity), (-1, 2)).T
        following = knots[np.searchsorted(knots, paid - SAME_TIME)]
        paid = np.where(following <= paid + SAME_TIME, following, paid)
        self.knots, self._age = np.union1d(knots, paid), market.age
        self._dates = np.bincount(np.searchsorted(self.knots, dates), minlength=self.knots.size)
        self._dividends = np.bincount(np.searchsorted(self.knots, paid), amounts, self.knots.size)

    def splits(self, steps: float) -> Integers:
        """Into how many equal steps to cut each period, for at least this many in all and none much longer."""
        shares = np.diff(self.knots, prepend=0.0) / (self.knots[-1] or 1.0)
        return np.maximum(np.ceil(steps * shares - SAME_TIME), 1).astype(np.int64)

    def steps(self, task: Task[Any], splits: Integers | None = None) -> Steps:
        """Left unsplit, one step leads to each knot."""
        knots = np.append(0.0, np.maximum(self.knots - (task.market.age - self._age), 0.0))
        if splits is None:
            return Steps(knots, self._dates.astype(np.float64), self._dividends.astype(np.float64))
        ends = np.cumsum(splits)
        dates, dividends = np.zeros((2, ends[-1]))
        dates[ends - 1], dividends[ends - 1] = self._dates, self._dividends
        return Steps(np.interp(np.arange(ends[-1] + 1), np.append(0, ends), knots), dates, dividends)
