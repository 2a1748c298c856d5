"""Everything behind the API, put together."""

import contextlib
import logging
import multiprocessing
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

from fdp_services.contract.ids import is_id, new_id
from fdp_services.contract.schemas import Audit
from fdp_services.errors import ConflictError, ServiceError
from fdp_services.jobs.deliveries import WebhookSender
from fdp_services.jobs.leases import JobStore
from fdp_services.jobs.notifications import Changes
from fdp_services.jobs.queue import Queue
from fdp_services.jobs.sweeper import JobSweeper, SampleSweeper, repeat
from fdp_services.outbound.trust import check_trust
from fdp_services.settings import ServiceSettings
from fdp_services.store.audits import AuditStore, Caller
from fdp_services.store.database import OUTAGES, Database
from fdp_services.store.keys import KeyStore
from fdp_services.store.mechanisms import MechanismStore
from fdp_services.store.new_audit import NewAudit
from fdp_services.store.plans import PlanStore
from fdp_services.store.storage import SampleStorage
from fdp_services.submissions import Submission, check_submission

logger = logging.getLogger(__name__)

# A request does not wait longer for samples to be removed. If that fails, they are swept up as orphans.
_REMOVAL_SECONDS = 2.0


class Service:
    def __init__(self, settings: ServiceSettings, make_queue: Callable[[JobStore], Queue]) -> None:
        check_trust()
        self.settings = settings
        self.database = Database(settings)
        self.jobs = JobStore(self.database, settings)
        # Large submissions are read in children of the fork server. The embedded pool loads more into it.
        multiprocessing.set_forkserver_preload([check_submission.__module__])
        self.queue = make_queue(self.jobs)
        self.database.require_current_schema()
        self.audits = AuditStore(self.database, settings)
        self.mechanisms = MechanismStore(self.database)
        self.plans = PlanStore(self.database, settings)
        self.keys = KeyStore(self.database)
        self.storage = SampleStorage(settings)
        self.changes = Changes()

    def submit(self, caller: Caller, submission: Submission, idempotency_key: str | None = None) -> Audit:
        """`check`, then `accept`."""
        return self.accept(caller, self.check(caller, submission), submission.folder, idempotency_key)

    def check(self, caller: Caller, submission: Submission) -> NewAudit:
        """Validates the request, and leaves its samples in the submission's folder. It stores nothing."""
        return check_submission(submission, self.settings, self._allows_loopback(caller), caller.project)

    def accept(self, caller: Caller, new: NewAudit, folder: Path, idempotency_key: str | None) -> Audit:
        """Stores the samples, then commits the row, then wakes a worker. A failure leaves no audit."""
        allow_loopback = self._allows_loopback(caller)
        audit_id = new_id()
        try:
            if new.has_samples:
                self.storage.put(audit_id, folder)
            audit = self.audits.add(
                caller.project, audit_id, new, idempotency_key=idempotency_key, allow_loopback=allow_loopback
            )
        except Exception:
            if new.has_samples:
                self._discard_if_unowned(audit_id)
            raise
        if audit.id != audit_id:
            if new.has_samples:
                self._discard_if_unowned(audit_id)
        elif new.lane is None:
            self.changes.notify(audit_id)
            logger.info("audit recorded", extra={"audit_id": audit_id, "project": caller.project})
        else:
            self.queue.wake(new.lane)
            logger.info("audit queued", extra={"audit_id": audit_id, "project": caller.project})
        return audit

    def cancel(self, project: str, audit_id: str) -> Audit:
        """Cancelling twice is fine; an audit that ended otherwise stays as it is."""
        if is_id(audit_id):
            self.jobs.cancel(project, audit_id)
        audit = self.audits.get(project, audit_id)
        if audit.status != "cancelled":
            raise ConflictError(f"The audit has already {audit.status}, so there is nothing to cancel.")
        self.changes.notify(audit_id)
        return audit

    def delete(self, project: str, audit_id: str) -> None:
        self.audits.delete(project, audit_id)
        self.changes.notify(audit_id)
        self._discard_if_unowned(audit_id)
        logger.info("audit deleted", extra={"audit_id": audit_id, "project": project})

    @contextlib.contextmanager
    def running(self, *, background_work: bool = True) -> Iterator[None]:
        """Runs the queue and listens for finished audits. The background work is sweeping and webhooks."""
        stop, finished = threading.Event(), threading.Event()
        tasks = self._background_work(stop, finished) if background_work else []
        if self.database.is_postgres:
            tasks.append(lambda: self.changes.relay_from_postgres(self.database, stop))
        self.queue.start(self.changes.notify)
        for task in tasks:
            threading.Thread(target=task, daemon=True).start()
        try:
            with self.changes.watch(None, lambda _: finished.set()):
                yield
        finally:
            stop.set()
            self.queue.stop()
            self.database.engine.dispose()

    def _background_work(
        self, stop: threading.Event, finished: threading.Event
    ) -> list[Callable[[], object]]:
        seconds = self.settings.sweep_seconds
        jobs = JobSweeper(self.jobs, self.queue, self.settings)
        samples = SampleSweeper(self.audits, self.storage, self.settings)
        webhooks = WebhookSender(self.database, self.audits, self.settings)
        return [
            lambda: repeat(jobs.recover_jobs, seconds, stop),
            lambda: repeat(samples.remove_expired, seconds, stop),
            lambda: repeat(samples.remove_orphans, self.settings.orphan_seconds / 2, stop),
            lambda: repeat(webhooks.send_due, seconds, stop, sooner=finished),
            # These two log what is wrong and how to mend it. Meanwhile the server does what it can without.
            self._check_storage,
            self.queue.workers,
        ]

    def _check_storage(self) -> None:
        with contextlib.suppress(ServiceError):
            self.storage.check()

    def _allows_loopback(self, caller: Caller) -> bool:
        return caller.keyless and self.settings.binds_loopback

    def _discard_if_unowned(self, audit_id: str) -> None:
        def discard() -> None:
            # A commit can succeed though its answer is lost, so ask.
            with contextlib.suppress(ServiceError, *OUTAGES):
                if not self.audits.holding_samples([audit_id]):
                    self.storage.delete(audit_id)

        removal = threading.Thread(target=discard, name="removal", daemon=True)
        removal.start()
        removal.join(_REMOVAL_SECONDS)
