"""The one job function, which the embedded pool and Celery both call."""

import logging
import time
import traceback
from collections.abc import Callable
from typing import TypeVar

from fdp_engine import AuditError, AuditResult
from fdp_engine.internal import Outputs, ProgressCallback
from fdp_services.contract.schemas import RequestEcho
from fdp_services.errors import UnavailableError
from fdp_services.jobs.leases import Job, JobStore
from fdp_services.logs import cause_of
from fdp_services.outbound.mechanism import MechanismSource
from fdp_services.running.execution import execute
from fdp_services.settings import ServiceSettings
from fdp_services.store.database import OUTAGES, Database
from fdp_services.store.storage import SampleStorage, StorageRefusedError
from fdp_services.store.tables import Lane
from fdp_worker.heartbeat import AbandonedError, Heartbeat

logger = logging.getLogger(__name__)

T = TypeVar("T")


class _SamplesUnreadableError(Exception):
    """The storage answers, but not with the job's samples."""


class Runner:
    """Make it in the process that uses it: its connections do not survive a fork."""

    def __init__(self, settings: ServiceSettings, hand_back_at: Callable[[], float]) -> None:
        self._settings = settings
        self._hand_back_at = hand_back_at
        self._jobs = JobStore(Database(settings), settings)
        self._storage = SampleStorage(settings)

    def run_next(self, *lanes: Lane) -> str | None:
        """Runs the oldest job that is due, and returns its id."""
        try:
            job = self._jobs.take_lease(*lanes)
        except OUTAGES as error:
            logger.warning("database unreachable; no job taken", extra={"cause": cause_of(error)})
            return None
        if job is None:
            return None
        logger.info("audit started", extra={"audit_id": job.id, "attempt": job.attempt})
        try:
            self._run(job)
        except OUTAGES as error:
            fields = {"audit_id": job.id, "cause": cause_of(error)}
            logger.warning("outcome not stored; the job is retried when its lease ends", extra=fields)
        return job.id

    def check_database(self) -> None:
        self._jobs.check()

    def check_storage(self) -> None:
        self._storage.check_reading()

    def _run(self, job: Job) -> None:
        jobs = self._jobs
        try:
            with Heartbeat(jobs, job, self._settings, self._hand_back_at).beating() as heartbeat:
                result = self._audit(job, heartbeat)
            if not self._patiently(jobs.succeed, job, result):
                raise AbandonedError
        except AbandonedError:
            logger.info("audit abandoned", extra={"audit_id": job.id, "attempt": job.attempt})
        except AuditError as error:
            self._patiently(jobs.fail, job, error.code, str(error))
        except _SamplesUnreadableError as error:
            self._patiently(jobs.retry, job, "samples_unreadable", str(error))
        except UnavailableError:
            # However long the storage is down, that is no fault of the job's.
            logger.warning("audit postponed until the storage is back", extra={"audit_id": job.id})
            self._patiently(jobs.hand_back, job, self._settings.retry_seconds)
        except OUTAGES:
            raise
        except MemoryError:
            self._patiently(jobs.retry, job, "out_of_memory", "The worker ran out of memory.")
        except Exception as error:
            # The exception's own text could quote a mechanism's credentials.
            cause = type(error).__name__ if job.mechanism else repr(error)
            stack = "".join(traceback.format_tb(error.__traceback__))
            logger.error("audit crashed", extra={"audit_id": job.id, "cause": cause, "traceback": stack})
            message = f"The audit crashed with {type(error).__name__}. The worker's log has the details."
            self._patiently(jobs.retry, job, "internal_error", message)
        except BaseException:
            # Celery's children leave this way when a signal is sent to their whole process group.
            jobs.hand_back(job)
            raise

    def _audit(self, job: Job, heartbeat: Heartbeat) -> AuditResult:
        progress = heartbeat.report
        source: tuple[Outputs, Outputs] | MechanismSource
        if job.mechanism is not None:
            source = MechanismSource.model_validate(job.mechanism)
        else:
            source = (self._samples(job, "d", progress), self._samples(job, "d_prime", progress))
        request = RequestEcho.model_validate(job.request)
        policy = self._settings.address_policy(allow_loopback=job.allow_loopback)
        return execute(
            request,
            source,
            settings=self._settings,
            policy=policy,
            progress=progress,
            on_status=heartbeat.report_status,
        )

    def _samples(self, job: Job, side: str, progress: ProgressCallback) -> Outputs:
        def read() -> Outputs:
            progress("starting", 0.0)  # Ends the wait if the job was cancelled or handed back.
            return self._storage.get(job.id, side)

        try:
            return self._patiently(read)
        except FileNotFoundError:
            raise _SamplesUnreadableError(
                "The worker cannot find the samples. It must share the API's storage (FDP_STORAGE_URL)."
            ) from None
        except StorageRefusedError as error:
            raise _SamplesUnreadableError(f"The worker cannot read the samples. {error}") from None

    def _patiently(self, step: Callable[..., T], *arguments: object) -> T:
        """Rides out a restart of the database or the storage, for as long as a lease."""
        deadline = time.monotonic() + self._settings.lease_seconds
        while True:
            try:
                return step(*arguments)
            except (UnavailableError, *OUTAGES):
                if time.monotonic() > deadline:
                    raise
                time.sleep(0.25)
