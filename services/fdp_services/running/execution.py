"""The audit itself, the same for a worker and for the command line."""

from collections.abc import Callable

from fdp_engine import AuditResult, Status, audit
from fdp_engine.internal import Outputs, ProgressCallback
from fdp_services.contract.schemas import RequestEcho
from fdp_services.outbound.addresses import AddressPolicy
from fdp_services.outbound.mechanism import MechanismSource, audit_source
from fdp_services.running.canaries import audit_canaries
from fdp_services.running.functions import FunctionSource, audit_local_function
from fdp_services.settings import ServiceSettings


def execute(
    request: RequestEcho,
    source: tuple[Outputs, Outputs] | MechanismSource | FunctionSource,
    *,
    settings: ServiceSettings,
    policy: AddressPolicy,
    progress: ProgressCallback | None = None,
    on_status: Callable[[Status], None] | None = None,
) -> AuditResult:
    """Runs an audit of two samples, of a URL or of a local function.

    Args:
        request: The claim and the settings.
        source: The outputs on D and on D′, or where to get them.
        settings: Limits on the calls to a URL.
        policy: Which addresses a URL may have.
        progress: Receives a stage's name and the share that is done. An exception ends the audit.
        on_status: Receives the runs, the evidence and the time left of an audit of a URL.

    Raises:
        AuditError: There can be no verdict.
    """
    if isinstance(source, FunctionSource):
        return audit_local_function(source, request, progress=progress)
    if isinstance(source, MechanismSource):
        return audit_source(
            source,
            request.claim,
            request.settings(),
            policy=policy,
            limits=settings.mechanism_limits,
            progress=progress,
            on_status=on_status,
        )
    if request.method == "one_run":
        return audit_canaries(request, *source)
    keywords = request.settings().keywords() | (request.columns.engine_options() if request.columns else {})
    return audit(*source, request.claim, progress=progress, **keywords)
