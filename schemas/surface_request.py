"""A request for a surface."""

from typing import Any, Self

from pydantic import TypeAdapter, model_validator

from schemas.base import FieldError
from schemas.limits import SMALLEST_PRICE
from schemas.models import AssetModel
from schemas.problem import validate
from schemas.request import PriceRequest
from schemas.surfaces import ErrorWeight


class SurfaceRequest(PriceRequest):
    """A request for a price whose whole value function is kept. The tolerance is on its weighted error."""

    error_weight: ErrorWeight | None = None
    """Left out: today's state."""

    @model_validator(mode="after")
    def _check_surface(self) -> Self:
        if self.method.type not in ("auto", "dynamic_programming"):
            raise FieldError("method", "a surface is fitted by dynamic_programming")
        if weight := self.error_weight:
            if len(weight.low) != self.model.assets:
                raise FieldError(
                    "error_weight.low", f"has {len(weight.low)} entries for a state of {self.model.assets}"
                )
            if isinstance(self.model, AssetModel) and min(weight.low) < SMALLEST_PRICE:
                raise FieldError("error_weight.low", "prices should be above 0")
        return self


_ADAPTER = TypeAdapter(SurfaceRequest)


def read_surface_request(data: Any) -> SurfaceRequest:
    """Validate parsed JSON, or raise `RefusedError`."""
    return validate(_ADAPTER, data)
