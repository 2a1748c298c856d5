"""Completes the OpenAPI document that FastAPI generates."""

from typing import Any

from fastapi import FastAPI
from pydantic import TypeAdapter

from fdp_api.claims import CLAIM
from fdp_api.plans import PLAN_REQUEST
from fdp_api.problems import Problem
from fdp_services.contract.schemas import AuditRequest

# FastAPI never sees these, because routes read their bodies themselves, after the key's check.
_UNSEEN: dict[str, TypeAdapter[Any]] = {
    "AuditRequest": TypeAdapter(AuditRequest),
    "CanaryPlanRequest": PLAN_REQUEST,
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
        _put_d_last(document)
        return document

    app.openapi = openapi  # type: ignore[method-assign]


def _put_d_last(node: Any) -> None:
    """Lets clients made by openapi-python-client parse the objects that have a field `d`.

    Their parsers keep the input in a variable `d`, and each field in a variable of its name. After the field
    `d` no other can be read, and the client falls back to a plain dict. Required fields are read first, so
    `d` can be the last only if it is optional too, or if no field is.
    """
    if isinstance(node, dict) and "d" in (fields := node.get("properties", {})):
        fields["d"] = fields.pop("d")
        if "d" in (required := node.get("required", [])) and len(required) < len(fields):
            required.remove("d")
    for child in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
        _put_d_last(child)
