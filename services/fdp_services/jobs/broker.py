"""Celery on Redis, as the API and the workers share it."""

import logging
import os
import queue
import threading
from collections.abc import Callable, Mapping

import redis
from celery import Celery
from redis.backoff import NoBackoff
from redis.retry import Retry

from fdp_services.errors import SetupError, UnavailableError
from fdp_services.jobs.redis_url import RedisAddress, parse_redis_url
from fdp_services.logs import OutageLog, cause_of
from fdp_services.settings import ServiceSettings
from fdp_services.store.tables import Lane

logger = logging.getLogger(__name__)

TASK = "fdp_audit.run_next"
_WORKERS = "fdp-audit:workers"
_WORKER_SILENCE_SECONDS = 15
# Celery lets these override its configuration. On a shared machine they are meant for another application.
_FOREIGN_VARIABLES = (
    "CELERY_BROKER_URL",
    "CELERY_BROKER_READ_URL",
    "CELERY_BROKER_WRITE_URL",
    "CELERY_CONFIG_MODULE",
    "CELERY_LOADER",
    "CELERY_RESULT_BACKEND",
)
_REMEDIES = {
    "CERTIFICATE_VERIFY_FAILED": "Name its authority's certificate in FDP_CA_FILE, and use the host name "
    "that it is issued to. To skip the check, add ?ssl_cert_reqs=none to FDP_BROKER_URL.",
    "WRONG_VERSION_NUMBER": "It does not speak TLS: begin FDP_BROKER_URL with redis://.",
    "password": "Correct the password in FDP_BROKER_URL.",
    "authenticat": "Give the password in FDP_BROKER_URL.",
    "out of range": "Choose a lower database number in FDP_BROKER_URL.",
    "cluster": "Use a Redis that is not in cluster mode.",
    "read only": "Name the primary in FDP_BROKER_URL.",
}


def queue_name(lane: Lane) -> str:
    return f"fdp-audit.{lane}"


def explain(error: Exception) -> str:
    """The cause of a failed call to Redis, with the remedy if waiting will not help."""
    return f"{cause_of(error).rstrip('.')}. {_remedy(error)}".strip()


def _remedy(error: Exception) -> str:
    cause = cause_of(error).lower()
    return next((remedy for sign, remedy in _REMEDIES.items() if sign.lower() in cause), "")


def _address(settings: ServiceSettings) -> RedisAddress:
    if settings.broker_url is None:
        raise SetupError(
            "Workers need FDP_BROKER_URL, such as redis://host:6379/0. "
            "Without a broker, `fdp-audit serve` runs the audits itself."
        )
    address = parse_redis_url(settings.broker_url.get_secret_value())
    if settings.database_url is None:
        raise SetupError("With FDP_BROKER_URL, set FDP_DATABASE_URL too: the API and its workers share it.")
    return address


def create_celery(settings: ServiceSettings) -> Celery:
    address = _address(settings)
    for name in _FOREIGN_VARIABLES:
        if os.environ.pop(name, None):
            logger.warning(f"{name} is ignored; the broker is FDP_BROKER_URL")
    app = Celery("fdp-audit", broker=address.celery_url, set_as_current=False, fixups=[])
    app.conf.update(
        task_ignore_result=True,
        task_publish_retry=False,
        broker_use_ssl=address.tls,
        broker_connection_max_retries=None,
        # Leases do the work of acknowledgements, whose emulation crashes a worker when Redis restarts.
        broker_transport_options={**address.socket_options, "ack_emulation": False},
    )
    return app


class Roster:
    """The healthy workers, kept in Redis by their heartbeats. Calls to Redis raise `redis.RedisError`."""

    def __init__(self, settings: ServiceSettings) -> None:
        self.redis = redis.Redis(
            **_address(settings).redis_keywords, retry=Retry(NoBackoff(), 0), decode_responses=True
        )

    def check_setup(self) -> None:
        """Raises `SetupError` if Redis refuses us. One that is merely down is waited for."""
        try:
            self.workers()
        except redis.RedisError as error:
            if _remedy(error):
                raise SetupError(f"Cannot use the broker: {explain(error)}") from None
        finally:
            self.redis.close()

    def require_worker_on(self, host: str) -> None:
        """Raises `SetupError` unless a worker on that machine can run jobs."""
        try:
            workers = self.workers()
        except redis.RedisError as error:
            raise SetupError(f"Cannot use the broker: {explain(error)}") from None
        if not any(name.startswith(f"{host}:") for name in workers):
            raise SetupError(
                "No worker on this machine has reported to the broker lately. If one is running, it cannot "
                "use the database or the storage, and its log says why."
            )

    def report(self, worker: str, slots: int) -> None:
        self.redis.zadd(_WORKERS, {f"{worker} {slots}": self.redis.time()[0]})

    def withdraw(self, worker: str, slots: int) -> None:
        self.redis.zrem(_WORKERS, f"{worker} {slots}")

    def workers(self) -> dict[str, int]:
        self.redis.zremrangebyscore(_WORKERS, 0, self.redis.time()[0] - _WORKER_SILENCE_SECONDS)
        entries = (str(entry).rpartition(" ") for entry in self.redis.zrange(_WORKERS, 0, -1))
        return {worker: int(slots) for worker, _, slots in entries}


class BrokerQueue:
    """Publishes from a thread of its own, so that no request waits for Redis."""

    def __init__(self, settings: ServiceSettings) -> None:
        self._celery = create_celery(settings)
        self._celery.conf.broker_transport_options["max_retries"] = 0
        self._roster = Roster(settings)
        self._log = OutageLog(logger, "listing the workers")
        self._unsent: queue.SimpleQueue[Lane | None] = queue.SimpleQueue()

    def start(self, on_finish: Callable[[str], None]) -> None:
        threading.Thread(target=self._publish, name="publisher", daemon=True).start()

    def stop(self) -> None:
        self._unsent.put(None)

    def wake(self, lane: Lane) -> None:
        self._unsent.put(lane)

    def top_up(self, backlog: Mapping[Lane, int]) -> None:
        for lane, due in backlog.items():
            try:
                on_the_way = self._unsent.qsize() + self._roster.redis.llen(queue_name(lane))
            except redis.RedisError as error:
                raise UnavailableError(f"The broker cannot be reached: {explain(error)}") from None
            for _ in range(due - on_the_way):
                self.wake(lane)

    def workers(self) -> dict[str, int] | None:
        try:
            workers = self._roster.workers()
        except redis.RedisError as error:
            self._log.failed(explain(error))
            return None
        self._log.succeeded()
        return workers

    def _publish(self) -> None:
        while (lane := self._unsent.get()) is not None:
            try:
                self._celery.send_task(TASK, (lane,), queue=queue_name(lane), ignore_result=True)
            except Exception as error:
                logger.warning(
                    "broker unreachable; jobs wait in the database", extra={"cause": explain(error)}
                )
                # The rest would each wait for a time-out, and the sweeper makes them good anyway.
                while not self._unsent.empty():
                    if self._unsent.get() is None:
                        return
