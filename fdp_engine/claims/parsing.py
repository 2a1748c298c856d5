"""Reads a claim from any way of writing one."""

from collections.abc import Mapping
from typing import Any

from pydantic import TypeAdapter, ValidationError

from fdp_engine.claims.base import BaseClaim
from fdp_engine.claims.nested import Claim
from fdp_engine.models.errors import InputError

ClaimLike = BaseClaim | Mapping[str, Any] | str
"""A claim, its JSON form, or the short notation."""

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
