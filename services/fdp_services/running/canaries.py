"""The audit of canary scores that a server has accepted."""

from typing import Any

from fdp_engine import AuditResult, audit_one_run, plan_canaries
from fdp_engine.internal import Outputs
from fdp_services.contract.schemas import RequestEcho


def audit_canaries(request: RequestEcho, scores: Outputs, coins_or_ids: Outputs) -> AuditResult:
    """`coins_or_ids` holds the client's own coins, or else the plan's ids: none if it only counts them."""
    source = request.source
    terms: dict[str, Any] = {"gamma": request.gamma, "delta": request.options.delta}
    terms |= {"higher": source["higher"], "adjacency": source["adjacency"]}
    if source["plan"] is None:
        return audit_one_run(scores, coins_or_ids, request.claim, seed=request.seed, **terms)
    canaries = list(coins_or_ids) or len(scores)
    return plan_canaries(canaries, request.claim, seed=source["seed"], **terms).audit(scores)
