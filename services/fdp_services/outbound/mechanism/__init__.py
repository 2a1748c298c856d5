"""Audits a mechanism behind a URL."""

from fdp_services.outbound.mechanism.auditing import audit_source
from fdp_services.outbound.mechanism.source import MechanismLimitError, MechanismLimits, MechanismSource

__all__ = ["MechanismLimitError", "MechanismLimits", "MechanismSource", "audit_source"]
