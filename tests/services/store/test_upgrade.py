"""What migration 0002 derives from a released database."""

import pytest
from sqlalchemy import update

from fdp_services.contract.mechanisms import MechanismFilter
from fdp_services.errors import InvalidRequestError
from fdp_services.settings import ServiceSettings
from fdp_services.store import tables
from fdp_services.store.audits import Caller
from fdp_services.store.database import Database
from fdp_services.submissions import Submission
from tests.jobs import inline
from tests.released.test_stored_data import ARCHIVES, restore
from tests.services.test_service import idle_service


@pytest.fixture(params=ARCHIVES)
def upgraded(request, tmp_path):
    """A service on the released data, and that data's first audit."""
    facts, settings = restore(request.param, tmp_path, "http://127.0.0.1:1/", request)
    database = Database(ServiceSettings(**settings))
    assert database.migrate()
    database.engine.dispose()
    service = idle_service(settings.pop("data_dir"), **settings)
    yield service, facts["finished"][0]
    service.database.engine.dispose()


def test_released_audits_are_listed_as_mechanisms_under_their_labels(upgraded):
    service, first = upgraded
    for label, names in (([], ["live", "μ nightly"]), (["branch:main"], ["μ nightly"]), (["branch:x"], [])):
        items = service.mechanisms.page("first", MechanismFilter(label=label)).items
        assert [(item.name, item.state, item.latest.status) for item in items] == [
            (name, "violation", "queued") for name in names
        ]
        assert not items or items[-1].first_failing == first["id"]


def test_a_retry_after_the_upgrade_gets_the_audit_from_before_it(upgraded, tmp_path):
    service, first = upgraded
    with service.database.connect() as connection:
        keyed = update(tables.audits).where(tables.audits.c.id == first["id"]).values(idempotency_key="k")
        connection.execute(keyed)
    request = inline(name=first["name"], labels=first["labels"])
    assert service.submit(Caller("first"), Submission(tmp_path, request), "k").id == first["id"]
    for other in (request | {"gamma": 0.01}, inline(299, name=first["name"], labels=first["labels"])):
        with pytest.raises(InvalidRequestError, match="different request"):
            service.submit(Caller("first"), Submission(tmp_path, other), "k")
