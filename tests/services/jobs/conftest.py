import json

import pytest
from sqlalchemy import select, update

from fdp_services.contract.ids import new_id
from fdp_services.contract.schemas import parse_request
from fdp_services.jobs.leases import JobStore
from fdp_services.settings import ServiceSettings
from fdp_services.store import tables
from fdp_services.store.audits import AuditStore
from fdp_services.store.new_audit import NewAudit


class Store:
    """Jobs in a real database, with a clock that tests move instead of waiting."""

    def __init__(self, database):
        self.database = database
        self.settings = ServiceSettings(retry_seconds=0, lease_seconds=1000, workers=1)
        self.jobs = JobStore(database, self.settings)
        self.audits = AuditStore(database, self.settings)

    def add(self, project="p", mechanism=None, webhook=None):
        secrets = {"mechanism": mechanism, "webhook": webhook and json.dumps(webhook)}
        new = NewAudit(parse_request({}).echo().model_dump(), **secrets)
        return self.audits.add(project, new_id(), new, allow_loopback=True).id

    def get(self, audit_id):
        return self.audits.get("p", audit_id)

    def let_pass(self, seconds):
        with self.database.connect() as connection:
            for table in (tables.audits, tables.deliveries):
                connection.execute(update(table).values(due_at=table.c.due_at - seconds))

    def expire_leases(self):
        self.let_pass(self.settings.lease_seconds + 1)
        self.jobs.recover_expired()

    def dump(self):
        with self.database.connect() as connection:
            return str(
                [connection.execute(select(table)).all() for table in (tables.audits, tables.deliveries)]
            )


@pytest.fixture
def store(database):
    return Store(database)
