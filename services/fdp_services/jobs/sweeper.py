"""The periodic work that mends what crashes leave behind. Every API process may do it at once."""

import contextlib
import logging
import shutil
import threading
import time
from collections.abc import Callable

from fdp_services.errors import ServiceError
from fdp_services.jobs.leases import JobStore
from fdp_services.jobs.queue import Queue
from fdp_services.logs import OutageLog, cause_of
from fdp_services.settings import ServiceSettings
from fdp_services.store.audits import AuditStore
from fdp_services.store.database import OUTAGES
from fdp_services.store.storage import SampleStorage

logger = logging.getLogger(__name__)


def repeat(
    step: Callable[[], None], seconds: float, stop: threading.Event, sooner: threading.Event | None = None
) -> None:
    """Takes the step until `stop`, through any failure, and logs an outage once. `sooner` ends a pause."""
    log = OutageLog(logger, f"background work ({step.__name__})")
    while not stop.is_set():
        try:
            step()
            log.succeeded()
        except (ServiceError, *OUTAGES) as error:
            log.failed(cause_of(error))
        except Exception:
            logger.exception("background work failed", extra={"step": step.__name__})
        if (sooner or stop).wait(seconds) and sooner:
            # One step serves a burst of reasons.
            stop.wait(0.1)
            sooner.clear()


class JobSweeper:
    def __init__(self, jobs: JobStore, queue: Queue, settings: ServiceSettings) -> None:
        self._jobs = jobs
        self._queue = queue
        self._lease_seconds = settings.lease_seconds
        self._requeue_from = 0.0

    def recover_jobs(self) -> None:
        """Requeues jobs whose lease has ended, and sends the wake-ups that are missing."""
        try:
            if time.monotonic() >= self._requeue_from:
                self._jobs.recover_expired()
            backlog = self._jobs.backlog()
        except OUTAGES:
            # No worker can extend its lease during an outage, so each gets time to do so afterwards.
            self._requeue_from = time.monotonic() + self._lease_seconds
            raise
        self._queue.top_up(backlog)


class SampleSweeper:
    def __init__(self, audits: AuditStore, storage: SampleStorage, settings: ServiceSettings) -> None:
        self._audits = audits
        self._storage = storage
        self._settings = settings

    def remove_expired(self) -> None:
        """Removes samples past their retention time. Any that a crash leaves here become orphans."""
        while ids := self._audits.release_old_samples(limit=200):
            for audit_id in ids:
                self._storage.delete(audit_id)

    def remove_orphans(self) -> None:
        """Removes what no audit owns, once it is too old to belong to a submission under way."""
        age = self._settings.orphan_seconds
        for folder in self._settings.staging_dir.glob("*"):
            with contextlib.suppress(OSError):
                if all(time.time() - path.stat().st_mtime > age for path in (folder, *folder.iterdir())):
                    shutil.rmtree(folder)
        self._storage.remove_partial_writes(age)
        for names in self._storage.older_than(age):
            for audit_id in names.keys() - self._audits.holding_samples(list(names)):
                self._storage.remove(names[audit_id])
