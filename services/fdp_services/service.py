"""Everything behind the API, put together."""

import contextlib
import logging
import multiprocessing
import threading
from collections.abc import Callable, Iterator

from fdp_services.contract.ids import is_id, new_id
from fdp_services.contract.schemas import Audit
from fdp_services.errors import ConflictError, ServiceError
from fdp_services.jobs.deliveries import Courier
from fdp_services.jobs.leases import JobStore
from fdp_services.jobs.notifications import Changes
from fdp_services.jobs.queue import Queue
from fdp_services.jobs.sweeper import SampleSweeper, repeat
from fdp_services.settings import ServiceSettings
from fdp_services.store.audits import AuditStore, Caller
from fdp_services.store.database import OUTAGES, Database
from fdp_services.store.keys import KeyStore
from fdp_services.store.mechanisms import MechanismStore
from fdp_services.store.storage import SampleStorage
from fdp_services.store.submissions import Submission, prepare

logger = logging.getLogger(__name__)


class Service:
    def __init__(self, settings: ServiceSettings, make_queue: Callable[[JobStore], Queue]) -> None:
        self.settings = settings
        self.database = Database(settings)
        self.jobs = JobStore(self.database, settings)
        # Large submissions are read in children of the fork server. The embedded pool loads more into it.
        multiprocessing.set_forkserver_preload([prepare.__module__])
        self.queue = make_queue(self.jobs)
        self.database.require_current_schema()
        self.audits = AuditStore(self.database, settings)
        self.mechanisms = MechanismStore(self.database)
        self.keys = KeyStore(self.database)
        self.storage = SampleStorage(settings)
        self.changes = Changes()

    def submit(self, caller: Caller, submission: Submission, idempotency_key: str | None = None) -> Audit:
        """Stores the samples, then commits the row, then wakes a worker. A failure leaves no audit."""
        allow_loopback = caller.keyless and self.settings.binds_loopback
        new = prepare(submission, self.settings, allow_loopback)
        audit_id = new_id()
        try:
            if new.has_samples:
                self.storage.put(audit_id, submission.folder)
            audit = self.audits.add(
                caller.project, audit_id, new, idempotency_key=idempotency_key, allow_loopback=allow_loopback
            )
        except Exception:
            self._discard_if_unowned(audit_id)
            raise
        if audit.id != audit_id:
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
    def running(self) -> Iterator[None]:
        """Runs the queue, the sweepers and the webhooks' courier in the background."""
        stop, finished = threading.Event(), threading.Event()
        seconds = self.settings.sweep_seconds
        samples = SampleSweeper(self.audits, self.storage, self.settings)
        courier = Courier(self.database, self.audits, self.settings)
        tasks: list[Callable[[], None]] = [
            lambda: repeat(self._recover_jobs, seconds, stop),
            lambda: repeat(samples.remove_expired, seconds, stop),
            lambda: repeat(samples.remove_orphans, self.settings.orphan_seconds / 2, stop),
            lambda: repeat(courier.send_due, seconds, stop, sooner=finished),
        ]
        if self.database.is_postgres:
            tasks.append(lambda: self.changes.relay_from_postgres(self.database, stop))
        self.queue.start(self.changes.notify)
        for task in tasks:
            threading.Thread(target=task, daemon=True).start()
        try:
            with self.changes.watch(None, finished.set):
                yield
        finally:
            stop.set()
            self.queue.stop()
            self.database.engine.dispose()

    def _recover_jobs(self) -> None:
        self.jobs.recover_expired()
        self.queue.top_up(self.jobs.backlog())

    def _discard_if_unowned(self, audit_id: str) -> None:
        # A commit can succeed though its answer is lost, so ask. What stays here, the sweeper removes.
        with contextlib.suppress(ServiceError, *OUTAGES):
            if not self.audits.holding_samples([audit_id]):
                self.storage.delete(audit_id)
