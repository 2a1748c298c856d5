"""Stored audits, on both databases."""

import json
import math
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from fdp_engine.models.results import AuditResult, Curves, Pair, SampleCounts, Tally, Witness
from fdp_services.contract.ids import new_id
from fdp_services.contract.schemas import AuditFilter, parse_request
from fdp_services.errors import InvalidRequestError, NotFoundError, TooManyAuditsError
from fdp_services.jobs.leases import JobStore
from fdp_services.settings import ServiceSettings
from fdp_services.store.audits import AuditStore
from fdp_services.store.new_audit import NewAudit

RESULT = AuditResult(
    verdict="violation",
    summary="Refuted.",
    method="exact",
    gamma=0.05,
    seed=2**63 - 1,
    engine_version="0",
    samples=SampleCounts(d=1, d_prime=1),
    curves=Curves(alpha=[0, 1], estimate=[1, 0]),
)


@pytest.fixture
def store(database):
    settings = ServiceSettings(retry_seconds=0, max_unfinished_audits=30)
    jobs = JobStore(database, settings)
    audits = AuditStore(database, settings)

    def add(project="p", key=None, mechanism=None, **request):
        new = NewAudit(parse_request(request).echo().model_dump(), mechanism=mechanism)
        return audits.add(project, new_id(), new, idempotency_key=key).id

    return SimpleNamespace(jobs=jobs, audits=audits, add=add)


def at_once(function, times):
    with ThreadPoolExecutor(8) as pool:
        return [pool.submit(function) for _ in range(times)]


def test_a_finished_audit_cannot_be_cancelled(store):
    audit_id = store.add()
    store.jobs.succeed(store.jobs.take_lease("samples"), RESULT)
    assert not store.jobs.cancel("p", audit_id)
    assert store.audits.get("p", audit_id).status == "succeeded"


def test_text_and_numbers_that_postgres_refuses_are_kept_readable(store):
    first, second = store.add(), store.add()
    tally = Tally(hits=1, n=1)
    odd = {
        "witness": Witness.model_construct(event="output is '\0\ud800'", d=tally, d_prime=tally),
        "pair": Pair.model_construct(d={"\udfff\0": [math.nan]}, d_prime=-math.inf),
    }
    assert store.jobs.succeed(store.jobs.take_lease("samples"), RESULT.model_copy(update=odd))
    assert store.jobs.fail(store.jobs.take_lease("samples"), "mechanism_failed", "It said \0\ud800.")
    result = json.loads(store.audits.get("p", first).model_dump_json())["result"]
    assert result["witness"]["event"] == "output is '\0\\ud800'"
    assert result["pair"] == {"d": {"\\udfff\0": ["NaN"]}, "d_prime": "-Infinity"}
    assert store.audits.get("p", second).error.message == "It said \\u0000\\ud800."


def test_one_idempotency_key_makes_one_audit_a_project(store):
    (audit_id,) = {future.result() for future in at_once(lambda: store.add(key="k"), 16)}
    assert store.add("other", key="k") != audit_id
    with pytest.raises(InvalidRequestError, match="different request"):
        store.add(key="k", name="another")


def test_the_cap_holds_under_racing_submissions(store):
    first = store.add(key="k")
    errors = [future.exception() for future in at_once(store.add, 40)]
    assert errors.count(None) == 29
    assert {type(error) for error in errors if error} == {TooManyAuditsError}
    assert store.add(key="k") == first
    store.add("other")
    store.jobs.cancel("p", first)
    store.add()


def test_another_project_finds_nothing(store):
    audit_id = store.add(labels={"a": "b"})
    assert not store.jobs.cancel("other", audit_id)
    for action in (store.audits.get, store.audits.delete):
        with pytest.raises(NotFoundError):
            action("other", audit_id)
    assert store.audits.page("other", AuditFilter(label=["a:b"])).items == []
    assert store.audits.get("p", audit_id).status == "queued"


@pytest.mark.parametrize(
    ("wanted", "matches"),
    [
        ({}, range(12)),
        ({"name": "n%"}, []),
        ({"name": "n1"}, [1, 4, 7, 10]),
        ({"status": "queued"}, range(5, 12)),
        ({"verdict": "violation"}, range(5)),
        ({"label": ["half:a:0"]}, range(0, 12, 2)),
        ({"label": ["half:a:0", "third:1"]}, [4, 10]),
        ({"label": ["half:a:1"], "name": "n0", "status": "succeeded"}, [3]),
    ],
)
def test_pages_hold_each_match_once_newest_first(store, wanted, matches):
    ids = [store.add(name=f"n{i % 3}", labels={"half": f"a:{i % 2}", "third": str(i % 3)}) for i in range(12)]
    for _ in range(5):
        store.jobs.succeed(store.jobs.take_lease("samples"), RESULT)
    page = store.audits.page("p", AuditFilter(**wanted, limit=2))
    seen = list(page.items)
    while page.next_cursor:
        store.add()
        page = store.audits.page("p", AuditFilter(**wanted, limit=2, cursor=page.next_cursor))
        seen += page.items
    assert [audit.id for audit in seen] == [ids[i] for i in reversed(matches)]
