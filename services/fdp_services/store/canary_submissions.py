"""Checking canary scores before anything is stored, so that a bad submission does not use up its plan."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any, NamedTuple

from fdp_engine import CanaryPlan, Options
from fdp_engine.internal import Floats, Outputs, canary_settings, checked_canaries
from fdp_services.contract.canaries import CanarySource, filed_under
from fdp_services.contract.plans import StoredPlan
from fdp_services.contract.schemas import AuditRequest, RequestEcho
from fdp_services.errors import InvalidRequestError, NotFoundError, TooLargeError, UnavailableError
from fdp_services.samples import FileReading, SampleFile
from fdp_services.samples.scores import read_scores, require_a_score
from fdp_services.settings import ServiceSettings
from fdp_services.store.database import OUTAGES, Database
from fdp_services.store.plans import PlanStore

_MAX_LABELS = 32


class CheckedScores(NamedTuple):
    request: RequestEcho
    scores: Floats
    coins_or_ids: Outputs
    """What `running.canaries.audit_canaries` takes beside the scores."""
    readings: list[FileReading]
    hashes: dict[str, str]


def check_scores(
    request: AuditRequest,
    source: CanarySource,
    files: Mapping[str, SampleFile],
    settings: ServiceSettings,
    project: str,
) -> CheckedScores:
    """Raises a `ServiceError` for whatever would keep the scores from being audited."""
    _check_fields(request, source, files)
    echo, plan = request.echo(), None
    if source.plan is None:
        with filed_under("claim"):
            declared = echo.source["higher"], echo.source["adjacency"]
            canary_settings(request.claim, request.gamma, request.options.delta, *declared)
    else:
        stored, plan = _find_plan(settings, project, source.plan)
        echo = _under_plan(request, source, stored, plan.seed)

    readings: list[FileReading] = []
    hashes: dict[str, str]
    if source.scores is None:
        ((part, file),) = files.items()
        with filed_under(part):
            scores, coins, reading = read_scores(file, source.columns, settings.read_limits, plan)
        readings, hashes = [reading], {reading.part: reading.sha256}
    else:
        with filed_under("source.scores"):
            if plan is None:
                scores, coins = checked_canaries(source.scores, source.included)  # type: ignore[arg-type]
            else:
                scores = plan.aligned(source.scores)
            require_a_score(scores)
        given = source.model_dump(include={"scores", "included"}, exclude_none=True)
        hashes = {name: _sha256_as_json(values) for name, values in given.items()}
    if len(scores) > settings.max_outputs:
        limit = f"{settings.max_outputs:,} (FDP_MAX_OUTPUTS)"
        raise TooLargeError.about("source.scores", f"There are {len(scores):,} scores; the limit is {limit}.")
    if plan is None:
        return CheckedScores(echo, scores, coins, readings, hashes)
    return CheckedScores(
        echo, scores, [] if isinstance(plan.ids, range) else list(plan.ids), readings, hashes
    )


def refuse_repeated_ids(request_text: bytes | str) -> None:
    """A JSON parser keeps the last of two scores with one id, and says nothing."""
    source = dict(dict(json.loads(request_text, object_pairs_hook=list))["source"])
    seen = set()
    for canary, _ in source["scores"]:
        if canary in seen:
            message = f"The id {canary[:60]!a} is repeated. Give each canary once."
            raise InvalidRequestError.about("source.scores", message)
        seen.add(canary)


def _check_fields(request: AuditRequest, source: CanarySource, files: Mapping[str, SampleFile]) -> None:
    if len(files) > 1:
        raise InvalidRequestError.at("scores", "send the scores of all canaries as one file, in this part")
    if (source.scores is None) != bool(files):
        raise InvalidRequestError.at("source.scores", "give the scores either here or as the file `scores`")
    if request.columns is not None:
        raise InvalidRequestError.at("columns", "for canary scores, give this as source.columns")
    if request.method not in ("exact", "one_run"):
        raise InvalidRequestError.at("method", "canaries are audited by one_run; leave it out")
    for option in request.options.model_dump(exclude_defaults=True, exclude={"delta"}):
        raise InvalidRequestError.at(f"options.{option}", "does not apply to canaries; leave it out")


def _find_plan(settings: ServiceSettings, project: str, plan_id: str) -> tuple[StoredPlan, CanaryPlan]:
    # A large submission is checked in a process of its own, which cannot share the server's connections.
    database = Database(settings)
    try:
        return PlanStore(database).with_coins(project, plan_id)
    except NotFoundError as error:
        raise NotFoundError.about("source.plan", error.detail) from None
    except OUTAGES as error:
        raise UnavailableError("The database cannot be reached. Try again shortly.") from error
    finally:
        database.engine.dispose()


def _under_plan(request: AuditRequest, source: CanarySource, plan: StoredPlan, seed: str) -> RequestEcho:
    """The request with the plan's terms, which it may repeat but not change."""
    given_and_planned = {
        "claim": (request.claim, plan.claim),
        "gamma": (request.gamma if "gamma" in request.model_fields_set else None, plan.gamma),
        "options.delta": (request.options.model_dump(exclude_unset=True).get("delta"), plan.options.delta),
        "source.higher": (source.higher, plan.higher),
        "source.adjacency": (source.adjacency, plan.adjacency),
        "seed": (request.seed, None),
    }
    for field, (given, planned) in given_and_planned.items():
        if given is not None and given != planned:
            raise InvalidRequestError.at(
                field, "differs from what the plan fixed before training; leave it out"
            )
    labels = plan.labels | request.labels
    if len(labels) > _MAX_LABELS:
        raise InvalidRequestError.at("labels", f"with the plan's, there may be at most {_MAX_LABELS}")
    echo = request.echo()
    # The audit is stored only if its scores are accepted, and from then on the seed is public.
    drawn = {"higher": plan.higher, "adjacency": plan.adjacency, "commitment": plan.commitment, "seed": seed}
    terms = {"claim": plan.claim, "gamma": plan.gamma, "options": Options(delta=plan.options.delta)}
    names = {"name": request.name or plan.name, "labels": labels}
    return echo.model_copy(update={**terms, **names, "source": echo.source | drawn})


def _sha256_as_json(values: Any) -> str:
    return hashlib.sha256(json.dumps(values, separators=(",", ":")).encode()).hexdigest()
