"""Privacy claims. Each is a trade-off curve; docs/claims.md describes them."""

from fdp_engine.claims.base import BaseClaim
from fdp_engine.claims.closed_forms import DPClaim, GaussianClaim, LaplaceClaim
from fdp_engine.claims.curve import CurveClaim
from fdp_engine.claims.nested import Claim, CompositionClaim, DPSGDClaim, SubsampledClaim
from fdp_engine.claims.parsing import ClaimLike, parse_claim
from fdp_engine.claims.renyi import RDPClaim, ZCDPClaim
from fdp_engine.claims.toy_sgd import ToySGDClaim

__all__ = [
    "BaseClaim",
    "Claim",
    "ClaimLike",
    "CompositionClaim",
    "CurveClaim",
    "DPClaim",
    "DPSGDClaim",
    "GaussianClaim",
    "LaplaceClaim",
    "RDPClaim",
    "SubsampledClaim",
    "ToySGDClaim",
    "ZCDPClaim",
    "parse_claim",
]
