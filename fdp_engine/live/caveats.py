"""What the runs show besides the test of the claim: crashes, a fixed seed, too little time."""

from collections.abc import Sequence

from fdp_engine.curves.hull import alpha_grid
from fdp_engine.methods.task import Task
from fdp_engine.models.results import AuditResult, Curves, SampleCounts
from fdp_engine.neighbours.candidates import Candidate
from fdp_engine.neighbours.datasets import Dataset, quoted
from fdp_engine.sampling.calls import MechanismCalls
from fdp_engine.version import VERSION

_FIXED_SEED = (
    "No output ever varied from one run to the next. The likely cause is a fixed seed, such as a default of "
    "seed=0 or random_state=42; or else the function adds no noise, or answers from a cache."
)
_NO_EDGE_CASES = (
    "Nulls and non-finite values were not tried, beyond any that you gave. If the data may hold them, set "
    "edge_cases to true in neighbours."
)


def out_of_time(task: Task, runs: int, seconds: float | None) -> AuditResult:
    """The result of an audit whose time was up before it had anything to count."""
    alpha = alpha_grid()
    return AuditResult(
        verdict="inconclusive" if task.claim else None,
        summary=(
            f"The {seconds:g} s allowed were enough for only {runs:,} runs per side, too few to audit. "
            "Raise seconds or n_jobs, or use a smaller dataset."
        ),
        method=task.method,
        gamma=task.gamma,
        seed=task.seed,
        engine_version=VERSION,
        samples=SampleCounts(d=runs, d_prime=runs),
        curves=Curves(
            alpha=alpha.tolist(),
            estimate=(1 - alpha).tolist(),
            claim=task.claim.tradeoff(alpha).tolist() if task.claim else None,
        ),
        notes=task.notes,
        warnings=task.warnings,
    )


def with_caveats(
    result: AuditResult,
    calls: MechanismCalls,
    pair: Candidate,
    listed: Sequence[Candidate],
    *,
    suspect_seed: bool,
) -> AuditResult:
    """Adds warnings, and turns a pass that would mislead into `inconclusive`. It never makes a violation."""
    warnings, doubts = list(result.warnings), []
    if pair.d.key == pair.d_prime.key:
        warnings.append(
            "The two datasets of the audited pair are equal, so no leak can show. Give two neighbours."
        )
    sides = zip(("D", "D′"), pair.datasets, strict=True)
    warnings += [_exceptions(calls, side, name) for name, side in sides if calls.has_raised(side)]

    for candidate in listed:
        if len(failing := [side for side in candidate.datasets if calls.has_raised(side)]) == 1:
            doubts.append(
                f"{_exceptions(calls, failing[0], f'the dataset {quoted(failing[0].json)}')} It never did on "
                "that dataset's neighbour, and failing on one dataset only is itself a leak."
            )
    untried = sum(not all(calls.tally(side).runs for side in one.datasets) for one in listed)
    if untried and result.verdict == "no_violation":
        doubts.append(f"The time was up before {untried} of the {len(listed)} pairs were run. Raise seconds.")
    if suspect_seed and result.witness and not calls.ever_varied:
        warnings = [_FIXED_SEED, *(warning for warning in warnings if "did not vary" not in warning)]
        doubts.insert(0, "No output ever varied, likely from a fixed seed, so the claim could not be tested.")

    update: dict[str, object] = {"warnings": warnings}
    if result.verdict == "no_violation" and pair.lacks_edge_cases:
        update["notes"] = [*result.notes, _NO_EDGE_CASES]
    if doubts and result.verdict in ("no_violation", "inconclusive"):
        update |= {"verdict": "inconclusive", "summary": doubts[0]}
        if result.limits:  # More samples would not help.
            update["limits"] = result.limits.model_copy(update={"samples_needed": None})
    return result.model_copy(update=update)


def _exceptions(calls: MechanismCalls, dataset: Dataset, name: str) -> str:
    tally = calls.tally(dataset)
    how_often = f" in {tally.raised:,} of {tally.runs:,} runs" if tally.raised else ""
    line = f"The mechanism raised an exception{how_often} on {name}"
    first = calls.failure_on(dataset)
    line += f", first {first.headline}" if first else ""
    return f"{line}." if dataset.given else f"{line}. If that dataset cannot occur, narrow the domain."
