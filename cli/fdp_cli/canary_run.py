"""Plans and audits one training run, here or on a server."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import typer
from pydantic import TypeAdapter

from fdp_cli.audit import ERROR_STATUS
from fdp_cli.audit_output import Destinations, Screen
from fdp_cli.audit_plan import UsageError
from fdp_cli.audit_run import exit_status
from fdp_cli.canary_files import PlanFile, read_canaries, read_text
from fdp_client import Client, ClientError
from fdp_engine import AuditError, Options, audit_one_run
from fdp_engine.internal import ProgressCallback
from fdp_services.contract.ids import is_id, new_id
from fdp_services.contract.notation import parse_claim_text, parse_entries, parse_object
from fdp_services.contract.plans import CanaryPlanRequest, PlanTerms, StoredPlan
from fdp_services.contract.schemas import Audit, Failure, Progress, RequestEcho
from fdp_services.contract.validation import validate
from fdp_services.errors import InvalidRequestError, SetupError
from fdp_services.reports.text import printable
from fdp_services.samples import SampleFile
from fdp_services.samples.scores import ScoreColumns, read_scores
from fdp_services.settings import load_settings

Flags = dict[str, Any]
"""The flags that were given, as fields of a request."""


@contextmanager
def connected(
    screen: Screen, server: str | None, key: str | None, patience: float
) -> Iterator[Client | None]:
    """The server's client, if one is named. What the user must mend ends the command with its message."""
    try:
        with (
            Client(server, key, patience=patience, notify=screen.note) if server else nullcontext() as client
        ):
            yield client
    except (UsageError, InvalidRequestError, AuditError, ClientError, SetupError) as error:
        screen.error(str(error))
        raise typer.Exit(ERROR_STATUS) from None


def parsed_flags(claim: str | None, options: str | None, labels: list[str] | None, **plain: Any) -> Flags:
    flags = {name: value for name, value in plain.items() if value is not None}
    if claim is not None:
        flags["claim"] = parse_claim_text(read_text(Path(claim[1:])) if claim.startswith("@") else claim)
    if options is not None:
        flags["options"] = parse_object(options, "options")
    return flags | {"labels": parse_entries(labels or [], "labels")}


def run_plan(
    canaries: str, flags: Flags, output: Path, client: Client | None, screen: Screen, *, as_json: bool
) -> None:
    request = validate(TypeAdapter(CanaryPlanRequest), flags | read_canaries(canaries))
    if output.exists():
        raise UsageError(
            f"{output} exists, and a run may depend on its coins. Name another file in --output."
        )
    if not output.parent.is_dir():
        raise UsageError(f"Cannot write {output}: there is no folder {output.parent}.")
    plan = _plan_on_server(request, client) if client else _plan_here(request)
    plan.write(output)
    if plan.reach.refutable is False:
        screen.note("warning: this plan can only end as inconclusive.")
    lines = [
        plan.reach.summary,
        f"  Plan        {plan.id}, drawn {f'by {plan.server}' if plan.server else 'here'}",
        f"  Commitment  {plan.commitment}",
        f"  Train on    the {len(plan.included):,} ids under `included` in {output}",
        f"  Then score  all {plan.count:,}, and run: fdp-audit canaries audit SCORES --plan {output}",
    ]
    typer.echo(plan.model_dump_json() if as_json else "\n".join(map(printable, lines)))


def _plan_on_server(request: CanaryPlanRequest, client: Client) -> PlanFile:
    stored = client.canaries.plan(request.ids or request.count or 0, request.claim, **_keywords(request))
    return PlanFile(
        **dict(stored), server=client.url, ids=request.ids, included=client.canaries.included(stored)
    )


def _plan_here(request: CanaryPlanRequest) -> PlanFile:
    plan = request.draw(request.ids or request.count or 0)
    return PlanFile(
        **dict(request) | {"count": len(plan.ids)},
        id=new_id(),
        commitment=plan.commitment,
        reach=plan.reach,
        status="open",
        created_at=datetime.now(UTC),
        seed=plan.seed,
        included=plan.included_ids,
    )


def _keywords(terms: PlanTerms) -> dict[str, Any]:
    return terms.model_dump(include={"name", "labels", "gamma", "higher", "adjacency"}) | dict(terms.options)


def run_audit(
    scores: Path,
    plan_name: str | None,
    columns: str | None,
    flags: Flags,
    client: Client | None,
    screen: Screen,
    destinations: Destinations,
) -> int:
    if not scores.is_file():
        raise UsageError(f"{scores} {'is not a regular file' if scores.exists() else 'does not exist'}.")
    run = _ScoresAudit(scores, plan_name, columns, flags, client, screen)
    destinations.prepare([scores, run.plan_path] if run.plan_path else [scores])
    page = None
    try:
        with screen.progress(run.terms.name) as progress:
            audit, page = run.finished(progress)
    except AuditError as error:
        audit = run.as_audit(error=Failure(code=error.code, message=str(error)))
    except ClientError as error:
        audit = run.as_audit(error=Failure(code="request_failed", message=str(error)))
    # A failure is an audit too, so that the reports list it.
    screen.show(audit, page)
    screen.conclude([audit], None)
    destinations.write([audit], None, screen)
    return exit_status([audit])


