"""Production mode: a Celery worker whose one task is to take and run a lane's next job."""

import contextlib
import functools
import logging
import math
import time
from importlib import import_module
from typing import Any

import redis
from celery import signals
from celery.worker import state
from kombu.utils.scheduling import round_robin_cycle

from fdp_services.jobs.broker import Roster, create_celery, queue_name
from fdp_services.jobs.leases import worker_name
from fdp_services.outbound.trust import check_trust
from fdp_services.settings import ServiceSettings
from fdp_services.store.database import Database
from fdp_services.store.storage import SampleStorage
from fdp_services.store.tables import LANES
from fdp_worker import celery_child

logger = logging.getLogger(__name__)


def run_worker(settings: ServiceSettings) -> int:
    """Works until a signal ends it, and returns the exit status."""
    app = create_celery(settings)
    _check_setup(settings)
    import_module("fdp_worker.preload")
    shared = celery_child.WorkerState(settings)
    lifecycle = _Lifecycle(shared)
    signals.worker_ready.connect(lifecycle.on_ready)
    signals.heartbeat_sent.connect(lifecycle.report)
    signals.worker_shutting_down.connect(lifecycle.on_signal)

    app.conf.update(
        imports=[celery_child.__name__],
        fdp_worker_state=shared,
        worker_disable_prefetch=True,
        worker_enable_remote_control=False,
        worker_redirect_stdouts=False,
        worker_proc_alive_timeout=60,
        worker_cancel_long_running_tasks_on_connection_loss=False,
        worker_enable_prefetch_count_reduction=False,
    )
    app.conf.broker_transport_options.update(
        queue_order_strategy=functools.partial(_LaneCycle, settings.mechanism_slots),
        # How soon a freed slot listens for mechanism jobs again.
        polling_interval=0.25,
    )
    worker = app.Worker(
        hostname=worker_name().replace(":", "-"),
        queues=[queue_name(lane) for lane in LANES],
        pool_cls="prefork",
        concurrency=settings.workers,
        heartbeat_interval=1,
        without_gossip=True,
        without_mingle=True,
        quiet=True,
    )
    worker.start()
    lifecycle.report()
    # Celery counts Ctrl-C as a failure, though the worker stops as it does on SIGTERM.
    return 0 if lifecycle.stopped_gently else int(worker.exitcode or 0)


def _check_setup(settings: ServiceSettings) -> None:
    """Raises `SetupError` now for what would otherwise fail in every child."""
    check_trust()
    database = Database(settings)
    database.require_current_schema()
    # Forked children must inherit no connection and no thread, so the storage is opened but not called.
    database.engine.dispose()
    SampleStorage(settings)
    Roster(settings).check_setup()


class _Lifecycle:
    """Keeps the worker on the roster for as long as it could run a job."""

    def __init__(self, shared: celery_child.WorkerState) -> None:
        self.stopped_gently = False
        self._shared = shared
        self._roster = Roster(shared.settings)
        self._consuming = self._announced = False

    def on_ready(self, **_: Any) -> None:
        self._consuming = True
        self.report()

    def on_signal(self, how: str, **_: Any) -> None:
        self.stopped_gently = how == "Warm"
        deadline = self._shared.hand_back_at
        deadline.value = min(deadline.value, time.monotonic() + self._shared.settings.drain_seconds)

    def report(self, **_: Any) -> None:
        shared = self._shared
        if not self._consuming or shared.checked_at.value == -math.inf:
            return
        healthy, slots = bool(shared.healthy.value) and not shared.stopping, shared.settings.workers
        # Celery itself logs that the broker is down.
        with contextlib.suppress(redis.RedisError):
            (self._roster.report if healthy else self._roster.withdraw)(worker_name(), slots)
        if not self._announced:
            self._announced = True
            logger.info("worker ready", extra={"worker": worker_name(), "slots": slots, "healthy": healthy})


class _LaneCycle(round_robin_cycle):
    """Takes the queues in turn, but leaves the mechanisms' alone while their slots are full."""

    def __init__(self, mechanism_slots: int) -> None:
        super().__init__()
        self._mechanism_slots = mechanism_slots

    def consume(self, n: int) -> list[str]:
        running = sum("mechanisms" in request.args for request in list(state.reserved_requests))
        full = running >= self._mechanism_slots
        return [name for name in super().consume(n) if not (full and name == queue_name("mechanisms"))]
