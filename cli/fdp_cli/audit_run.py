"""Runs the plans, here or on a server, and gives the exit status."""

import signal
import sys
from collections.abc import Sequence
from contextlib import ExitStack, chdir, redirect_stdout, suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import fdp_engine
from fdp_cli.audit_output import Destinations, Screen
from fdp_cli.audit_plan import Entry, FunctionSource, Plan, UsageError, plan_config, plan_flags
from fdp_cli.client import Client, ClientError
from fdp_engine import AuditError, AuditResult, MechanismError
from fdp_engine.internal import ProgressCallback
from fdp_services.contract.ids import new_id
from fdp_services.contract.schemas import Audit, Failure, Progress
from fdp_services.errors import InvalidRequestError, ServiceError, SetupError
from fdp_services.outbound.addresses import AddressPolicy
from fdp_services.outbound.mechanism import MechanismSource
from fdp_services.reports.findings import outcome
from fdp_services.running.execution import execute
from fdp_services.samples import SampleFile
from fdp_services.settings import load_settings
from fdp_services.store.submissions import read_files

# Of several audits, the first outcome listed here decides.
STATUSES = {"violation": 1, "failed": 2, "cancelled": 2, "inconclusive": 3}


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
    fields: dict[str, Any] = {"request": plan.request.echo()}
    if plan.function:
        source = plan.function.model_dump(mode="json", exclude_none=True)
        fields["request"] = fields["request"].model_copy(update={"source": source})
        if client:
            screen.note(f"{plan.function.function} runs here: a server cannot call a local function.")
    audit = page = None
    try:
        with screen.progress(plan.request.name) as progress:
            if client and not plan.function:
                audit = _run_on_server(plan, client, progress)
                page = client.page_url(audit.id)
            else:
                fields |= _run_here(plan, progress)
    except (AuditError, ServiceError) as error:
        fields["error"] = Failure(code=error.code, message=str(error))
    except ClientError as error:
        fields["error"] = Failure(code="request_failed", message=str(error))
    except OSError as error:
        fields["error"] = Failure(code="unreadable_file", message=str(error))
    audit = audit or Audit(
        id=new_id(),
        name=plan.request.name,
        labels=plan.request.labels,
        status="failed" if "error" in fields else "succeeded",
        progress=Progress(stage="done", fraction=1),
        created_at=started,
        started_at=started,
        finished_at=datetime.now(UTC),
        **fields,
    )
    screen.show(audit, page)
    return audit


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
    if plan.function:
        return {"result": _run_function(plan, plan.function, progress)}
    settings = load_settings()
    # The address guard protects a server from its callers. Here the caller is the machine's own user.
    policy = AddressPolicy(allow_all=True)
    run = partial(execute, plan.request.echo(), settings=settings, policy=policy, progress=progress)
    if isinstance(plan.request.source, MechanismSource):
        return {"result": run(plan.request.source)}
    progress("reading", 0)
    files = {part: SampleFile(path, path.name) for part, path in plan.files.items()}
    samples = read_files(files, plan.request, settings)
    return {
        "result": run((samples.d, samples.d_prime)),
        "files": samples.files,
        "sample_hashes": samples.hashes,
    }


def _run_function(plan: Plan, source: FunctionSource, progress: ProgressCallback) -> AuditResult:
    from fdp_cli.mechanism import load_function

    # What the function prints must not mix with the verdict or the JSON.
    with redirect_stdout(sys.stderr), chdir(plan.folder):
        try:
            return fdp_engine.audit_mechanism(
                partial(load_function(source.function), **source.params),
                plan.request.claim,
                pairs=source.pairs,
                neighbours=source.neighbours,
                samples=source.samples,
                progress=progress,
                **plan.request.settings().keywords(),
            )
        except SystemExit as stop:
            raise MechanismError(
                f"{source.function} called sys.exit({stop.code!r}); return outputs."
            ) from None
