"""Production mode: a Celery worker whose one task is to claim and run a lane's next job."""

import contextlib
import functools
import logging
import math
import multiprocessing
import time
from importlib import import_module
from typing import Any

import redis
from celery import signals
from celery.worker import state
from kombu.utils.scheduling import round_robin_cycle

from fdp_services.jobs.broker import TASK, Roster, create_celery, queue_name
from fdp_services.jobs.leases import worker_name
from fdp_services.jobs.queue import LANES, Lane
from fdp_services.settings import ServiceSettings
from fdp_services.store.database import Database
from fdp_worker.runner import Runner

logger = logging.getLogger(__name__)


def run_worker(settings: ServiceSettings) -> int:
    """Works until a signal ends it, and returns the exit status."""
    app = create_celery(settings)
    database = Database(settings)
    database.require_current_schema()
    # The children must not inherit its connections.
    database.engine.dispose()
    import_module("fdp_worker.preload")

    hand_back_at = multiprocessing.RawValue("d", math.inf)
    runner = functools.cache(lambda: Runner(settings, lambda: hand_back_at.value))

    @app.task(name=TASK)
    def run_next(lane: Lane) -> None:
        if hand_back_at.value == math.inf:
            runner().run_next(lane)

    def drain(**_: Any) -> None:
        hand_back_at.value = min(hand_back_at.value, time.monotonic() + settings.drain_seconds)

    def report(**_: Any) -> None:
        with contextlib.suppress(redis.RedisError):
            roster.report(worker_name(), settings.workers)

    def announce(**_: Any) -> None:
        report()
        logger.info("worker ready", extra={"worker": worker_name(), "slots": settings.workers})

    roster = Roster(settings)
    signals.worker_shutting_down.connect(drain)
    signals.heartbeat_sent.connect(report)
    signals.worker_ready.connect(announce)
    # Any receiver at all keeps Celery from replacing our log handlers.
    signals.setup_logging.connect(lambda **_: None, weak=False)

    app.conf.update(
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
        without_gossip=True,
        without_mingle=True,
        quiet=True,
    )
    worker.start()
    return int(worker.exitcode or 0)


class _LaneCycle(round_robin_cycle):
    """Takes the queues in turn, but leaves the mechanisms' alone while their slots are full."""

    def __init__(self, mechanism_slots: int) -> None:
        super().__init__()
        self._mechanism_slots = mechanism_slots

    def consume(self, n: int) -> list[str]:
        running = sum("mechanisms" in request.args for request in list(state.reserved_requests))
        full = running >= self._mechanism_slots
        return [name for name in super().consume(n) if not (full and name == queue_name("mechanisms"))]
