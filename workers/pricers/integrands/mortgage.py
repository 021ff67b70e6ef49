"""The mortgage pool of a request."""

from functools import lru_cache
from typing import cast

import numpy as np

from kernels.paths.construction import Construction
from kernels.paths.mortgage import Pool, PoolValue
from schemas.mortgage import Cmo, MortgageRate
from workers.pricers.interface import Task

BEST_PATH = "principal_components"
SHORT_POOL = {
    "option": {"type": "cmo", "months": 12, "payment": 1, "prepayment": [0.01, -0.005, 10, 0.5]},
    "model": {"type": "mortgage_rate", "initial_rate": 0.007, "volatility": 0.02},
}


@lru_cache(maxsize=4)
def _monthly(path: str, months: int) -> Construction:
    return Construction(path, np.ones(months))


def pool_value(task: Task[Cmo], path: str | None) -> PoolValue:
    option, model = task.option, cast("MortgageRate", task.market.model)
    pool = Pool(option.months, option.payment, option.prepayment, model.initial_rate, model.volatility)
    return PoolValue(pool, _monthly(path or BEST_PATH, option.months))
