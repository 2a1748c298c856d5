"""A certified bound in the claim's own terms. Any other could seem to contradict the verdict."""

from typing import NamedTuple

from fdp_engine.internal import account, comparison, rounded_down
from fdp_services.contract.schemas import AuditSummary
from fdp_services.reports.text import lower_bound, number


class Reading(NamedTuple):
    audit: AuditSummary
    symbol: str
    delta: float | None
    bound: float | None
    """None for a violation that this number does not show."""
    claimed: float | None

    @property
    def words(self) -> str:
        """Such as "ε ≥ 1.83". A violation whose bound would round to the claimed value is above that."""
        if self.bound is None:
            return ""
        rounded = lower_bound(self.bound)
        violated = self.audit.result and self.audit.result.verdict == "violation"
        if violated and self.claimed is not None and rounded_down(self.bound) <= self.claimed:
            return f"{self.symbol} > {number(self.claimed, 4)}"
        return f"{self.symbol} ≥ {rounded}"


def readings(audit: AuditSummary) -> list[Reading]:
    """One for an audit of a claim, ε and μ for an estimate, and none without a result."""
    if not (audit.result and (bounds := audit.result.bounds)):
        return []
    if terms := account.own_terms(audit.result, audit.request.claim):
        return [Reading(audit, comparison.SYMBOLS[terms.parameter], terms.delta, terms.lower, terms.claimed)]
    if audit.result.verdict:
        return []
    return [
        Reading(audit, "ε", bounds.delta, bounds.epsilon_lower, None),
        Reading(audit, "μ", None, bounds.mu_lower, None),
    ]
