"""Audits, jobs and keys, on both databases."""

import json
import math
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
from sqlalchemy import select, update

from fdp_engine.models.results import AuditResult, Curves, Pair, SampleCounts, Tally, Witness
from fdp_services.contract.ids import new_id
from fdp_services.contract.schemas import AuditFilter, parse_request
from fdp_services.errors import InvalidRequestError, NotFoundError, TooManyAuditsError
from fdp_services.jobs.leases import JobStore
from fdp_services.jobs.queue import LANES
from fdp_services.settings import ServiceSettings
from fdp_services.store import tables, tallies
from fdp_services.store.audits import AuditStore
from fdp_services.store.keys import KeyStore
from fdp_services.store.submissions import NewAudit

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

    def expire_leases():
        with database.connect() as connection:
            connection.execute(update(tables.audits).values(due_at=0))
        jobs.recover_expired()

    return SimpleNamespace(jobs=jobs, audits=audits, add=add, expire_leases=expire_leases)


def at_once(function, times):
    with ThreadPoolExecutor(8) as pool:
        return [pool.submit(function) for _ in range(times)]


def test_jobs_are_claimed_oldest_first_within_their_lanes(store):
    first, mechanism, last = store.add(), store.add(mechanism="{}"), store.add()
    assert store.jobs.backlog() == {"samples": 2, "mechanisms": 1}
    assert [store.jobs.claim("samples").id, store.jobs.claim("samples").id] == [first, last]
    assert store.jobs.claim("samples") is None
    assert store.jobs.claim(*LANES).id == mechanism


def test_racing_workers_claim_each_job_once(store):
    ids = [store.add() for _ in range(20)]
    claims = [future.result() for future in at_once(lambda: store.jobs.claim("samples"), 40)]
    assert sorted(job.id for job in claims if job) == ids


def test_a_worker_given_up_for_dead_can_write_nothing(store, database):
    audit_id = store.add()
    dead = store.jobs.claim("samples")
    store.expire_leases()
    assert not store.jobs.succeed(dead, RESULT)
    successor = store.jobs.claim("samples")
    assert not store.jobs.beat(dead, "late", 0.5)
    assert not store.jobs.fail(dead, "late", "Too late.")
    assert not store.jobs.hand_back(dead)
    assert [store.jobs.succeed(successor, RESULT) for _ in range(2)] == [True, False]
    audit = store.audits.get("p", audit_id)
    assert (audit.result, audit.attempts) == (RESULT, 2)
    with database.connect() as connection:
        assert tallies.read(connection)["verdict"] == {"violation": (1, 0)}


def test_a_live_lease_is_left_alone(store):
    audit_id = store.add()
    assert store.jobs.beat(store.jobs.claim("samples"), "counting", 0.5)
    store.jobs.recover_expired()
    audit = store.audits.get("p", audit_id)
    assert (audit.status, audit.progress.stage, audit.progress.fraction) == ("running", "counting", 0.5)


def test_crashes_use_up_attempts_and_hand_backs_do_not(store):
    audit_id = store.add()
    for _ in range(5):
        assert store.jobs.hand_back(store.jobs.claim("samples"))
    for _ in range(3):
        assert store.jobs.claim("samples")
        store.expire_leases()
    assert store.audits.get("p", audit_id).error.code == "worker_lost"


def test_a_retry_waits(store, database):
    store.add()
    patient = JobStore(database, ServiceSettings(retry_seconds=60))
    patient.retry(patient.claim("samples"), "internal_error", "It crashed.")
    assert (patient.claim("samples"), patient.backlog()) == (None, {})
    assert patient.unfinished() == {("queued", "samples"): 1}


def test_cancelling_stops_the_worker_and_erases_credentials(store, database):
    audit_id = store.add(mechanism=json.dumps({"headers": {"Authorization": "secret"}}))
    job = store.jobs.claim("mechanisms")
    assert [store.jobs.cancel("p", audit_id) for _ in range(2)] == [True, False]
    assert not store.jobs.beat(job, "sampling", 0.1)
    with database.connect() as connection:
        assert "secret" not in str(connection.execute(select(tables.audits)).all())


def test_a_finished_audit_cannot_be_cancelled(store):
    audit_id = store.add()
    store.jobs.succeed(store.jobs.claim("samples"), RESULT)
    assert not store.jobs.cancel("p", audit_id)
    assert store.audits.get("p", audit_id).status == "succeeded"


def test_text_and_numbers_that_postgres_refuses_are_kept_readable(store):
    first, second = store.add(), store.add()
    tally = Tally(hits=1, n=1)
    odd = {
        "witness": Witness.model_construct(event="output is '\0\ud800'", d=tally, d_prime=tally),
        "pair": Pair.model_construct(d={"\udfff\0": [math.nan]}, d_prime=-math.inf),
    }
    assert store.jobs.succeed(store.jobs.claim("samples"), RESULT.model_copy(update=odd))
    assert store.jobs.fail(store.jobs.claim("samples"), "mechanism_failed", "It said \0\ud800.")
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
        store.jobs.succeed(store.jobs.claim("samples"), RESULT)
    page = store.audits.page("p", AuditFilter(**wanted, limit=2))
    seen = list(page.items)
    while page.next_cursor:
        store.add()
        page = store.audits.page("p", AuditFilter(**wanted, limit=2, cursor=page.next_cursor))
        seen += page.items
    assert [audit.id for audit in seen] == [ids[i] for i in reversed(matches)]


def test_keys_are_stored_hashed_and_revocation_ends_their_sessions(database):
    keys = KeyStore(database)
    assert not keys.required()
    key = keys.create("team", "ci")
    token = keys.open_session(key, 60)
    assert keys.project_of_key(key) == keys.project_of_session(token) == "team"
    assert keys.project_of_key(token) is keys.project_of_session(key) is keys.open_session(token, 60) is None
    assert keys.project_of_session(keys.open_session(key, -1)) is None
    with database.connect() as connection:
        stored = str(
            [connection.execute(select(table)).all() for table in (tables.api_keys, tables.sessions)]
        )
    assert key[-32:] not in stored
    assert token not in stored

    assert keys.revoke(keys.records()[0].id)
    assert keys.project_of_key(key) is keys.project_of_session(token) is None
    assert KeyStore(database).required()
