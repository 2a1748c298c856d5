"""A client for an fdp-audit server. docs/client.md shows it at work."""

from fdp_client.client import Client
from fdp_client.errors import ClientError
from fdp_services.contract.mechanisms import Mechanism
from fdp_services.contract.plans import StoredPlan
from fdp_services.contract.schemas import Audit, AuditSummary

__all__ = ["Audit", "AuditSummary", "Client", "ClientError", "Mechanism", "StoredPlan"]
