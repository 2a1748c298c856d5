"""Prompt notice that an audit has finished, so that waiting requests need not poll quickly."""

import logging
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from fdp_services.jobs.leases import FINISHED_CHANNEL
from fdp_services.logs import OutageLog, cause_of
from fdp_services.store.database import Database

logger = logging.getLogger(__name__)


class Changes:
    """A notice can be lost, so watchers also look now and then by themselves."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._watchers: dict[str | None, list[Callable[[str], object]]] = defaultdict(list)
        self.closed = False
        """Set when the server is about to stop, and requests should wait no longer."""

    @contextmanager
    def watch(self, audit_id: str | None, callback: Callable[[str], object]) -> Iterator[None]:
        """Calls back with its id, from any thread, when this audit ends; with None, when any does."""
        with self._lock:
            self._watchers[audit_id].append(callback)
        try:
            yield
        finally:
            with self._lock:
                self._watchers[audit_id].remove(callback)
                if not self._watchers[audit_id]:
                    del self._watchers[audit_id]

    def notify(self, audit_id: str) -> None:
        with self._lock:
            callbacks = [*self._watchers.get(audit_id, ()), *self._watchers.get(None, ())]
        for callback in callbacks:
            callback(audit_id)

    def relay_from_postgres(self, database: Database, stop: threading.Event) -> None:
        """Passes on the notices of every process that shares the database, until `stop`."""
        log = OutageLog(logger, "listening for finished audits")
        while not stop.is_set():
            try:
                with database.connect() as connection:
                    connection.exec_driver_sql(f"LISTEN {FINISHED_CHANNEL}")
                    log.succeeded()
                    driver = connection.connection.driver_connection
                    assert driver is not None
                    try:
                        while not stop.is_set():
                            for notice in driver.notifies(timeout=1):
                                self.notify(notice.payload)
                    finally:
                        connection.invalidate()
            except Exception as error:
                log.failed(cause_of(error))
                stop.wait(1)
