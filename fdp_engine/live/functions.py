"""Audits of a function as its author wrote it."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from numbers import Integral, Real
from typing import Any, Unpack

from fdp_engine.calling.forms import check_call, is_batched
from fdp_engine.calling.runners import BatchRunner, OneRunRunner
from fdp_engine.calling.runs import Function
from fdp_engine.claims import ClaimLike
from fdp_engine.live.mechanisms import DEFAULT_SAMPLES, audit_mechanism
from fdp_engine.live.pairs import NeighboursLike, PairLike, list_candidates, typed_candidates
from fdp_engine.live.steps import audit_live
from fdp_engine.live.tracking import terminal_line
from fdp_engine.methods.preparation import prepare
from fdp_engine.models.errors import InputError
from fdp_engine.models.options import Method, Tuning
from fdp_engine.models.results import AuditResult
from fdp_engine.models.status import StatusCallback
from fdp_engine.models.values import ProgressCallback
from fdp_engine.paper.density import DensityEstimator

_DEFAULT_SECONDS = 60.0


def audit_function(
    function: Function,
    claim: ClaimLike | None = None,
    *,
    pairs: Sequence[PairLike] | None = None,
    neighbours: NeighboursLike | None = None,
    params: Mapping[str, Any] | None = None,
    samples: int | None = None,
    seconds: float | None = None,
    n_jobs: int = 1,
    batched: bool = False,
    method: Method = "sequential",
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
    """Audits a function that makes one run of a mechanism.

    Args:
        function: `function(dataset, **params)` gets a fresh copy of the dataset, in the type that it was
            given in. An exception is an outcome like any other. A parameter `rng` with no default gets a
            new `numpy.random.Generator` for each run, made from `seed`.
        claim: A claim, its JSON form, or text such as `"dp:epsilon=1"`. Without one there is no verdict.
        pairs: Pairs (D, D′) of neighbouring datasets. Of several, pilot runs pick the one to audit.
        neighbours: In place of `pairs`, a relation and a base dataset from which to generate them.
        params: Further keyword arguments of `function`.
        samples: The final audit's budget per side, 100,000 by default. Pilot runs add at most twice as many.
        seconds: A budget of time: 60 if `samples` is not given, and otherwise none.
        n_jobs: The number of processes, as joblib counts them: -1 uses every core.
        batched: True for `function(dataset, n, **params)`, which returns n independent outputs.
        method: As for `audit`, but `sequential` by default.
        paired: As for `audit`. Unless `batched`, unset means False, since single runs share no seed.
        on_status: Receives a `Status` as the audit goes. With neither this nor `progress`, a terminal
            shows a line of progress.

    The other keywords are those of `audit`.

    Raises:
        InputError: The function, the claim, the datasets or a keyword can't be audited as given.
        MechanismError: Every run raised an exception. The message holds the first traceback.
        OneSidedFailureError: A batch function fails on one dataset of a pair only.
        ReplayError: The runs repeat each other, so they are not independent.
    """
    params = _checked_params(params)
    check_call(function, params, batched=batched)
    _check_budget(seconds, n_jobs, batched)
    task = prepare(
        claim,
        method="exact" if claim is None and method == "sequential" else method,
        gamma=gamma,
        seed=seed,
        delta=delta,
        paired=paired if batched else bool(paired),  # Single runs share no seed, unless the user says so.
        float_bits=float_bits,
        symmetrize=symmetrize,
        density=density,
        classifier=classifier,
        progress=progress,
        **tuning,
    )
    with terminal_line() as show:
        return audit_live(
            task,
            BatchRunner(function, params, task.seed)
            if batched
            else OneRunRunner(function, params, task.seed, int(n_jobs)),
            typed_candidates(pairs, neighbours),
            DEFAULT_SAMPLES if samples is None else samples,
            on_status=on_status or (None if progress else show),
            seconds=_DEFAULT_SECONDS if samples is seconds is None else _finite(seconds),
            suspect_seed=True,
        )


def audit_callable(
    function: Function,
    claim: ClaimLike | None = None,
    *,
    batched: bool | None = None,
    params: Mapping[str, Any] | None = None,
    **keywords: Any,
) -> AuditResult:
    """Audits a function of either form, with the keywords of `audit_function`.

    Unless `batched` is given, the form is recognised, and a batch function is audited as by
    `audit_mechanism`: it gets lists, and the method is `exact`.
    """
    if batched is None and callable(function):
        params, pairs, neighbours = _checked_params(params), keywords.get("pairs"), keywords.get("neighbours")
        if is_batched(function, params, lambda: next(iter(list_candidates(pairs, neighbours)[0])).d.value):
            _check_budget(keywords.get("seconds"), keywords.pop("n_jobs", 1), batched=True)
            if keywords.pop("seconds", None) is not None:
                raise InputError("to give a batch function a budget of seconds, also set batched to true")
            return audit_mechanism(partial(function, **params) if params else function, claim, **keywords)
    return audit_function(function, claim, batched=bool(batched), params=params, **keywords)


def _checked_params(params: Mapping[str, Any] | None) -> Mapping[str, Any]:
    if params is not None and not (isinstance(params, Mapping) and all(type(name) is str for name in params)):
        raise InputError("params must be a dict of the function's keyword arguments, as in {'epsilon': 1}")
    return params or {}


def _check_budget(seconds: Any, n_jobs: Any, batched: bool) -> None:
    if seconds is not None and (
        isinstance(seconds, bool) or not isinstance(seconds, Real) or not float(seconds) > 0
    ):
        raise InputError(f"seconds must be a positive number, got {seconds!r}")
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise InputError(f"n_jobs must be a number of processes, or -1 for every core, got {n_jobs!r}")
    if batched and n_jobs != 1:
        raise InputError("n_jobs is for a function that makes one run; a batch function spreads its own runs")


def _finite(seconds: float | None) -> float | None:
    return None if seconds is None or math.isinf(seconds) else float(seconds)
