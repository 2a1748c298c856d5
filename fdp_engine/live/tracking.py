"""Tells the caller how far a live audit has come."""

import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from fdp_engine.models.status import Status, StatusCallback
from fdp_engine.models.values import ProgressCallback
from fdp_engine.sampling.calls import MechanismCalls

SAMPLING_PROGRESS = 0.8  # The share of the progress bar that goes to runs. The rest is for their analysis.

_SECONDS_BETWEEN_REPORTS = 0.1
_QUIET_SECONDS = 1.0  # An audit that is over sooner leaves the terminal alone.


class Tracker:
    """Joins what the search, the method and the calls each know into `progress` and `on_status`."""

    def __init__(
        self,
        calls: MechanismCalls,
        progress: ProgressCallback,
        on_status: StatusCallback | None,
        *,
        seconds: float | None,
        evidence_needed: float | None,
    ) -> None:
        self._calls, self._progress, self._on_status = calls, progress, on_status
        self._seconds, self._evidence_needed = seconds, evidence_needed
        self._start = self._reported = time.monotonic()
        self._stage, self._fraction = "sampling", 0.0
        self._evidence: float | None = None
        self.planned_runs = 1

    def reached(self, stage: str, fraction: float) -> None:
        self._reported = time.monotonic()
        elapsed, runs = self._reported - self._start, max(self._calls.runs)
        spent = max(runs / self.planned_runs, elapsed / self._seconds if self._seconds else 0.0)
        self._stage, self._fraction = stage, max(self._fraction, fraction, SAMPLING_PROGRESS * min(spent, 1))
        self._progress(stage, self._fraction)
        if self._on_status:
            self._on_status(self._status(runs, elapsed))

    def ran(self) -> None:
        """Called after every run, so it reports only now and then."""
        if time.monotonic() - self._reported > _SECONDS_BETWEEN_REPORTS:
            self.reached(self._stage, self._fraction)

    def weighed(self, e_value: float) -> None:
        self._evidence = e_value
        self.reached(self._stage, self._fraction)

    def _status(self, runs: int, elapsed: float) -> Status:
        estimates = [self._seconds - elapsed] if self._seconds else []
        if runs:
            estimates.append(elapsed * 2 * (self.planned_runs - runs) / sum(self._calls.runs))
        return Status(
            stage=self._stage,
            fraction=self._fraction,
            runs=runs,
            planned_runs=max(self.planned_runs, runs),
            evidence=self._evidence,
            evidence_needed=self._evidence_needed,
            seconds_left=max(min(estimates), 0.0) if estimates else None,
        )


@contextmanager
def terminal_line() -> Iterator[StatusCallback | None]:
    """One line on standard error that rewrites itself and is wiped at the end. None off a terminal."""
    stream, width, due = sys.stderr, 0, time.monotonic() + _QUIET_SECONDS

    def show(status: Status) -> None:
        nonlocal width, due
        if time.monotonic() >= due:
            line = _line(status)[: shutil.get_terminal_size().columns - 1]
            print(f"\r{line:{width}}", end="", file=stream, flush=True)
            width, due = len(line), time.monotonic() + _SECONDS_BETWEEN_REPORTS

    try:
        yield show if getattr(stream, "isatty", bool)() else None
    finally:
        if width:
            print(f"\r{'':{width}}\r", end="", file=stream, flush=True)


def _line(status: Status) -> str:
    parts = [f"{status.stage} {status.fraction:.0%}", f"{status.runs:,} runs per side"]
    if status.evidence is not None:
        parts.append(f"evidence {status.evidence:.3g} of {status.evidence_needed:.3g}")
    if status.seconds_left is not None:
        parts.append(f"{status.seconds_left:,.0f} s left")
    return ", ".join(parts)
