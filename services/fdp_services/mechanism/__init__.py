"""Audits a mechanism behind a URL."""

from fdp_services.mechanism.auditing import audit_source
from fdp_services.mechanism.source import MechanismLimitError, MechanismLimits, MechanismSource

__all__ = ["MechanismLimitError", "MechanismLimits", "MechanismSource", "audit_source"]
