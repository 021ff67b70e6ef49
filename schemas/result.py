"""What comes back: a result, and the job that is working towards one."""

from datetime import datetime
from decimal import ROUND_CEILING, Context, Decimal
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from schemas.problem import Problem

Status = Literal["queued", "running", "done", "failed", "cancelled"]
ENDED = ("done", "failed", "cancelled")
ERROR_DIGITS = 2


def shown_error(*parts: float | Decimal) -> str:
    """Their sum to two digits, rounded up, since an error must not shrink on its way to a reader."""
    # In decimals, as a reply's JSON has them: the binary value of 1e-4 is a little more, and would show as 0.00011.
    upwards = Context(prec=ERROR_DIGITS, rounding=ROUND_CEILING)
    return f"{float(upwards.plus(sum(Decimal(str(part)) for part in parts) or Decimal())):.{ERROR_DIGITS}g}"


class Reply(BaseModel):
    """The base of everything that the service sends back."""

    model_config = ConfigDict(use_attribute_docstrings=True, json_schema_serialization_defaults_required=True)


class Result(Reply):
    """A price with a bound on its error."""

    price: float
    error: float
    """Bounds |price - true value| from every source; for sampling, at 99.9 % confidence."""
    tolerance: float
    converged: bool
    """Whether error <= tolerance."""
    method: str
    greeks: dict[str, float | list[float] | list[list[float]]]
    """Plain derivatives, good to 1e-4 of their size or flagged by a warning."""
    evaluations: int
    seconds: float
    """The time spent pricing, without queueing, compiling or stalls."""
    cached: bool = False
    warnings: list[str]
    details: dict[str, Any]
    """The method's own record."""
    label: str | None


class RunningEstimate(Reply):
    """The best price so far, with its error."""

    price: float
    error: float


class Job(Reply):
    """Work that was queued: its state, and its result once it has one."""

    id: str
    kind: str
    status: Status
    progress: float
    """From 0 to 1."""
    estimate: RunningEstimate | None
    """The latest one, while running."""
    result: dict[str, Any] | None
    """When done. For a price, a Result; for a calibration, a Calibration."""
    problem: Problem | None
    """When failed."""
    created_at: datetime
    finished_at: datetime | None


class Capability(Reply):
    """The methods that price one kind of option under one model."""

    option: str
    variant: str
    model: str
    methods: list[str]
    with_curves: list[str]
    """The methods that still can when a rate, yield or volatility is a curve."""
    with_dividends: list[str]
    """The methods that still can with cash dividends."""
    example: dict[str, Any]
    """A request of this kind."""


class Capabilities(Reply):
    """What this service prices, and its limits."""

    version: str
    methods: list[str]
    prices: list[Capability]
    calibrations: list[str]
    """The models that can be fitted to a chain."""
    limits: dict[str, float]
