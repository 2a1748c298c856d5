"""Audits of a mechanism that makes many runs at once: a batch function, or a sampler such as a URL."""

from collections.abc import Sequence
from typing import Any, Unpack

from fdp_engine.calling.runners import BatchRunner, Sampler, SamplerRunner
from fdp_engine.claims import ClaimLike
from fdp_engine.live.pairs import NeighboursLike, PairLike, list_candidates
from fdp_engine.live.steps import audit_live
from fdp_engine.methods.preparation import prepare
from fdp_engine.models.errors import InputError
from fdp_engine.models.options import Method, Tuning
from fdp_engine.models.results import AuditResult
from fdp_engine.models.status import StatusCallback
from fdp_engine.models.values import ProgressCallback
from fdp_engine.paper.density import DensityEstimator
from fdp_engine.sampling.calls import Run

DEFAULT_SAMPLES = 100_000


def audit_mechanism(
    run: Run,
    claim: ClaimLike | None = None,
    *,
    pairs: Sequence[PairLike] | None = None,
    neighbours: NeighboursLike | None = None,
    samples: int = DEFAULT_SAMPLES,
    method: Method = "exact",
    gamma: float = 0.05,
    seed: int | None = None,
    delta: float = 1e-5,
    paired: bool | None = None,
    float_bits: bool = False,
    symmetrize: bool = False,
    density: DensityEstimator | None = None,
    classifier: Any = None,
    progress: ProgressCallback | None = None,
    on_status: StatusCallback | None = None,
    **tuning: Unpack[Tuning],
) -> AuditResult:
    """Audits a function that returns many independent outputs in one call.

    Args:
        run: `run(dataset, n)` returns the outputs of n runs, in any order.
        claim: A claim, its JSON form, or text such as `"dp:epsilon=1"`. Without one there is no verdict.
        pairs: Pairs (D, D′) of datasets, in which arrays and tuples become lists. Of several pairs, pilot
            runs pick the one to audit.
        neighbours: In place of `pairs`, a relation and a base dataset from which to generate them.
        samples: The final audit's budget per side. Pilot runs add at most twice as many.
        on_status: Receives a `Status` as the audit goes.

    The other keywords are those of `audit`.

    Raises:
        InputError: The claim, the datasets or a keyword can't be audited as given.
        MechanismError: `run` raised an exception, or did not return n outputs.
        OneSidedFailureError: `run` fails on one dataset of a pair only, which is itself a leak.
        ReplayError: `run` returned the same batch twice, so its runs are not independent.
    """
    if not callable(run):
        raise InputError(f"the mechanism must be a function run(dataset, n), got {type(run).__name__}")
    task = prepare(
        claim,
        method=method,
        gamma=gamma,
        seed=seed,
        delta=delta,
        paired=paired,
        float_bits=float_bits,
        symmetrize=symmetrize,
        density=density,
        classifier=classifier,
        progress=progress,
        **tuning,
    )
    candidates, warnings = list_candidates(pairs, neighbours)
    task.warn(warnings)
    return audit_live(task, BatchRunner(run, {}, task.seed), candidates, samples, on_status=on_status)


def audit_sampler(
    sampler: Sampler,
    claim: ClaimLike | None = None,
    *,
    pairs: Sequence[PairLike] | None = None,
    neighbours: NeighboursLike | None = None,
    samples: int = DEFAULT_SAMPLES,
    on_status: StatusCallback | None = None,
    **keywords: Any,
) -> AuditResult:
    """`audit_mechanism` for a sampler that serves several datasets at once."""
    task = prepare(claim, **keywords)
    candidates, warnings = list_candidates(pairs, neighbours)
    task.warn(warnings)
    return audit_live(task, SamplerRunner(sampler), candidates, samples, on_status=on_status)
