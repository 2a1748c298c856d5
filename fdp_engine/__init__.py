"""Audits differential-privacy claims from a mechanism's outputs alone."""

from importlib import import_module

from fdp_engine.auditor import audit, estimate
from fdp_engine.canaries import CanaryPlan, audit_one_run, plan_canaries
from fdp_engine.claims import (
    BaseClaim,
    Claim,
    CompositionClaim,
    CurveClaim,
    DPClaim,
    DPSGDClaim,
    GaussianClaim,
    LaplaceClaim,
    RDPClaim,
    SubsampledClaim,
    ToySGDClaim,
    ZCDPClaim,
    parse_claim,
)
from fdp_engine.curves.hull import alpha_grid, symmetrize
from fdp_engine.live import audit_function, audit_mechanism
from fdp_engine.models.domains import ColumnDomain
from fdp_engine.models.errors import AuditError, InputError, MechanismError, OneSidedFailureError, ReplayError
from fdp_engine.models.evidence import Evidence, RankTest, Region
from fdp_engine.models.explanations import Cause, Explanation, LeakingField
from fdp_engine.models.options import Options, Settings
from fdp_engine.models.results import AuditResult, Box, Pair
from fdp_engine.models.status import Status
from fdp_engine.neighbours.relations import Neighbours
from fdp_engine.paper.plrt import PlrtCurve
from fdp_engine.primitives import baybox_point, plrt_curve
from fdp_engine.version import VERSION

__version__ = VERSION
__all__ = [
    "AuditError",
    "AuditResult",
    "BaseClaim",
    "Box",
    "CanaryPlan",
    "Cause",
    "Claim",
    "ColumnDomain",
    "CompositionClaim",
    "CurveClaim",
    "DPClaim",
    "DPSGDClaim",
    "Evidence",
    "Explanation",
    "GaussianClaim",
    "InputError",
    "LaplaceClaim",
    "LeakingField",
    "MechanismError",
    "Neighbours",
    "OneSidedFailureError",
    "Options",
    "Pair",
    "PlrtCurve",
    "RDPClaim",
    "RankTest",
    "Region",
    "ReplayError",
    "Settings",
    "Status",
    "SubsampledClaim",
    "ToySGDClaim",
    "ZCDPClaim",
    "alpha_grid",
    "audit",
    "audit_function",
    "audit_mechanism",
    "audit_one_run",
    "baybox_point",
    "estimate",
    "parse_claim",
    "plan_canaries",
    "plrt_curve",
    "symmetrize",
    "warm_up",
]


def warm_up() -> None:
    """Imports what audits load on first use. It starts no threads, so it is safe before a fork."""
    for module in ("scipy.optimize", "sklearn.ensemble", "sklearn.neighbors"):
        import_module(module)
