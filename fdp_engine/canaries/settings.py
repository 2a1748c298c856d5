"""What must be fixed before training."""

import secrets
from numbers import Integral
from typing import Any

import numpy as np
from pydantic import Field, ValidationError

from fdp_engine.claims import (
    BaseClaim,
    Claim,
    ClaimLike,
    CompositionClaim,
    DPSGDClaim,
    SubsampledClaim,
    parse_claim,
)
from fdp_engine.models.canaries import Adjacency, Higher
from fdp_engine.models.errors import InputError
from fdp_engine.models.options import Gamma
from fdp_engine.models.values import Value


class CanarySettings(Value):
    """The checked settings of a one-run audit. A plan's commitment covers all of them."""

    claim: Claim | None
    gamma: Gamma
    delta: float = Field(gt=0, lt=1, strict=True)
    higher: Higher
    adjacency: Adjacency


def canary_settings(
    claim: ClaimLike | None, gamma: float, delta: float, higher: Higher, adjacency: Adjacency
) -> CanarySettings:
    """Raises `InputError`, which names the setting at fault."""
    given: dict[str, Any] = {"gamma": gamma, "delta": delta, "higher": higher, "adjacency": adjacency}
    given = {name: value.item() if isinstance(value, np.generic) else value for name, value in given.items()}
    try:
        settings = CanarySettings(claim=None if claim is None else parse_claim(claim), **given)
    except ValidationError as error:
        raise InputError.from_validation("settings", error) from None
    if settings.adjacency == "replace" and _is_about_adding(settings.claim):
        raise InputError(
            "A dpsgd claim, like a subsampled one that is not symmetric, is about adding or removing a "
            "record, so a correct trainer can break it when one is replaced. Let each coin include or omit "
            "its canary, or give a claim about replacement."
        )
    return settings


def checked_seed(seed: int | None) -> int:
    if seed is None:
        return secrets.randbits(31)
    if not isinstance(seed, Integral) or not 0 <= seed < 2**63:
        raise InputError("settings.seed: Input should be an integer from 0 to 2⁶³ − 1")
    return int(seed)


def _is_about_adding(claim: BaseClaim | None) -> bool:
    """Whether any part of the claim takes one of the two datasets to lack the record."""
    if isinstance(claim, CompositionClaim):
        return any(map(_is_about_adding, claim.claims))
    if isinstance(claim, SubsampledClaim):
        return not claim.symmetric or _is_about_adding(claim.base)
    return isinstance(claim, DPSGDClaim)
