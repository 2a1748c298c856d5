"""pydantic's complaints as faults that name the field the way the client wrote it."""

from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError
from pydantic_core import ErrorDetails

from fdp_services.contract.documents import plain_text
from fdp_services.errors import Fault, InvalidRequestError

T = TypeVar("T")

_MAX_FAULTS = 20
_MESSAGES = {
    "extra_forbidden": "unknown field; check its spelling",
    "model_type": "must be a JSON object",
    "model_attributes_type": "must be a JSON object",
    "string_unicode": "must not hold a lone surrogate",
}


def validate(adapter: TypeAdapter[T], document: Any, *, root: str = "") -> T:
    """Values are never echoed: they may be secrets, or samples by the million."""
    try:
        return adapter.validate_python(document)
    except ValidationError as error:
        faults = [
            Fault(
                field=plain_text(_field(fault, document, root))[:200], message=plain_text(message_of(fault))
            )
            for fault in error.errors(include_url=False, include_input=False)[:_MAX_FAULTS]
        ]
        raise InvalidRequestError.of(faults) from None


def _field(fault: ErrorDetails, document: Any, root: str) -> str:
    """The fault's path, less the steps that pydantic adds for the members of unions."""
    path = [root] if root else []
    for depth, step in enumerate(fault["loc"], 1):
        if (isinstance(document, dict) and step in document) or (
            isinstance(document, list) and isinstance(step, int) and step < len(document)
        ):
            document = document[step]  # type: ignore[index]
            path.append(str(step))
        elif depth == len(fault["loc"]) and fault["type"] == "missing":
            path.append(str(step))
    if fault["type"].startswith("union_tag_"):
        path.append(fault["ctx"]["discriminator"].strip("'"))
    return ".".join(path) or "request"


def message_of(fault: ErrorDetails) -> str:
    if fault["type"] == "union_tag_invalid":
        return f"must be one of {fault['ctx']['expected_tags']}"
    if fault["type"] == "union_tag_not_found":
        return "Field required"
    return _MESSAGES.get(fault["type"], fault["msg"].removeprefix("Value error, "))[:1000]
