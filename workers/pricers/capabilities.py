"""Which methods price which option under which model, found by asking the pricers about a sample of each."""

from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import Any

from schemas.examples import CURVE, DIVIDENDS, MODELS, OPTIONS, several_assets
from schemas.problem import RefusedError
from schemas.request import read_request
from schemas.result import Capability
from workers.pricers.choice import methods_for, plan


def _methods(option: dict[str, Any], model: dict[str, Any]) -> list[str]:
    try:
        return methods_for(plan(read_request({"option": option, "model": model})).task)
    except RefusedError:
        return []


def _rows() -> Iterator[Capability]:
    for (variant, sample), model in product(OPTIONS.items(), MODELS.values()):
        model = several_assets(model, sample.assets)
        if methods := _methods(sample.option, model):
            yield Capability(
                option=sample.option["type"],
                variant=variant,
                model=model["type"],
                methods=methods,
                with_curves=_methods(sample.option, model | {"rate": CURVE}),
                with_dividends=_methods(sample.option, model | {"dividends": DIVIDENDS}),
                example={"option": sample.option, "model": model},
            )


@cache
def capabilities() -> list[Capability]:
    return list(_rows())
