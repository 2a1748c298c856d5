"""Completes the OpenAPI document that FastAPI generates."""

from typing import Any

from fastapi import FastAPI
from pydantic import TypeAdapter

from fdp_api.claims import CLAIM
from fdp_api.problems import Problem
from fdp_services.contract.schemas import AuditRequest

# FastAPI never sees these, because routes read their bodies themselves, after the key's check.
_UNSEEN: dict[str, TypeAdapter[Any]] = {
    "AuditRequest": TypeAdapter(AuditRequest),
    "Claim": CLAIM,
    "Problem": TypeAdapter(Problem),
}


def describe(app: FastAPI) -> None:
    generate = app.openapi

    def openapi() -> dict[str, Any]:
        if app.openapi_schema is not None:
            return app.openapi_schema
        document = generate()
        schemas = document["components"]["schemas"]
        for name, adapter in _UNSEEN.items():
            schema = adapter.json_schema(ref_template="#/components/schemas/{model}")
            for part, definition in {name: schema, **schema.pop("$defs", {})}.items():
                schemas.setdefault(part, definition)
        return document

    app.openapi = openapi  # type: ignore[method-assign]
