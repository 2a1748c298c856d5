"""Audits of a mechanism that can be called."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import ValidationError

from fdp_engine.auditor import ClaimLike, examine, prepare, review
from fdp_engine.learning.search import PILOT_BUDGET, Search
from fdp_engine.methods.baybox import part_sizes
from fdp_engine.methods.sequential import run_sequential
from fdp_engine.methods.task import Findings, Task
from fdp_engine.models.errors import InputError
from fdp_engine.models.neighbours import MAX_PAIRS, Neighbours, dataset_key
from fdp_engine.models.options import Method
from fdp_engine.models.results import AuditResult, Pair, SampleCounts
from fdp_engine.models.values import ProgressCallback
from fdp_engine.outputs.hashing import hash_rows
from fdp_engine.outputs.rows import Rows, join
from fdp_engine.paper.density import DensityEstimator
from fdp_engine.reporting.result import report
from fdp_engine.sampling.probe import could_be_sorted
from fdp_engine.sampling.shuffling import shuffle
from fdp_engine.sampling.source import Run, Sampler, Source, function_sampler

PairLike = Pair | Mapping[str, Any] | Sequence[Any]

_DRAWS = 8
_CONFIRMATION = 100


def audit_mechanism(run: Run, claim: ClaimLike | None = None, **keywords: Any) -> AuditResult:
    """Audits `run(dataset, n)`, which returns n independent outputs. Takes the keywords of `audit`, and:

    pairs: pairs (D, D′) of JSON values. Of several, pilot runs pick the one to audit.
    neighbours: in place of `pairs`, a relation and a base dataset from which to generate them.
    samples: the final audit's budget per side. Pilot runs add at most twice as many.
    """
    if not callable(run):
        raise InputError(f"the mechanism must be a function run(dataset, n), got {type(run).__name__}")
    return audit_sampler(function_sampler(run), claim, **keywords)


def audit_sampler(
    sampler: Sampler,
    claim: ClaimLike | None = None,
    *,
    pairs: Sequence[PairLike] | None = None,
    neighbours: Neighbours | Mapping[str, Any] | None = None,
    samples: int = 100_000,
    method: Method = "exact",
    gamma: float = 0.05,
    seed: int | None = None,
    density: DensityEstimator | None = None,
    classifier: Any = None,
    progress: ProgressCallback | None = None,
    **options: Any,
) -> AuditResult:
    """`audit_mechanism` for a sampler that serves several datasets at once."""
    task = prepare(claim, method, gamma, seed, density, classifier, progress, options)
    candidates = _candidates(pairs, neighbours)
    if isinstance(samples, bool) or not isinstance(samples, int | np.integer) or samples < 2:
        raise InputError(f"samples must be a whole number of at least 2, got {samples!r}")
    budget = int(samples)
    if task.method == "baybox" and (task.options.n1 or task.options.n2):
        n1, n2 = part_sizes(budget, task.options)
        budget = n1 + 2 * n2

    source = Source(sampler, candidates)
    search = Search(task, source, candidates, budget)
    pair = search.best_pair()
    pilot = search.pilot_of(pair) if task.method == "exact" else None
    del search  # It holds the other pairs' runs.
    if dataset_key(pair.d) == dataset_key(pair.d_prime):
        task.warnings.append(
            "The two datasets of the audited pair are equal, so no leak can show. Give two neighbours."
        )
    task = _from(task, 0.5 if len(candidates) > 1 else 0.0)
    if task.method == "sequential":
        found = _bet(task, source, pair, budget)
    else:
        found = _collect(task, source, pair, budget, pilot)
    return report(task, found).model_copy(
        update={"pair": pair, "samples": SampleCounts(d=source.runs[0], d_prime=source.runs[1])}
    )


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


def _collect(
    task: Task, source: Source, pair: Pair, budget: int, pilot: tuple[Rows, Rows] | None
) -> Findings:
    """Draws the whole budget, in several calls so that a replayed batch shows."""
    size, batches = max(2, -(-budget // _DRAWS)), []
    for done in range(0, budget, size):
        task.progress("sampling", 0.8 * done / budget)
        batches.append(source.draw_pair(pair, min(size, budget - done)))
    d, d_prime = _joined(task, [pilot, *batches] if pilot else batches)
    batches.clear()
    return examine(_from(task, 0.8), d, d_prime, pilots=len(d) - budget)


def _bet(task: Task, source: Source, pair: Pair, budget: int) -> Findings:
    batches: list[tuple[Rows, Rows]] = []

    maybe_sorted = [True, True]

    def draw(n: int) -> tuple[Rows, Rows]:
        # Rows stay side by side, which is valid whether or not they share a seed, unless the mechanism
        # sorts its batches. Only earlier batches decide that, so the choice is independent of this one.
        paired = not any(maybe_sorted) if task.options.paired is None else task.options.paired
        batches.append(source.draw_pair(pair, n))
        maybe_sorted[:] = (
            so_far and could_be_sorted(side) for so_far, side in zip(maybe_sorted, batches[-1], strict=True)
        )
        rows = shuffle(*batches[-1], paired, task.rng)
        return rows.d, rows.d_prime

    found = run_sequential(task, draw, budget)
    # The first batches are small, so a replay of them can win before it is proved. Larger ones settle it.
    spare = min(_CONFIRMATION, (budget - found.used[0]) // 2)
    if found.refuted and spare > 1 and any(map(_alike, batches[0], batches[1])):
        batches += [source.draw_pair(pair, spare) for _ in range(2)]
    review(task, *_joined(task, batches), paired=True)  # The pairing is settled; only the warnings matter.
    return found


def _alike(first: Rows, second: Rows) -> bool:
    return np.array_equal(hash_rows(first), hash_rows(second))


def _joined(task: Task, batches: list[tuple[Rows, Rows]]) -> tuple[Rows, Rows]:
    d, d_prime = (join(side) for side in zip(*batches, strict=True))
    if all(len(set(hash_rows(side[:100]))) == 1 == len(set(hash_rows(side))) for side in (d, d_prime)):
        task.warnings.append(
            "The output did not vary on either dataset: the mechanism adds no noise, or answers from a cache."
        )
    return d, d_prime
