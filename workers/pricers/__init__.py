"""From a request to a result. `price` is Strikegrid's one public function."""

from collections.abc import Mapping
from typing import Any

from schemas.problem import RefusedError
from schemas.request import read_request
from schemas.result import Result
from workers.pricers.choice import plan
from workers.pricers.control import Control
from workers.pricers.driver import drive

__all__ = ["RefusedError", "Result", "price"]


def price(request: Mapping[str, Any], *, threads: int = 1) -> Result:
    """Price a request, given as the JSON that `POST /v1/price` takes, in this process.

    Raises `RefusedError`, a `ValueError`, if the request is invalid or no method can price it.
    """
    return drive(plan(read_request(dict(request))), Control(threads=threads))
