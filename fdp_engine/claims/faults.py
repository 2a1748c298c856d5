"""Validation errors of claims, reworded so that each names the field at fault and the remedy."""

from collections.abc import Iterable, Mapping
from typing import Any

from pydantic import ValidationError, ValidatorFunctionWrapHandler, WrapValidator
from pydantic_core import ErrorDetails, InitErrorDetails, PydanticCustomError

from fdp_engine.claims.base import BaseClaim
from fdp_engine.claims.notation import NotationError, parse_claim_text

_MAX_FAULTS = 10  # A long list of bad points needs no more than its first few named.
_NO_CLAIM = 'Input should be a claim: an object such as {"type": "dp", "epsilon": 1}, or "dp:epsilon=1"'


def readable_faults(kinds: Iterable[type[BaseClaim]]) -> WrapValidator:
    """A validator for the union of `kinds`. It also takes the short notation."""
    fields = {
        kind.model_fields["type"].default: ", ".join(name for name in kind.model_fields if name != "type")
        for kind in kinds
    }

    def validator(value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
        return _validated(value, validate, fields)

    return WrapValidator(validator)


def _validated(value: Any, validate: ValidatorFunctionWrapHandler, fields: Mapping[str, str]) -> Any:
    if isinstance(value, str) and ":" in value:
        value = _from_text(value)
    if not isinstance(value, Mapping | BaseClaim):
        raise PydanticCustomError("claim_type", "{message}", {"message": _NO_CLAIM})
    tag = value.get("type") if isinstance(value, Mapping) else vars(value).get("type")
    if not isinstance(tag, str) or tag not in fields:
        fault = _fault("claim_type", ("type",), f"Input should be one of {', '.join(fields)}")
        raise ValidationError.from_exception_data("Claim", [fault])
    try:
        return validate(value)
    except ValidationError as error:
        faults = [
            _reworded(fault, tag, fields[tag]) for fault in error.errors(include_url=False)[:_MAX_FAULTS]
        ]
        raise ValidationError.from_exception_data("Claim", faults) from None


def _from_text(text: str) -> Any:
    try:
        return parse_claim_text(text)
    except NotationError as error:
        fault = _fault("claim_type", (error.key,) if error.key else (), str(error))
        raise ValidationError.from_exception_data("Claim", [fault]) from None


def _reworded(fault: ErrorDetails, tag: str, known: str) -> InitErrorDetails:
    """Drops the union's tag from the location, so that it reads `claim.mu`, and says more of the cause."""
    location, message, given = fault["loc"][1:], fault["msg"].removeprefix("Value error, "), fault["input"]
    if fault["type"] in ("extra_forbidden", "missing") and len(location) == 1:
        problem = "Field required" if fault["type"] == "missing" else "Unknown field"
        message = f"{problem}: a {tag} claim has {known}"
    elif fault["type"] == "tuple_type":
        message = "Input should be a list"
    elif fault["type"].startswith(("greater_than", "less_than")) and given is not None and abs(given) < 1e300:
        message = f"{message}, but is {given}"
    return _fault(fault["type"], location, message.replace("Tuple", "List").replace(" after validation", ""))


def _fault(kind: str, location: tuple[int | str, ...], message: str) -> InitErrorDetails:
    return {
        "type": PydanticCustomError(kind, "{message}", {"message": message}),
        "loc": location,
        "input": None,
    }
