"""Audits of one training run, from the scores of canaries that each joined the data by a fair coin."""

from fdp_engine.canaries.auditing import audit_one_run
from fdp_engine.canaries.plan import CanaryPlan, plan_canaries

__all__ = ["CanaryPlan", "audit_one_run", "plan_canaries"]
