"""Spreads runs over processes with joblib, and makes sure that no two processes repeat each other."""

import os
import pickle
import time
import uuid
import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import nullcontext
from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import Any

import joblib
import numpy as np
from scipy.special import gammaln

from fdp_engine.calling.generators import Generators
from fdp_engine.calling.runs import Call, Runs
from fdp_engine.models.errors import MechanismError, ReplayError
from fdp_engine.outputs.hashing import Keys, hash_rows
from fdp_engine.outputs.keeping import Records
from fdp_engine.outputs.rows import as_rows

Inputs = Sequence[tuple[Any, Records]]

_WAVE_SECONDS = 1.0  # Longer waves idle less between them, and notice the deadline later.
_TRIAL_SECONDS = 0.1
_TRIAL_RUNS = 256
_TRIAL_WAVES = 30  # A process that is slow to start takes no task at first.
_NATS = 14.0  # Independent processes agree this far with probability e⁻¹⁴, and then only speed is lost.
_TRIAL_NUMBERS = 2**62  # The trial's runs are numbered apart from those that count.

COPIED_GENERATOR = (
    "The function draws from a random generator that was copied into each process, so the processes "
    "repeated each other's runs."
)
REMEDY = "To run in parallel, give it a parameter rng, or make a new unseeded generator inside it."


@dataclass
class _Report:
    process: str
    runs: Runs
    streams: set[bytes]
    warnings: list[str]
    seconds: float


_PROCESS = uuid.uuid4().hex
_loaded: dict[str, tuple[Call, Generators]] = {}
"""The audit that this process works for. The first copy of its function is kept, with its generators."""


def _this_process() -> str:
    return f"{_PROCESS}-{os.getpid()}"  # The id tells apart forks, and the rest machines.


def _work(
    audit: str, parent: str, call: Call, inputs: Inputs, numbers: range, first: int, seconds: float = np.inf
) -> _Report:
    if audit not in _loaded:
        _loaded.setdefault(audit, (call, Generators()))
    call, generators = _loaded[audit]
    for earlier in list(_loaded)[:-4]:
        _loaded.pop(earlier, None)
    runs, start = Runs.on(len(inputs)), time.monotonic()
    # In the parent's own threads, the parent catches the warnings.
    with nullcontext([]) if _this_process() == parent else warnings.catch_warnings(record=True) as caught:
        for _ in call.run(inputs, numbers, first, runs):
            if time.monotonic() - start > seconds:
                break
    elapsed = time.monotonic() - start
    return _Report(_this_process(), runs, generators.streams_used(), warning_lines(caught), elapsed)


def warning_lines(caught: Sequence[warnings.WarningMessage]) -> list[str]:
    """A ResourceWarning comes whenever garbage is collected, so it need not be the function's own."""
    own = (warning for warning in caught if not issubclass(warning.category, ResourceWarning))
    return list(dict.fromkeys(f"{warning.category.__name__}: {warning.message}" for warning in own))


class Workers:
    """Use `trial` first. Runs come back in the order of their numbers, however long each took."""

    def __init__(self, call: Call, n_jobs: int) -> None:
        self._call, self._count = call, joblib.effective_n_jobs(n_jobs)
        self._n_jobs, self._audit = n_jobs, uuid.uuid4().hex
        self._users: defaultdict[bytes, set[str]] = defaultdict(set)
        self._seconds_per_run = _WAVE_SECONDS
        self.warnings: list[str] = []

    def trial(self, dataset: Any) -> str | None:
        """Why the function cannot run in parallel, if it cannot. These runs are never counted."""
        openings: dict[str, list[Any]] = defaultdict(list)
        for wave in range(_TRIAL_WAVES):
            starts = [_TRIAL_NUMBERS + (wave * self._count + job) * _TRIAL_RUNS for job in range(self._count)]
            parts = [range(start, start + _TRIAL_RUNS) for start in starts]
            try:
                reports = self._wave([(dataset, ())], parts, 0, _TRIAL_SECONDS)
            except ReplayError:
                return f"{COPIED_GENERATOR} None of those was counted. {REMEDY}"
            except (pickle.PicklingError, BrokenExecutor) as error:
                return f"The function or the dataset could not be sent to another process ({error})."
            for report in reports:
                openings[report.process] += report.runs.outputs[0]
            common = [_common_opening(*two) for two in combinations(openings.values(), 2)]
            if any(_log_orderings(keys) > _NATS for keys in common):
                return f"{COPIED_GENERATOR} None of those was counted. {REMEDY}"
            # Equal outputs that never recur are suspect, and a few more runs settle it.
            suspect = any(0 < len(keys) == len(np.unique(keys)) for keys in common)
            if self._count == 1 or _this_process() in openings or (common and not suspect):
                break
            time.sleep(0 if common else _TRIAL_SECONDS)
        return None

    def run(self, inputs: Inputs, numbers: range, into: Runs, after_wave: Callable[[int], None]) -> None:
        """`after_wave` hears how many of the runs are done."""
        done = 0
        while done < len(numbers):
            size = min(self._count * max(1, int(_WAVE_SECONDS / self._seconds_per_run)), len(numbers) - done)
            edges = np.unique(np.linspace(done, done + size, self._count + 1).astype(int)).tolist()
            try:
                reports = self._wave(inputs, [numbers[a:b] for a, b in pairwise(edges)], numbers.start)
            except BrokenExecutor as error:
                raise MechanismError(
                    f"A process died while it ran the function ({error}). Try n_jobs=1 to see why."
                ) from error
            for report in reports:
                into.extend(report.runs)
            done += size
            after_wave(done)

    def _wave(self, inputs: Inputs, parts: list[range], first: int, seconds: float = np.inf) -> list[_Report]:
        work, parent = joblib.delayed(_work), _this_process()
        reports: list[_Report] = joblib.Parallel(self._n_jobs, batch_size=1, max_nbytes=None)(
            work(self._audit, parent, self._call, inputs, numbers, first, seconds) for numbers in parts
        )
        for report in reports:
            self.warnings += report.warnings
            for stream in report.streams:
                self._users[stream].add(report.process)
        if any(len(processes) > 1 for processes in self._users.values()):
            raise ReplayError(f"{COPIED_GENERATOR} Such runs cannot be audited. {REMEDY} Or set n_jobs=1.")
        runs = sum(len(outputs) for report in reports for outputs in report.runs.outputs)
        self._seconds_per_run = max(sum(report.seconds for report in reports) / runs, 1e-7)
        return reports


def _common_opening(one: list[Any], other: list[Any]) -> Keys:
    """The outputs of two processes if they have been alike so far, as from a generator in compiled code."""
    size = min(len(one), len(other))
    keys = hash_rows(as_rows(one[:size] + other[:size], "the function's outputs"))
    return keys[: size if np.array_equal(keys[:size], keys[size:]) else 0]


def _log_orderings(keys: Keys) -> float:
    """The log of the number of orders of these values. Independent runs take each order equally often."""
    return float(gammaln(len(keys) + 1) - gammaln(np.unique(keys, return_counts=True)[1] + 1).sum())
