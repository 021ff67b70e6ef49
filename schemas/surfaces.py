"""Dynamic programming's settings."""

from typing import Annotated, Literal

from pydantic import Field

from schemas.base import AnyCase, Schema
from schemas.times import WHOLE


class DynamicProgramming(Schema):
    """Polynomials on cells, fitted backwards from maturity, with the tolerance apportioned among the periods."""

    type: AnyCase[Literal["dynamic_programming"]]
    seed: Annotated[int, Field(ge=0, lt=2**63), WHOLE] = 0
