"""The kinds of mechanism that a live audit can run."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from itertools import count
from typing import Any

import numpy as np
from pydantic import JsonValue

from fdp_engine.calling.runs import Call, Function, Runs, copier, generator_for, wants_generator
from fdp_engine.calling.workers import COPIED_GENERATOR, REMEDY, Workers, warning_lines
from fdp_engine.models.errors import AuditError, MechanismError, OneSidedFailureError, ReplayError
from fdp_engine.models.failures import Failure
from fdp_engine.models.values import Outputs
from fdp_engine.neighbours.datasets import Dataset, quoted
from fdp_engine.outputs.rows import Rows
from fdp_engine.sampling.calls import Request, Runner
from fdp_engine.sampling.repeats import has_repeated_block

Sampler = Callable[[Sequence[JsonValue], int], Sequence[Outputs]]
"""`sampler(datasets, n)` gives n fresh outputs for each dataset."""

_MOST_WARNINGS = 3


class SamplerRunner(Runner):
    """A sampler, which takes its datasets as JSON."""

    def __init__(self, sampler: Sampler) -> None:
        self._sampler = sampler

    def run(self, requests: Sequence[Request], n: int, ran: Callable[[int], None]) -> Sequence[Outputs]:
        return self._sampler([request.dataset.json for request in requests], n)


class BatchRunner(Runner):
    """`function(dataset, n, **params)`. An exception takes the whole batch with it, so it is no outcome."""

    def __init__(self, function: Function, params: Mapping[str, Any], seed: int) -> None:
        self._function, self._params, self._seed = function, dict(params), seed
        self._numbers = count() if wants_generator(function, params) else None

    def run(self, requests: Sequence[Request], n: int, ran: Callable[[int], None]) -> Sequence[Outputs]:
        outputs, failures = [], []
        for done, (dataset, _) in enumerate(requests, 1):
            generator = {"rng": generator_for(self._seed, next(self._numbers))} if self._numbers else {}
            copy = copier(dataset.value)()
            try:
                outputs.append(_detached(self._function(copy, n, **self._params, **generator)))
            except AuditError:
                raise
            except Exception as error:
                failures.append((dataset, error))
            if not failures:
                ran(done * n)
        if not failures:
            return outputs
        dataset, cause = failures[0]
        message = (
            f"The mechanism raised {type(cause).__name__}: {cause} on the dataset {quoted(dataset.json)}"
        )
        if not outputs:
            raise MechanismError(
                f"{message}. It is called as run(dataset, n) and must return n outputs; for a function that "
                "makes one run, use audit_function."
            ) from cause
        raise OneSidedFailureError(
            f"{message}, but not on its neighbour. Failing on one dataset only is itself a leak.",
            dataset.json,
        ) from cause


def _detached(batch: Any) -> Any:
    """A function may refill the same array or list for the next dataset."""
    return batch.copy() if isinstance(batch, list | np.ndarray) else batch


class OneRunRunner(Runner):
    """`function(dataset, **params)`, in this process or in `n_jobs` others."""

    makes_batches = False

    def __init__(self, function: Function, params: Mapping[str, Any], seed: int, n_jobs: int) -> None:
        self._call, self._n_jobs = Call(function, params, seed), n_jobs
        self._workers: Workers | None = None
        self._numbered = 0
        self._failures: dict[str, Failure] = {}
        self._warnings: list[str] = []
        self._heard: dict[str, None] = {}

    def run(self, requests: Sequence[Request], n: int, ran: Callable[[int], None]) -> Sequence[Outputs]:
        inputs = [(request.dataset.value, request.records) for request in requests]
        numbers = range(self._numbered, self._numbered + n * len(inputs))
        runs, self._numbered = Runs.on(len(inputs)), numbers.stop
        # A library may warn at every run. Each of its warnings is passed on once, in the result.
        with warnings.catch_warnings(record=True) as caught:
            try:
                if self._n_jobs != 1 and not numbers.start:
                    self._start_workers(inputs[0][0])
                if self._workers:
                    self._workers.run(inputs, numbers, runs, ran)
                else:
                    for done, _ in enumerate(self._call.run(inputs, numbers, numbers.start, runs), 1):
                        ran(done)
            finally:
                self._heard |= dict.fromkeys(warning_lines(caught))
                for place, failure in runs.failures.items():
                    self._failures.setdefault(requests[place].dataset.key, failure)
        return runs.outputs

    def _start_workers(self, dataset: Any) -> None:
        workers = Workers(self._call, self._n_jobs)
        if obstacle := workers.trial(dataset):
            self._warnings.append(f"The audit ran in one process. {obstacle}")
        else:
            self._workers = workers

    def failure_on(self, dataset: Dataset) -> Failure | None:
        return self._failures.get(dataset.key)

    def check_independence(self, samples: tuple[Rows, Rows]) -> None:
        if self._workers and any(map(has_repeated_block, samples)):
            raise ReplayError(f"{COPIED_GENERATOR} Such runs cannot be audited. {REMEDY} Or set n_jobs=1.")

    def warnings(self) -> list[str]:
        heard = self._heard | dict.fromkeys(self._workers.warnings if self._workers else [])
        return self._warnings + [f"The function warned: {line}" for line in list(heard)[:_MOST_WARNINGS]]
