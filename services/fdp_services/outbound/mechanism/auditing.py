"""Runs the engine's live audit on an endpoint."""

from collections.abc import Callable
from contextlib import closing

from fdp_engine import AuditResult, Claim, Settings, Status
from fdp_engine.internal import MAX_PAIRS, ProgressCallback, audit_sampler, planned_runs
from fdp_services.outbound.addresses import AddressPolicy
from fdp_services.outbound.mechanism.source import MechanismLimits, MechanismSource

_DEFAULT_LIMITS = MechanismLimits()
_SHARE_OF_SAMPLING = 0.8
_RISING = ("fraction", "runs")


class _Progress:
    """The engine reports between draws. This keeps the figures moving during one, and never backwards."""

    def __init__(
        self, report: ProgressCallback | None, on_status: Callable[[Status], None] | None, planned_runs: int
    ) -> None:
        self._report, self._on_status = report, on_status
        self._status = Status(stage="sampling", fraction=0.0, runs=0, planned_runs=planned_runs)
        self._planned_runs = planned_runs

    def reached(self, status: Status) -> None:
        further = {name: max(getattr(each, name) for each in (self._status, status)) for name in _RISING}
        self._status = status.model_copy(update=further)
        if self._report:
            self._report(status.stage, self._status.fraction)
        if self._on_status:
            self._on_status(self._status)

    def received(self, runs_of_both_sides: int) -> None:
        runs = runs_of_both_sides // 2
        fraction = _SHARE_OF_SAMPLING * min(runs / self._planned_runs, 1)
        self.reached(self._status.model_copy(update={"runs": runs, "fraction": fraction}))


def audit_source(
    source: MechanismSource,
    claim: Claim | None,
    settings: Settings,
    *,
    policy: AddressPolicy,
    limits: MechanismLimits = _DEFAULT_LIMITS,
    progress: ProgressCallback | None = None,
    on_status: Callable[[Status], None] | None = None,
) -> AuditResult:
    """Runs its own event loop. An exception from a callback ends the calls under way and passes through."""
    from fdp_services.outbound.mechanism.endpoint import Endpoint
    from fdp_services.outbound.mechanism.sampler import HttpSampler

    limits.check(source)
    limits.check_pace(source, claim, settings)
    tracker = _Progress(
        progress, on_status, planned_runs(len(source.pairs or ()) or MAX_PAIRS, source.samples)
    )
    endpoint = Endpoint(source, policy, limits)
    with closing(HttpSampler(source, endpoint, tracker.received, settings.seed)) as sampler:
        result = audit_sampler(
            sampler,
            claim,
            pairs=source.pairs,
            neighbours=source.neighbours,
            samples=source.samples,
            on_status=tracker.reached,
            **settings.keywords(),
        )
    assert result.pair is not None
    warnings = endpoint.record.warnings(result.pair.d, result.pair.d_prime)
    return result.model_copy(update={"warnings": result.warnings + warnings})
