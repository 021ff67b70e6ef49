"""How a request is refused: RFC 9457 problems that name the field."""

from collections.abc import Sequence
from http import HTTPStatus
from typing import Any, Self, TypeVar

from pydantic import BaseModel, Field, TypeAdapter, ValidationError
from pydantic_core import ErrorDetails

from schemas.base import FieldError, nearest, shortened

Parsed = TypeVar("Parsed")
MAX_ERRORS = 20
FRACTIONS = ("volatility", "rate", "dividend_yield")


class Fault(BaseModel):
    """What is wrong with one field."""

    field: str
    message: str
    columns: list[str] = Field(default=[], exclude_if=lambda columns: not columns)
    """Of a table that lacks this field: those that `column.FIELD` could name, the likeliest first."""


class Problem(BaseModel):
    """Why a request was refused or failed (RFC 9457)."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str
    errors: list[Fault] = []


def problem(status: int, detail: str, errors: list[Fault] | None = None) -> Problem:
    return Problem(title=HTTPStatus(status).phrase, status=status, detail=detail, errors=errors or [])


class RefusedError(ValueError):
    """The request is invalid, or nothing can price it. `problem.errors` names each field at fault."""

    def __init__(self, field: str, message: str, *more: Fault, status: int = HTTPStatus.UNPROCESSABLE_ENTITY) -> None:
        faults = [Fault(field=field, message=message), *more]
        detail = "; ".join(f"{fault.field}: {fault.message}" for fault in faults)
        super().__init__(detail)
        self.problem = problem(status, detail, faults)

    @classmethod
    def of(cls, faults: Sequence[Fault], status: int = HTTPStatus.UNPROCESSABLE_ENTITY) -> Self:
        refusal = cls(faults[0].field, faults[0].message, *faults[1:], status=status)
        refusal.problem.errors[0] = faults[0]
        return refusal

    def __reduce__(self) -> tuple[Any, ...]:
        """So that it can be raised in one process and caught in another."""
        return type(self).of, (self.problem.errors, self.problem.status)


def validate(adapter: TypeAdapter[Parsed], data: Any) -> Parsed:
    """The data as its schema, or a `RefusedError`."""
    try:
        return adapter.validate_python(data)
    except ValidationError as failure:
        first, *more = map(fault_of, failure.errors(include_url=False)[:MAX_ERRORS])
        raise RefusedError(first.field, first.message, *more) from None


def fault_of(error: ErrorDetails) -> Fault:
    path = [part for part in error["loc"] if not str(part).startswith(("<", "["))]
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, FieldError):
        path = [cause.field] if cause.from_top else [*path, cause.field]
    elif error["type"] == "unknown_type" and isinstance(error["input"], dict):
        path.append("type")
    # A list's entry is blamed on the list, with its position in the message.
    position = ""
    while path and isinstance(path[-1], int):
        position = f"[{path.pop()}]{position}"
    message = str(cause) if cause else _message(error, str(path[-1]) if path else "")
    field = ".".join(shortened(str(part)) for part in path) or "body"
    return Fault(field=field, message=f"entry {position}: {message}" if position else message)


def _message(error: ErrorDetails, name: str) -> str:
    given, kind = error["input"], error["type"]
    if kind == "missing":
        return "is required"
    if kind == "unknown_type":
        known = error["msg"]
        if not isinstance(given, dict):
            return f"should be an object whose type is one of {known}"
        wrong = given.get("type")
        guess = f"; did you mean '{nearest(wrong, known.split(', '))}'?" if isinstance(wrong, str) else ""
        return f"should be one of {known}{guess}"
    if kind in ("model_type", "dict_type"):
        return "should be an object"
    message = error["msg"].removeprefix("Input ").replace("a valid ", "a ").replace(" after validation", "")
    if (bound := next(iter(error.get("ctx", {}).values()), None)) is not None and isinstance(bound, float):
        message = f"{message.rpartition(' ')[0]} {bound:g}"
    if isinstance(given, str | float | bool) or (isinstance(given, int) and given.bit_length() <= 64):
        message += f", not {shortened(repr(given))}"
    if kind == "less_than_equal" and name in FRACTIONS:
        message += " (0.2 means 20 %)"
    return message
