"""Audits of a mechanism that can be called."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np
from pydantic import ValidationError

from fdp_engine.claims import ClaimLike
from fdp_engine.learning.search import PILOT_BUDGET, Search
from fdp_engine.methods.baybox import part_sizes
from fdp_engine.methods.dispatch import run_method
from fdp_engine.methods.preparation import prepare
from fdp_engine.methods.task import Task
from fdp_engine.models.errors import InputError
from fdp_engine.models.neighbours import MAX_PAIRS, Neighbours, dataset_key
from fdp_engine.models.options import Method, Tuning
from fdp_engine.models.results import AuditResult, Pair, SampleCounts
from fdp_engine.models.values import ProgressCallback
from fdp_engine.paper.density import DensityEstimator
from fdp_engine.reporting.result import report
from fdp_engine.sampling.calls import MechanismCalls, Run, Sampler, function_sampler
from fdp_engine.sampling.mechanism import MechanismSource

PairLike = Pair | Mapping[str, Any] | Sequence[Any]

# How much of the progress bar goes to the search, and how much of the rest to drawing the samples.
_SEARCH_PROGRESS = 0.5
_SAMPLING_PROGRESS = 0.8


def audit_mechanism(
    run: Run,
    claim: ClaimLike | None = None,
    *,
    pairs: Sequence[PairLike] | None = None,
    neighbours: Neighbours | Mapping[str, Any] | None = None,
    samples: int = 100_000,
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
    **tuning: Unpack[Tuning],
) -> AuditResult:
    """Audits a function that returns many independent outputs in one call.

    Args:
        run: `run(dataset, n)` returns the outputs of n runs, in any order.
        claim: A claim, its JSON form, or text such as `"dp:epsilon=1"`. Without one there is no verdict.
        pairs: Pairs (D, D′) of JSON values. Of several, pilot runs pick the one to audit.
        neighbours: In place of `pairs`, a relation and a base dataset from which to generate them.
        samples: The final audit's budget per side. Pilot runs add at most twice as many.

    The other keywords are those of `audit`.

    Raises:
        InputError: The claim, the datasets or a keyword can't be audited as given.
        MechanismError: `run` raised an exception, or did not return n outputs.
        OneSidedFailureError: `run` fails on one dataset of a pair only, which is itself a leak.
        ReplayError: `run` returned the same batch twice, so its runs are not independent.
    """
    if not callable(run):
        raise InputError(f"the mechanism must be a function run(dataset, n), got {type(run).__name__}")
    return audit_sampler(
        function_sampler(run),
        claim,
        pairs=pairs,
        neighbours=neighbours,
        samples=samples,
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


def audit_sampler(
    sampler: Sampler,
    claim: ClaimLike | None = None,
    *,
    pairs: Sequence[PairLike] | None = None,
    neighbours: Neighbours | Mapping[str, Any] | None = None,
    samples: int = 100_000,
    **keywords: Any,
) -> AuditResult:
    """`audit_mechanism` for a sampler that serves several datasets at once."""
    task = prepare(claim, **keywords)
    candidates = _candidates(pairs, neighbours)
    most = _checked_samples(samples, task)
    calls = MechanismCalls(sampler, candidates)

    search = Search(
        task.trainer, calls, candidates, most, paired=bool(task.options.paired), progress=task.progress
    )
    pair = search.best_pair()
    pilots = search.pilot_of(pair) if task.method == "exact" else None
    task.warn(search.warnings)
    del search  # It holds the other pairs' runs.
    if dataset_key(pair.d) == dataset_key(pair.d_prime):
        task.warnings.append(
            "The two datasets of the audited pair are equal, so no leak can show. Give two neighbours."
        )

    task = _from(task, _SEARCH_PROGRESS if len(candidates) > 1 else 0.0)
    source = MechanismSource(
        partial(calls.draw_pair, pair),
        most,
        paired=task.options.paired,
        rng=task.rng,
        pilots=pilots,
        on_progress=lambda share: task.progress("sampling", _SAMPLING_PROGRESS * share),
    )
    found = run_method(task if task.method == "sequential" else _from(task, _SAMPLING_PROGRESS), source)
    return report(task, found).model_copy(
        update={"pair": pair, "samples": SampleCounts(d=calls.runs[0], d_prime=calls.runs[1])}
    )


def _checked_samples(samples: int, task: Task) -> int:
    if isinstance(samples, bool) or not isinstance(samples, int | np.integer) or samples < 2:
        raise InputError(f"samples must be a whole number of at least 2, got {samples!r}")
    if task.method == "baybox" and (task.options.n1 or task.options.n2):
        n1, n2 = part_sizes(int(samples), task.options)
        return n1 + 2 * n2
    return int(samples)


def planned_runs(n_pairs: int, samples: int) -> int:
    """The most runs per side that an audit can ask for."""
    return samples * (1 + PILOT_BUDGET * (n_pairs > 1))


def _candidates(
    pairs: Sequence[PairLike] | None, neighbours: Neighbours | Mapping[str, Any] | None
) -> list[Pair]:
    if (pairs is None) == (neighbours is None):
        raise InputError("give either pairs=[(D, D_prime)] or neighbours={'relation': ..., 'base': ...}")
    try:
        if pairs is None:
            return Neighbours.model_validate(_as_json(neighbours)).pairs()
        if not 1 <= len(pairs) <= MAX_PAIRS:
            raise InputError(f"pairs must hold between 1 and {MAX_PAIRS} pairs, got {len(pairs)}")
        return [Pair.model_validate(_as_json(_named(pair))) for pair in pairs]
    except ValidationError as error:
        raise InputError.from_validation("neighbours" if pairs is None else "pairs", error) from None


def _named(pair: PairLike) -> Any:
    if isinstance(pair, Pair | Mapping):
        return pair
    if not isinstance(pair, list | tuple | np.ndarray) or len(pair) != 2:
        raise InputError("pairs must be a list of pairs of datasets, as in pairs=[(D, D_prime)]")
    return {"d": pair[0], "d_prime": pair[1]}


def _as_json(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: _as_json(entry) for key, entry in value.items()}
    return [_as_json(entry) for entry in value] if isinstance(value, list | tuple) else value


def _from(task: Task, start: float) -> Task:
    """The task, with its progress squeezed into what is left after `start`."""
    return replace(task, progress=lambda stage, share: task.progress(stage, start + (1 - start) * share))
