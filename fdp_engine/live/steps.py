"""The steps of a live audit, whatever kind of mechanism makes the runs."""

import math
import time
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from fdp_engine.inference.split import LearningRows
from fdp_engine.learning.search import PILOT_BUDGET, Search
from fdp_engine.live.caveats import out_of_time, with_caveats
from fdp_engine.live.tracking import SAMPLING_PROGRESS, Tracker
from fdp_engine.methods.baybox import part_sizes
from fdp_engine.methods.dispatch import run_method
from fdp_engine.methods.task import Findings, Task
from fdp_engine.models.errors import InputError
from fdp_engine.models.results import AuditResult, Pair, SampleCounts
from fdp_engine.models.status import StatusCallback
from fdp_engine.neighbours.candidates import Candidate
from fdp_engine.outputs.notes import what_was_read
from fdp_engine.outputs.rows import Rows
from fdp_engine.reporting.result import report
from fdp_engine.sampling.calls import MechanismCalls, Runner
from fdp_engine.sampling.mechanism import LiveSource
from fdp_engine.sampling.source import OutOfTimeError

_SEARCH_SHARE = 0.5  # Of the time, and of the progress bar.

# A method with a fixed sample size first times some runs, and then plans to fill most of the time left.
_TIMING_SHARE = 0.03
_PLANNED_SHARE = 0.8
_OVERRUN = 0.5  # Of `seconds`: how late such an audit may be before it is given up.


def planned_runs(n_pairs: int, samples: int) -> int:
    """The most runs per side that an audit can ask for."""
    return samples * (1 + PILOT_BUDGET * (n_pairs > 1))


def audit_live(
    task: Task,
    runner: Runner,
    candidates: Iterable[Candidate],
    samples: int,
    *,
    on_status: StatusCallback | None,
    seconds: float | None = None,
    suspect_seed: bool = False,
) -> AuditResult:
    """Only the last step can give a verdict, and it counts fresh runs alone, so γ covers the search.

    With `suspect_seed`, no_violation becomes inconclusive if no output ever varied.
    """
    most, start, calls = _checked_samples(samples, task), time.monotonic(), MechanismCalls(runner)
    needed = 1 / task.gamma if task.method == "sequential" else None
    tracker = Tracker(calls, task.progress, on_status, seconds=seconds, evidence_needed=needed)
    calls.on_run = tracker.ran

    search = Search(task.trainer, calls, candidates, most, paired=bool(task.options.paired))
    tracker.planned_runs = planned_runs(1 + search.has_choice, most)
    calls.deadline = start + _SEARCH_SHARE * (seconds or math.inf)
    pair = search.best_pair(lambda share: tracker.reached("searching", _SEARCH_SHARE * share))
    pilots = search.pilot_of(pair) if task.method == "exact" else None
    task.warn(search.warnings)
    task.notes.extend(search.notes)
    searched, listed = _SEARCH_SHARE * search.has_choice, search.listed
    del search  # It holds the other pairs' runs.

    def on_evidence(e_value: float) -> None:
        if e_value * task.gamma >= 1:
            calls.deadline = math.inf  # The check for a replay must not be cut short.
        tracker.weighed(e_value)

    task = replace(
        task,
        trainer=replace(task.trainer, records=calls.records_of(pair)),
        progress=lambda stage, share: tracker.reached(stage, searched + (1 - searched) * share),
        on_evidence=on_evidence,
    )
    tracker.planned_runs = max(calls.runs) + most
    calls.deadline = start + (seconds or math.inf)
    before = max(calls.runs)
    try:
        if seconds and task.method != "sequential":
            most = _size_that_fits(task, calls, pair, most)
            tracker.planned_runs = max(calls.runs) + most
            calls.deadline += _OVERRUN * seconds
        found = _audit_pair(task, calls, pair, most, pilots)
    except OutOfTimeError:
        result = out_of_time(task, max(calls.runs) - before, seconds)
    else:
        assert found.samples
        runner.check_independence(found.samples)
        task.notes.extend(what_was_read(found.samples[0]))
        result = report(task, found)
        if seconds and not found.refuted and max(calls.runs) - before < samples * _PLANNED_SHARE:
            result = _ended_by_time(result, found.used[0], seconds)
    calls.check_that_it_answers(pair)
    result = result.model_copy(
        update={
            "pair": Pair(d=pair.d.json, d_prime=pair.d_prime.json),
            "difference": pair.difference(),
            "samples": SampleCounts(d=calls.runs[0], d_prime=calls.runs[1]),
            "warnings": result.warnings + runner.warnings(),
        }
    )
    return with_caveats(result, calls, pair, listed, suspect_seed=suspect_seed)


def _audit_pair(
    task: Task, calls: MechanismCalls, pair: Candidate, most: int, pilots: LearningRows[Rows] | None
) -> Findings:
    source = LiveSource(
        partial(calls.draw_pair, pair),
        most,
        paired=task.options.paired,
        rng=task.rng,
        pilots=pilots,
        may_replay=calls.makes_batches,
        on_progress=lambda share: task.progress("sampling", SAMPLING_PROGRESS * share),
    )
    if task.method == "sequential":
        task.progress("betting", 0.0)
        return run_method(task, source)

    def analysing(stage: str, share: float) -> None:
        task.progress(stage, SAMPLING_PROGRESS + (1 - SAMPLING_PROGRESS) * share)

    return run_method(replace(task, progress=analysing), source)


def _size_that_fits(task: Task, calls: MechanismCalls, pair: Candidate, most: int) -> int:
    """The sample size that the time allows, judged by runs that are then thrown away.

    How long a run takes may depend on its output, so the runs that count must not decide their own number.
    """
    start, timed, n = time.monotonic(), 0, 1
    task.progress("sampling", 0.0)
    while True:
        began = time.monotonic()
        calls.draw_pair(pair, n)
        timed, now = timed + n, time.monotonic()
        fits = int(_PLANNED_SHARE * (calls.deadline - now) * n / max(now - began, 1e-9))
        if timed + 2 * n > _TIMING_SHARE * most or now - start > _TIMING_SHARE * (calls.deadline - start):
            break
        n *= 2
    if fits < 2:
        raise OutOfTimeError
    return most if _is_sized_by_options(task) else max(2, min(most - timed, fits))


def _ended_by_time(result: AuditResult, used: int, seconds: float) -> AuditResult:
    note = f"The {seconds:g} s allowed were enough for {used:,} runs per side; raise seconds for more."
    return result.model_copy(update={"summary": f"{result.summary} {note}"})


def _is_sized_by_options(task: Task) -> bool:
    return task.method == "baybox" and bool(task.options.n1 or task.options.n2)


def _checked_samples(samples: int, task: Task) -> int:
    if isinstance(samples, bool) or not isinstance(samples, int | np.integer) or samples < 2:
        raise InputError(f"samples must be a whole number of at least 2, got {samples!r}")
    if _is_sized_by_options(task):
        n1, n2 = part_sizes(int(samples), task.options)
        return n1 + 2 * n2
    return int(samples)
