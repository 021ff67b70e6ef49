"""The OpenAPI document. Routes read their own bodies, so the bodies' schemas are added here."""

from http import HTTPStatus
from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from app.http.access import is_open
from app.http.replies import PROBLEM_TYPE
from schemas.markets import MarketReference
from schemas.problem import Problem
from schemas.request import PriceRequest

REFERENCE = "#/components/schemas/{model}"
_described: list[type[BaseModel]] = [Problem, MarketReference]
_MARKET = {"$ref": REFERENCE.format(model=MarketReference.__name__)}


def reference(schema: type[BaseModel]) -> dict[str, str]:
    if schema not in _described:
        _described.append(schema)
    return {"$ref": REFERENCE.format(model=schema.__name__)}


def json_body(schema: dict[str, Any], examples: dict[str, Any]) -> dict[str, Any]:
    named = {name: {"summary": name, "value": value} for name, value in examples.items()}
    return {"requestBody": {"required": True, "content": {"application/json": {"schema": schema, "examples": named}}}}


def problems(*statuses: int) -> dict[int | str, dict[str, Any]]:
    content = {PROBLEM_TYPE: {"schema": reference(Problem)}}
    return {status: {"description": HTTPStatus(status).phrase, "content": content} for status in statuses}


def _describe_access(document: dict[str, Any], *, needs_key: bool) -> None:
    refusals = {str(status): reply for status, reply in problems(401 if needs_key else 403, 429).items()}
    if needs_key:
        document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    for path, operations in document["paths"].items():
        for operation in () if is_open(path) else operations.values():
            operation["responses"] |= refusals
            operation |= {"security": [{"key": []}]} if needs_key else {}


def _describe_markets(schemas: dict[str, Any]) -> None:
    """A market is put in its place before a request is validated, so no request's own schema knows of it."""
    for request in (schema for schema in _described if issubclass(schema, PriceRequest)):
        schemas[request.__name__]["properties"]["model"]["oneOf"].append(_MARKET)


def describe(app: FastAPI, *, needs_key: bool) -> dict[str, Any]:
    if app.openapi_schema is None:
        document = get_openapi(title=app.title, version=app.version, description=app.description, routes=app.routes)
        _, found = models_json_schema([(schema, "validation") for schema in _described], ref_template=REFERENCE)
        components = document.setdefault("components", {})
        components["schemas"] = found["$defs"] | components.get("schemas", {})
        _describe_markets(components["schemas"])
        _describe_access(document, needs_key=needs_key)
        app.openapi_schema = document
    return app.openapi_schema
