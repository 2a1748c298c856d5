"""Runs the engine's live audit on an endpoint."""

from contextlib import closing

from fdp_engine import AuditResult, Claim, Settings
from fdp_engine.internal import MAX_PAIRS, ProgressCallback, audit_sampler, planned_runs
from fdp_services.outbound.addresses import AddressPolicy
from fdp_services.outbound.mechanism.source import MechanismLimits, MechanismSource

_DEFAULT_LIMITS = MechanismLimits()
_SHARE_OF_SAMPLING = 0.8


class _Progress:
    """The engine reports between draws; this keeps the fraction moving during one, and never backwards."""

    def __init__(self, report: ProgressCallback | None, runs: int) -> None:
        self._report, self._runs = report, runs
        self._stage, self._fraction = "sampling", 0.0

    def reached(self, stage: str, fraction: float) -> None:
        self._stage, self._fraction = stage, max(self._fraction, fraction)
        if self._report:
            self._report(stage, self._fraction)

    def received(self, runs: int) -> None:
        self.reached(self._stage, _SHARE_OF_SAMPLING * min(runs / self._runs, 1))


def audit_source(
    source: MechanismSource,
    claim: Claim | None,
    settings: Settings,
    *,
    policy: AddressPolicy,
    limits: MechanismLimits = _DEFAULT_LIMITS,
    progress: ProgressCallback | None = None,
) -> AuditResult:
    """Runs its own event loop. An exception from `progress` ends the calls under way and passes through."""
    from fdp_services.outbound.mechanism.endpoint import Endpoint
    from fdp_services.outbound.mechanism.sampler import HttpSampler

    limits.check(source)
    limits.check_pace(source, claim, settings)
    tracker = _Progress(progress, 2 * planned_runs(len(source.pairs or ()) or MAX_PAIRS, source.samples))
    endpoint = Endpoint(source, policy, limits)
    with closing(HttpSampler(source, endpoint, tracker.received, settings.seed)) as sampler:
        result = audit_sampler(
            sampler,
            claim,
            pairs=source.pairs,
            neighbours=source.neighbours,
            samples=source.samples,
            progress=tracker.reached,
            **settings.keywords(),
        )
    assert result.pair is not None
    warnings = endpoint.record.warnings(result.pair.d, result.pair.d_prime)
    return result.model_copy(update={"warnings": result.warnings + warnings})
