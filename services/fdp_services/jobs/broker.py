"""Celery on Redis, as the API and the workers share it."""

import logging
import queue
import re
import threading
from collections.abc import Callable, Mapping
from urllib.parse import urlsplit

import redis
from celery import Celery

from fdp_services.errors import SetupError, UnavailableError
from fdp_services.jobs.queue import Lane
from fdp_services.settings import ServiceSettings

logger = logging.getLogger(__name__)

TASK = "fdp_audit.run_next"
_WORKERS = "fdp-audit:workers"
_WORKER_SILENCE_SECONDS = 15
# Without these, a frozen Redis blocks its callers for good.
_TIMEOUTS = {"socket_timeout": 3, "socket_connect_timeout": 3}


def queue_name(lane: Lane) -> str:
    return f"fdp-audit.{lane}"


def _is_redis_url(url: str) -> bool:
    try:
        parts = urlsplit(url)
        return (
            parts.scheme in ("redis", "rediss")
            and parts.port != 0
            and bool(re.fullmatch(r"/?\d*", parts.path))
        )
    except ValueError:  # Its text may quote the password.
        return False


def _broker_url(settings: ServiceSettings) -> str:
    url = settings.broker_url.get_secret_value() if settings.broker_url else ""
    if not url:
        raise SetupError(
            "Workers need FDP_BROKER_URL, such as redis://host:6379/0. "
            "Without a broker, `fdp-audit serve` runs the audits itself."
        )
    if not _is_redis_url(url):
        raise SetupError(
            "FDP_BROKER_URL must look like redis://:password@host:6379/0, "
            "with any / ? or # in the password written as %2F, %3F or %23."
        )
    if settings.database_url is None:
        raise SetupError("With FDP_BROKER_URL, set FDP_DATABASE_URL too: the API and its workers share it.")
    return url


def create_celery(settings: ServiceSettings) -> Celery:
    app = Celery("fdp-audit", broker=_broker_url(settings), set_as_current=False, fixups=[])
    app.conf.update(
        task_ignore_result=True,
        task_publish_retry=False,
        broker_connection_max_retries=None,
        # Leases do the work of acknowledgements, whose emulation crashes a worker when Redis restarts.
        broker_transport_options={**_TIMEOUTS, "ack_emulation": False},
    )
    return app


class Roster:
    """The live workers, kept in Redis by their heartbeats. Its methods raise `redis.RedisError`."""

    def __init__(self, settings: ServiceSettings) -> None:
        self.redis = redis.Redis.from_url(
            _broker_url(settings), retry=None, decode_responses=True, **_TIMEOUTS
        )

    def report(self, worker: str, slots: int) -> None:
        self.redis.zadd(_WORKERS, {f"{worker} {slots}": self.redis.time()[0]})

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
                raise UnavailableError(f"The broker cannot be reached: {error}") from None
            for _ in range(due - on_the_way):
                self.wake(lane)

    def workers(self) -> dict[str, int] | None:
        try:
            return self._roster.workers()
        except redis.RedisError:
            return None

    def _publish(self) -> None:
        while (lane := self._unsent.get()) is not None:
            try:
                self._celery.send_task(TASK, (lane,), queue=queue_name(lane), ignore_result=True)
            except Exception as error:
                logger.warning("broker unreachable; jobs wait in the database", extra={"cause": str(error)})
                # The rest would each wait for a time-out, and the sweeper makes them good anyway.
                while not self._unsent.empty():
                    if self._unsent.get() is None:
                        return
