"""Markets that come as files with the work itself, and are stored under no key."""

from collections.abc import Callable, Mapping
from typing import Any

from schemas.documents import read_json
from schemas.limits import MAX_BODY_BYTES
from schemas.markets import check_market_name, market_document
from schemas.problem import Fault, RefusedError

ANY_NAME = ""  # of the file that is every row's market, whatever the row calls it
PARAMETER = "market"
Fetch = Callable[[str], bytes | None]


def documents_of(files: Mapping[str, bytes]) -> dict[str, bytes]:
    """By name, from what each file holds. A refusal's fields begin with `market`, and any name."""
    documents = {}
    for name, content in files.items():
        field = f"{PARAMETER}.{check_market_name(name)}" if name else PARAMETER
        if len(content) > MAX_BODY_BYTES:
            raise RefusedError(field, f"is larger than {MAX_BODY_BYTES / 2**20:g} MB")
        try:
            documents[name] = market_document(read_json(content))
        except RefusedError as refusal:
            faults = [
                (f"{field}.{fault.field}".removesuffix(".body"), fault.message) for fault in refusal.problem.errors
            ]
            raise RefusedError.of([Fault(field=path, message=message) for path, message in faults]) from None
    return documents


def first_from(documents: Mapping[str, bytes], stored: Fetch = lambda _: None) -> Fetch:
    return lambda name: documents.get(name) or documents.get(ANY_NAME) or stored(name)


def with_defaults(parameters: Mapping[str, str], documents: Mapping[str, bytes]) -> dict[str, str]:
    """A file with no name is the market of every row, and one with a name that of its underlying."""
    return {f"{PARAMETER}.{name}" if name else PARAMETER: name or PARAMETER for name in documents} | dict(parameters)


def with_default_market(request: Any, documents: Mapping[str, bytes]) -> Any:
    """The same for one request, if its model has no type."""
    model = request.get("model", {}) if isinstance(request, dict) else None
    if ANY_NAME in documents and isinstance(model, dict) and "type" not in model:
        return request | {"model": {"market": PARAMETER} | model}
    return request
