"""Runs the plans, here or on a server, and gives the exit status."""

import signal
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from fdp_cli.audit_output import Destinations, Screen
from fdp_cli.audit_plan import Entry, Plan, UsageError, plan_config, plan_flags
from fdp_client import Client, ClientError
from fdp_engine import AuditError
from fdp_engine.internal import ProgressCallback
from fdp_services.contract.ids import new_id
from fdp_services.contract.sample_files import read_files
from fdp_services.contract.schemas import Audit, Failure, Progress
from fdp_services.errors import InvalidRequestError, ServiceError, SetupError
from fdp_services.outbound.addresses import AddressPolicy
from fdp_services.outbound.mechanism import MechanismSource
from fdp_services.reports.findings import outcome
from fdp_services.running.execution import execute
from fdp_services.running.functions import FunctionSource
from fdp_services.samples import SampleFile
from fdp_services.settings import load_settings

# Of several audits, the first outcome listed here decides.
STATUSES = {"violation": 1, "failed": 2, "cancelled": 2, "inconclusive": 3}
_LONGEST_NAME = 200


class Remote(NamedTuple):
    url: str
    key: str | None
    patience: float


def run_command(
    flags: Entry,
    config: Path | None,
    remote: Remote | None,
    destinations: Destinations,
    *,
    as_json: bool,
    quiet: bool,
) -> int:
    screen = Screen(as_json=as_json, quiet=quiet)
    with ExitStack() as stack:
        # A CI runner cancels a job with SIGTERM: treat it like Ctrl-C, which cancels the server's audit.
        stack.callback(
            signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, signal.default_int_handler)
        )
        try:
            plans, gamma = plan_config(config, flags) if config else ([plan_flags(flags)], None)
            inputs = [path for plan in plans for path in plan.files.values()]
            destinations.prepare([*inputs, config] if config else inputs)
            client = None
            if remote:
                client = Client(remote.url, remote.key, patience=remote.patience, notify=screen.note)
                stack.enter_context(client)
            audits = [_run(plan, client, screen) for plan in plans]
            screen.conclude(audits, gamma)
            destinations.write(audits, gamma, screen)
        except (UsageError, InvalidRequestError, ClientError, SetupError) as error:
            screen.error(str(error))
            return STATUSES["failed"]
    return exit_status(audits)


def exit_status(audits: Sequence[Audit]) -> int:
    outcomes = {outcome(audit) for audit in audits}
    return next((status for name, status in STATUSES.items() if name in outcomes), 0)


def _run(plan: Plan, client: Client | None, screen: Screen) -> Audit:
    """A failure is an audit too, so that the others still run and the reports list it."""
    started = datetime.now(UTC)
    request, fields, page = plan.request.echo(), dict[str, Any](), None
    if plan.function:
        source = plan.function.model_dump(mode="json", exclude_none=True)
        request = request.model_copy(update={"source": source})
    try:
        with screen.progress(plan.request.name) as progress:
            if client and not plan.function:
                audit = _run_on_server(plan, client, progress)
            else:
                fields, audit = _run_here(plan, progress), None
    except (AuditError, ServiceError) as error:
        fields, audit = {"error": Failure(code=error.code, message=str(error))}, None
    except ClientError as error:
        fields, audit = {"error": Failure(code="request_failed", message=str(error))}, None
    except OSError as error:
        fields, audit = {"error": Failure(code="unreadable_file", message=str(error))}, None
    if audit and client:
        page = client.page_url(audit.id)
    if plan.function and "result" in fields:
        request = request.model_copy(update={"method": fields["result"].method})
    audit = audit or Audit(
        id=new_id(),
        name=plan.request.name,
        labels=plan.request.labels,
        request=request,
        status="failed" if "error" in fields else "succeeded",
        progress=Progress(stage="done", fraction=1),
        created_at=started,
        started_at=started,
        finished_at=datetime.now(UTC),
        **fields,
    )
    if client and plan.function and (recorded := _record(audit, plan.function, client, screen)):
        audit, page = recorded, client.page_url(recorded.id)
    screen.show(audit, page)
    return audit


def _record(audit: Audit, function: FunctionSource, client: Client, screen: Screen) -> Audit | None:
    """Adds a local audit to the server's history. If that fails, the verdict still stands."""
    assert audit.finished_at
    source = {
        "type": "result",
        "result": audit.result,
        "error": audit.error and audit.error.model_dump(include={"code", "message"}),
        "origin": function.model_dump(include={"type", "function", "params"}),
        "seconds": (audit.finished_at - audit.created_at).total_seconds(),
    }
    document = audit.request.model_dump(mode="json", include={"claim", "options", "gamma"})
    try:
        name = audit.name or function.function[-_LONGEST_NAME:]
        return client.submit(document | {"name": name, "labels": audit.labels, "source": source})
    except ClientError as error:
        screen.error(f"The audit ran, but the server has no record of it. {error}")
        return None


def _run_on_server(plan: Plan, client: Client, progress: ProgressCallback) -> Audit:
    progress("submitting", 0)
    audit = client.submit(plan.document, plan.files)
    try:
        return client.wait(audit, progress)
    except KeyboardInterrupt:
        client.patience = 0
        with suppress(ClientError):
            client.cancel(audit.id)
        raise
    except ClientError as error:
        raise ClientError(f"{error} The audit was accepted, as {client.page_url(audit.id)}") from None


def _run_here(plan: Plan, progress: ProgressCallback) -> dict[str, Any]:
    """The fields that the run adds to the audit."""
    settings = load_settings()
    # The address guard protects a server from its callers. Here the caller is the machine's own user.
    policy = AddressPolicy(allow_all=True)
    run = partial(execute, plan.request.echo(), settings=settings, policy=policy, progress=progress)
    if isinstance(live := plan.function or plan.request.source, FunctionSource | MechanismSource):
        return {"result": run(live)}
    progress("reading", 0)
    files = {part: SampleFile(path, path.name) for part, path in plan.files.items()}
    samples = read_files(files, plan.request, settings)
    return {
        "result": run((samples.d, samples.d_prime)),
        "files": samples.files,
        "sample_hashes": samples.hashes,
    }
