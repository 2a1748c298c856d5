"""The periodic work that mends what crashes leave behind. Every API process may do it at once."""

import contextlib
import logging
import shutil
import threading
import time
from collections.abc import Callable

from fdp_services.errors import ServiceError
from fdp_services.settings import ServiceSettings
from fdp_services.store.audits import AuditStore
from fdp_services.store.database import OUTAGES
from fdp_services.store.storage import SampleStorage

logger = logging.getLogger(__name__)


def repeat(
    step: Callable[[], None], seconds: float, stop: threading.Event, sooner: threading.Event | None = None
) -> None:
    """Takes the step until `stop`, through any failure, and logs an outage once. `sooner` ends a pause."""
    failing = False
    while not stop.is_set():
        try:
            step()
            failing = False
        except (ServiceError, *OUTAGES) as error:
            if not failing:
                cause = str(error).splitlines()[0]
                logger.warning("background work paused", extra={"step": step.__name__, "cause": cause})
            failing = True
        except Exception:
            logger.exception("background work failed", extra={"step": step.__name__})
        if (sooner or stop).wait(seconds) and sooner:
            # One step serves a burst of reasons.
            stop.wait(0.1)
            sooner.clear()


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