class _ScoresAudit:
    """One file of scores, with its checked flags and its plan, if it has one."""

    def __init__(
        self,
        scores: Path,
        plan_name: str | None,
        columns: str | None,
        flags: Flags,
        client: Client | None,
        screen: Screen,
    ) -> None:
        self._screen = screen
        self._scores, self._client, self._started = scores, client, datetime.now(UTC)
        self._columns = None
        if columns is not None:
            self._columns = validate(TypeAdapter(ScoreColumns), parse_object(columns, "columns"))
        self._seed = flags.get("seed")
        self.terms = validate(TypeAdapter(PlanTerms), {name: flags[name] for name in flags.keys() - {"seed"}})
        self.plan_path: Path | None = None
        self._plan: StoredPlan | None = None
        if plan_name is not None:
            self._plan = self._find_plan(plan_name)
            self.terms = self._under(self._plan)

    def _find_plan(self, name: str) -> StoredPlan:
        if is_id(name) and not Path(name).exists():
            if self._client is None:
                raise UsageError(
                    "Only a server finds a plan by its id. Add --server, or name the plan's file."
                )
            return self._client.canaries.get(name)
        self.plan_path = Path(name)
        plan = PlanFile.read(self.plan_path)
        if plan.server and self._client is None:
            raise UsageError(f"The plan's coins were drawn by a server. Add --server {plan.server}.")
        return plan

    def _under(self, plan: StoredPlan) -> PlanTerms:
        """The plan's terms, which flags may repeat but not change."""
        if self._seed is not None:
            raise UsageError("A plan ranks ties by its own seed. Leave out --seed.")
        for flag in self.terms.model_fields_set - {"name", "labels"}:
            if getattr(self.terms, flag) != getattr(plan, flag):
                raise UsageError(f"--{flag} differs from what the plan fixed before training. Leave it out.")
        names = {"name": self.terms.name or plan.name, "labels": plan.labels | self.terms.labels}
        return plan.model_copy(update=names)

    def finished(self, progress: ProgressCallback) -> tuple[Audit, str | None]:
        """The audit, and its page if a server has it."""
        plan, client = self._plan, self._client
        if client is None:
            return self._here(progress), None
        if isinstance(plan, PlanFile) and plan.server is None:
            audit = self._here(progress)
            return audit, self._record(audit, client)
        audit = self._on_server(client, progress)
        return audit, client.page_url(audit)

    def _record(self, audit: Audit, client: Client) -> str | None:
        """Adds a local audit to the server's history. If that fails, the verdict still stands."""
        assert audit.result
        try:
            recorded = client.record(
                audit.result,
                self.terms.claim,
                name=audit.name,
                labels=audit.labels,
                options=dict(self.terms.options),
                origin=audit.request.source,
            )
        except ClientError as error:
            self._screen.error(f"The audit ran, but the server has no record of it. {error}")
            return None
        return client.page_url(recorded)

    def _on_server(self, client: Client, progress: ProgressCallback) -> Audit:
        progress("submitting", 0)
        terms, plan = self.terms, self._plan
        columns = self._columns.model_dump(exclude_none=True) if self._columns else None
        if plan is None:
            return client.canaries.audit_own_coins(
                self._scores,
                None,
                terms.claim,
                seed=self._seed,
                columns=columns,
                progress=progress,
                **_keywords(terms),
            )
        audit = client.canaries.audit(
            plan, self._scores, name=terms.name, labels=terms.labels, columns=columns, progress=progress
        )
        if isinstance(plan, PlanFile) and audit.result and audit.result.canaries:
            plan.redrawn(audit.result.canaries.seed)
        return audit

    def _here(self, progress: ProgressCallback) -> Audit:
        progress("reading", 0)
        saved, terms = self._plan, self.terms
        plan = saved.redrawn(saved.seed) if isinstance(saved, PlanFile) else None
        file = SampleFile(self._scores, self._scores.name)
        scores, included, reading = read_scores(file, self._columns, load_settings().read_limits, plan)
        if plan is None:
            settings = terms.model_dump(include={"gamma", "higher", "adjacency"}) | dict(terms.options)
            result = audit_one_run(scores, included, terms.claim, seed=self._seed, **settings)
        else:
            self._use_up_plan(hashlib.sha256(scores.tobytes()).hexdigest())
            result = plan.audit(scores)
        return self.as_audit(result=result, files=[reading], sample_hashes={"scores": reading.sha256})

    def _use_up_plan(self, scores_sha256: str) -> None:
        """The same scores may come again, since they give the same result."""
        assert isinstance(self._plan, PlanFile)
        assert self.plan_path
        if self._plan.scores_sha256 is None:
            scored = {"status": "scored", "scored_at": self._started, "scores_sha256": scores_sha256}
            self._plan.model_copy(update=scored).write(self.plan_path)
        elif self._plan.scores_sha256 != scores_sha256:
            raise UsageError(
                "The plan has already accepted other scores. A second try would void the guarantee: make a "
                "new plan, and train again."
            )

    def as_audit(self, **outcome: Any) -> Audit:
        terms = self.terms
        source = {"type": "canaries", "plan": self._plan.id if self._plan else None}
        return Audit(
            id=new_id(),
            name=terms.name,
            labels=terms.labels,
            request=RequestEcho(
                name=terms.name,
                labels=terms.labels,
                claim=terms.claim,
                method="one_run",
                gamma=terms.gamma,
                options=Options(delta=terms.options.delta),
                source=source | {"higher": terms.higher, "adjacency": terms.adjacency},
            ),
            status="failed" if "error" in outcome else "succeeded",
            progress=Progress(stage="done", fraction=1),
            created_at=self._started,
            started_at=self._started,
            finished_at=datetime.now(UTC),
            **outcome,
        )
