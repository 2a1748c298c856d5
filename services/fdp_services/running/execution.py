"""The audit itself, the same for a worker and for the command line."""

from fdp_engine import AuditResult, audit
from fdp_engine.internal import Outputs, ProgressCallback
from fdp_services.contract.schemas import RequestEcho
from fdp_services.outbound.addresses import AddressPolicy
from fdp_services.outbound.mechanism import MechanismSource, audit_source
from fdp_services.running.canaries import audit_canaries
from fdp_services.settings import ServiceSettings


def execute(
    request: RequestEcho,
    source: tuple[Outputs, Outputs] | MechanismSource,
    *,
    settings: ServiceSettings,
    policy: AddressPolicy,
    progress: ProgressCallback | None = None,
) -> AuditResult:
    """Raises `AuditError` when there can be no verdict."""
    if isinstance(source, MechanismSource):
        limits = settings.mechanism_limits
        return audit_source(
            source, request.claim, request.settings(), policy=policy, limits=limits, progress=progress
        )
    if request.method == "one_run":
        return audit_canaries(request, *source)
    d, d_prime = source
    return audit(d, d_prime, request.claim, progress=progress, **request.settings().keywords())
