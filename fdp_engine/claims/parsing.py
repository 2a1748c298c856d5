"""The union of all claims, as a pydantic field type and as a parser."""

from collections.abc import Mapping
from typing import Annotated, Any, get_args

from pydantic import Field, TypeAdapter, ValidationError, ValidatorFunctionWrapHandler, WrapValidator
from pydantic_core import ErrorDetails, InitErrorDetails, PydanticCustomError

from fdp_engine.claims.base import BaseClaim
from fdp_engine.claims.closed_forms import DPClaim, GaussianClaim, LaplaceClaim
from fdp_engine.claims.curve import CurveClaim
from fdp_engine.claims.nested import CompositionClaim, DPSGDClaim, SubsampledClaim
from fdp_engine.claims.notation import NotationError, parse_claim_text
from fdp_engine.claims.renyi import RDPClaim, ZCDPClaim
from fdp_engine.claims.toy_sgd import ToySGDClaim
from fdp_engine.models.errors import InputError

_AnyClaim = (
    GaussianClaim
    | DPClaim
    | LaplaceClaim
    | SubsampledClaim
    | ToySGDClaim
    | CurveClaim
    | ZCDPClaim
    | RDPClaim
    | DPSGDClaim
    | CompositionClaim
)
_FIELDS = {
    kind.model_fields["type"].default: ", ".join(name for name in kind.model_fields if name != "type")
    for kind in get_args(_AnyClaim)
}
_MAX_FAULTS = 10
_NO_CLAIM = 'Input should be a claim: an object such as {"type": "dp", "epsilon": 1}, or "dp:epsilon=1"'


def _with_readable_faults(value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    if isinstance(value, str) and ":" in value:
        value = _from_text(value)
    if not isinstance(value, Mapping | BaseClaim):
        raise PydanticCustomError("claim_type", "{message}", {"message": _NO_CLAIM})
    tag = value.get("type") if isinstance(value, Mapping) else vars(value).get("type")
    if not isinstance(tag, str) or tag not in _FIELDS:
        fault = _fault("claim_type", ("type",), f"Input should be one of {', '.join(_FIELDS)}")
        raise ValidationError.from_exception_data("Claim", [fault])
    try:
        return validate(value)
    except ValidationError as error:
        faults = [_reworded(fault, tag) for fault in error.errors(include_url=False)[:_MAX_FAULTS]]
        raise ValidationError.from_exception_data("Claim", faults) from None


def _from_text(text: str) -> Any:
    try:
        return parse_claim_text(text)
    except NotationError as error:
        fault = _fault("claim_type", (error.key,) if error.key else (), str(error))
        raise ValidationError.from_exception_data("Claim", [fault]) from None


def _reworded(fault: ErrorDetails, tag: str) -> InitErrorDetails:
    """Drops the union's tag from the location, so that it reads `claim.mu`, and says more of the cause."""
    location, message, given = fault["loc"][1:], fault["msg"].removeprefix("Value error, "), fault["input"]
    if fault["type"] in ("extra_forbidden", "missing") and len(location) == 1:
        problem = "Field required" if fault["type"] == "missing" else "Unknown field"
        message = f"{problem}: a {tag} claim has {_FIELDS[tag]}"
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


Claim = Annotated[_AnyClaim, Field(discriminator="type"), WrapValidator(_with_readable_faults)]
"""Any claim, told apart by its `type`."""

ClaimLike = BaseClaim | Mapping[str, Any] | str
"""A claim, its JSON form, or the short notation."""

SubsampledClaim.model_rebuild()
CompositionClaim.model_rebuild()
_CLAIMS: TypeAdapter[Claim] = TypeAdapter(Claim)


def parse_claim(claim: ClaimLike) -> Claim:
    """The typed claim for any way of writing one.

    Args:
        claim: A claim, its JSON form `{"type": "dp", "epsilon": 1}`, or the text `"dp:epsilon=1"`.

    Raises:
        InputError: The claim is not valid. The message names the field or the point at fault.
    """
    try:
        return _CLAIMS.validate_python(claim)
    except ValidationError as error:
        raise InputError.from_validation("claim", error) from None
