"""What runs in a Celery worker's child processes: the one task, and the check that it could succeed.

Linux forks the children and macOS starts them afresh, so they may inherit nothing. They import this module
by name, and find the rest in the application's configuration.
"""

import logging
import math
import threading
import time
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

from billiard.sharedctypes import RawValue
from celery import current_app, shared_task, signals

from fdp_services.jobs.broker import TASK
from fdp_services.logs import OutageLog, cause_of, configure_logs
from fdp_services.settings import ServiceSettings
from fdp_services.store.tables import Lane
from fdp_worker.runner import Runner

logger = logging.getLogger(__name__)

# How soon an outage shows in `worker --check`, against a query and a request to the storage each time.
_CHECK_SECONDS = 5.0


@dataclass(frozen=True)
class WorkerState:
    """The settings, and values in memory that a worker shares with its children. Times are monotonic."""

    settings: ServiceSettings
    hand_back_at: Any = field(default_factory=lambda: RawValue("d", math.inf))
    """Infinity until the worker is told to stop."""
    checked_at: Any = field(default_factory=lambda: RawValue("d", -math.inf))
    """Minus infinity until a child has started and made a check."""
    healthy: Any = field(default_factory=lambda: RawValue("b", False))

    @property
    def stopping(self) -> bool:
        return bool(self.hand_back_at.value < math.inf)


_state: WorkerState
_runner: Runner


@shared_task(name=TASK)
def run_next(lane: Lane) -> None:
    if not _state.stopping:
        _runner.run_next(lane)


@signals.setup_logging.connect
def _keep_our_log_handlers(**_: Any) -> None:
    """Any receiver at all keeps Celery from replacing them."""


@signals.worker_process_init.connect
def _start_child(**_: Any) -> None:
    global _state, _runner
    _state = current_app.conf.fdp_worker_state
    configure_logs(_state.settings)
    import_module("fdp_worker.preload")
    try:
        _runner = Runner(_state.settings, lambda: _state.hand_back_at.value)
    except Exception:
        _state.healthy.value = False
        raise
    threading.Thread(target=_check_health, name="health", daemon=True).start()


def _check_health() -> None:
    """One child's check serves for all."""
    log = OutageLog(logger, "the worker's health check")
    while True:
        if time.monotonic() - _state.checked_at.value >= _CHECK_SECONDS:
            try:
                if TASK not in current_app.tasks:
                    raise LookupError(f"The task {TASK} is not registered in this process.")
                _runner.check_database()
                _runner.check_storage()
            except Exception as error:
                log.failed(cause_of(error))
                _state.healthy.value = False
            else:
                log.succeeded()
                _state.healthy.value = True
            _state.checked_at.value = time.monotonic()
        time.sleep(1)
