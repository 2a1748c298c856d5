"""Audits of a mechanism that can be called: choose a pair of datasets, then audit it on fresh runs."""

from fdp_engine.live.functions import audit_callable, audit_function
from fdp_engine.live.mechanisms import audit_mechanism, audit_sampler
from fdp_engine.live.steps import planned_runs

__all__ = ["audit_callable", "audit_function", "audit_mechanism", "audit_sampler", "planned_runs"]
