"""The maturities and strikes that a model was fitted to."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from schemas.base import FieldError, Price, Schema
from schemas.limits import MAX_PILLARS
from schemas.times import Time


class QuotedRange(Schema):
    """Each expiry's lowest and highest fitted strike. It changes no price: one that lies beyond it gets a warning."""

    times: Annotated[list[Time], Field(min_length=1, max_length=MAX_PILLARS)]
    lowest: list[Price]
    highest: list[Price]

    @model_validator(mode="after")
    def _check_expiries(self) -> Self:
        for field, strikes in (("lowest", self.lowest), ("highest", self.highest)):
            if len(strikes) != len(self.times):
                raise FieldError(field, f"has {len(strikes)} entries, but times has {len(self.times)}")
        if any(later <= earlier for earlier, later in pairwise(self.times)):
            raise FieldError("times", "should rise strictly")
        if any(low > high for low, high in zip(self.lowest, self.highest, strict=True)):
            raise FieldError("lowest", "should be at most highest")
        return self
