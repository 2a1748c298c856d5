"""Webhooks that survive restarts: the table holds each one until it is delivered or given up."""

import json
import logging
import threading
from typing import Any

from sqlalchemy import Row, select, update

from fdp_services.contract.documents import plain_text
from fdp_services.errors import NotFoundError
from fdp_services.logs import cause_of
from fdp_services.outbound.webhooks import Attempt, Webhook, deliver
from fdp_services.settings import ServiceSettings
from fdp_services.store.audits import AuditStore
from fdp_services.store.database import OUTAGES, Database, Now
from fdp_services.store.tables import audits, deliveries

logger = logging.getLogger(__name__)

_LONGEST_PAUSE = 6 * 3600
_TIMEOUT = 15.0
_AT_ONCE = 16
_DUE = (deliveries.c.status == "pending") & (deliveries.c.due_at <= Now())


class WebhookSender:
    """Delivery is at least once: a crash after sending repeats the message, with the same `webhook-id`."""

    def __init__(self, database: Database, store: AuditStore, settings: ServiceSettings) -> None:
        self._database = database
        self._store = store
        self._settings = settings
        self._room = threading.Semaphore(_AT_ONCE)

    def send_due(self) -> None:
        """Starts an attempt for each finished audit whose webhook is due."""
        due = (
            select(*deliveries.c["audit_id", "attempts", "webhook"], *audits.c["project", "allow_loopback"])
            .join(audits)
            .where(_DUE, audits.c.finished_at.is_not(None))
            .order_by(deliveries.c.due_at)
        )
        with self._database.connect() as connection:
            rows = connection.execute(due.limit(20 * _AT_ONCE)).all()
        for row in rows:
            self._room.acquire()
            threading.Thread(target=self._send, args=(row,), name="webhook", daemon=True).start()

    def _send(self, row: Row[*tuple[Any, ...]]) -> None:
        try:
            # The lease keeps other processes off it, and brings it back if this one dies.
            lease = Now() + _TIMEOUT + self._settings.lease_seconds
            if self._update(row.audit_id, row.attempts, attempts=row.attempts + 1, due_at=lease):
                self._record(row.audit_id, row.attempts + 1, self._attempt(row))
        except NotFoundError:
            pass
        except OUTAGES as error:
            fields = {"audit_id": row.audit_id, "cause": cause_of(error)}
            logger.warning("webhook interrupted; it will be tried again", extra=fields)
        finally:
            self._room.release()

    def _attempt(self, row: Row[*tuple[Any, ...]]) -> Attempt:
        audit = self._store.get(row.project, row.audit_id)
        data = audit.model_dump(mode="json", exclude={"result": {"curves"}})
        payload = {"type": f"audit.{audit.status}", "timestamp": data["finished_at"], "data": data}
        policy = self._settings.address_policy(allow_loopback=row.allow_loopback)
        webhook = Webhook.model_validate(json.loads(row.webhook))
        try:
            return deliver(webhook, f"msg_{audit.id}", payload, policy, timeout=_TIMEOUT)
        except Exception as error:
            # It must count as an attempt, or the secret would never be erased. Its text may quote the URL.
            return Attempt(
                delivered=False, retryable=True, error=f"Sending failed with {type(error).__name__}."
            )

    def _record(self, audit_id: str, number: int, attempt: Attempt) -> None:
        error = attempt.error and plain_text(attempt.error)
        if attempt.delivered or not attempt.retryable or number >= self._settings.webhook_attempts:
            status = "delivered" if attempt.delivered else "failed"
            self._update(audit_id, number, status=status, error=error, webhook=None)
        else:
            status = "pending"
            pause = self._settings.webhook_retry_seconds * 3 ** min(number - 1, 30)
            pause = min(max(pause, attempt.retry_after or 0), _LONGEST_PAUSE)
            self._update(audit_id, number, error=error, due_at=Now() + pause)
        fields = {"audit_id": audit_id, "attempt": number, "status": status, "cause": error}
        logger.info("webhook attempted", extra=fields)

    def _update(self, audit_id: str, attempts_so_far: int, **values: Any) -> bool:
        unchanged = (deliveries.c.attempts == attempts_so_far) & (deliveries.c.status == "pending")
        change = update(deliveries).where(deliveries.c.audit_id == audit_id, unchanged).values(values)
        with self._database.connect() as connection:
            return connection.execute(change).rowcount == 1
