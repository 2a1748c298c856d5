"""Keeps a running job's lease, and ends the job when it is cancelled, overdue or handed back."""

import contextlib
import logging
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Self

from fdp_engine import Status
from fdp_services.contract.schemas import Progress
from fdp_services.jobs.leases import Job, JobStore
from fdp_services.logs import OutageLog, cause_of
from fdp_services.settings import ServiceSettings
from fdp_services.store.database import OUTAGES

logger = logging.getLogger(__name__)

GRACE_SECONDS = 3.0
"""How long an abandoned job may take to notice, before its process is ended."""


class AbandonedError(Exception):
    """The job is no longer this worker's."""


class Heartbeat:
    """`hand_back_at` gives the `time.monotonic()` by which a stopping worker lets go of its job."""

    def __init__(
        self, jobs: JobStore, job: Job, settings: ServiceSettings, hand_back_at: Callable[[], float]
    ) -> None:
        self._jobs = jobs
        self._job = job
        self._settings = settings
        self._hand_back_at = hand_back_at
        self._progress = Progress(stage="starting", fraction=0.0)
        self._done = threading.Event()
        self._abandoned = False

    @contextlib.contextmanager
    def beating(self) -> Iterator[Self]:
        threading.Thread(target=self._run, name="heartbeat", daemon=True).start()
        # The alarm ends even a process whose native code never lets this thread run.
        signal.setitimer(signal.ITIMER_REAL, self._settings.job_seconds + 2 * self._settings.lease_seconds)
        try:
            yield self
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
            self._done.set()

    def report(self, stage: str, fraction: float) -> None:
        """Keeps the progress for the next beat. Raises `AbandonedError`, which is how an audit is ended."""
        if self._abandoned:
            raise AbandonedError
        changes = {"stage": stage, "fraction": min(1.0, max(0.0, float(fraction)))}
        self._progress = self._progress.model_copy(update=changes)

    def report_status(self, status: Status) -> None:
        details = status.model_dump(include={"runs", "planned_runs", "evidence", "seconds_left"})
        self._progress = self._progress.model_copy(update=details)

    def _run(self) -> None:
        try:
            self._keep_lease()
        except Exception as error:
            logger.warning("lease given up", extra={"audit_id": self._job.id, "cause": cause_of(error)})
        self._abandoned = True
        if not self._done.wait(GRACE_SECONDS):
            logger.warning("ending a process whose audit does not stop", extra={"audit_id": self._job.id})
            os._exit(1)

    def _keep_lease(self) -> None:
        log = OutageLog(logger, "extending a lease")
        limit = self._settings.job_seconds
        deadline = time.monotonic() + limit
        while not self._done.wait(min(0.5, self._settings.lease_seconds / 5)):
            if time.monotonic() >= deadline:
                cause = f"The audit ran past its time limit of {limit:g} s (FDP_JOB_SECONDS)."
                self._jobs.retry(self._job, "time_limit", cause)
                return
            if time.monotonic() >= self._hand_back_at():
                self._jobs.hand_back(self._job)
                return
            # Work goes on through an outage: if the lease lapses meanwhile, the next beat says so.
            try:
                if not self._jobs.beat(self._job, self._progress):
                    return
                log.succeeded()
            except OUTAGES as error:
                log.failed(cause_of(error))
