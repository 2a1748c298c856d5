"""A job finishes exactly once, on both databases."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import event, update

from fdp_services.contract.schemas import Progress
from fdp_services.jobs import leases
from fdp_services.jobs.leases import JobStore
from fdp_services.settings import ServiceSettings
from fdp_services.store import tables, tallies
from fdp_services.store.tables import LANES
from tests.audits import in_state

HALFWAY = Progress(stage="counting", fraction=0.5)


@pytest.fixture(scope="module")
def result():
    return in_state("violation").result


@pytest.fixture
def lease_as(store, monkeypatch):
    def take(worker):
        monkeypatch.setattr(leases, "worker_name", lambda: worker)
        return store.jobs.take_lease(*LANES)

    return take


def assert_powerless(store, job, result):
    before = store.dump()
    assert not store.jobs.beat(job, HALFWAY)
    assert not store.jobs.fail(job, "late", "Too late.")
    assert not store.jobs.hand_back(job)
    assert not store.jobs.succeed(job, result)
    store.jobs.retry(job, "late", "Too late.")
    assert store.dump() == before


def test_jobs_are_taken_oldest_first_within_their_lanes(store):
    first, mechanism, last = store.add(), store.add(mechanism="{}"), store.add()
    assert store.jobs.backlog() == {"samples": 2, "mechanisms": 1}
    assert [store.jobs.take_lease("samples").id, store.jobs.take_lease("samples").id] == [first, last]
    assert store.jobs.take_lease("samples") is None
    assert store.jobs.take_lease(*LANES).id == mechanism


def test_racing_workers_take_each_job_once(store):
    ids = [store.add() for _ in range(20)]
    with ThreadPoolExecutor(8) as pool:
        jobs = list(pool.map(lambda _: store.jobs.take_lease("samples"), range(20)))
    assert sorted(job.id for job in jobs) == ids


@pytest.mark.parametrize("rival", ["takes it", "takes it and hands it back", "cancels it"])
def test_a_job_that_changes_between_being_seen_and_being_taken_is_not_taken_as_seen(
    store, monkeypatch, rival
):
    first, second = store.add(), store.add()
    take, other = store.jobs._take, JobStore(store.database, store.settings)

    def take_too_late(*arguments):
        monkeypatch.setattr(store.jobs, "_take", take)
        if rival == "cancels it":
            other.cancel("p", first)
        elif (job := other.take_lease("samples")) and rival.endswith("back"):
            other.hand_back(job, -1)
        return take(*arguments)

    monkeypatch.setattr(store.jobs, "_take", take_too_late)
    job = store.jobs.take_lease("samples")
    assert (job.id, job.attempt) == ((first, 2) if rival.endswith("back") else (second, 1))
    assert store.get(job.id).attempts == job.attempt


def test_a_job_is_held_for_a_lease_and_no_longer(store):
    audit_id = store.add()
    store.jobs.take_lease("samples")
    for seconds, status in ((700, "running"), (400, "queued")):
        store.let_pass(seconds)
        store.jobs.recover_expired()
        assert store.get(audit_id).status == status


def test_each_heartbeat_extends_the_lease_and_stores_the_progress(store):
    audit_id = store.add()
    job = store.jobs.take_lease("samples")
    progress = Progress(
        stage="sampling", fraction=0.25, runs=50, planned_runs=200, evidence=3, seconds_left=9
    )
    for _ in range(3):
        store.let_pass(700)
        store.jobs.recover_expired()
        assert store.jobs.beat(job, progress)
    audit = store.get(audit_id)
    assert (audit.status, audit.attempts, audit.progress) == ("running", 1, progress)

    store.expire_leases()
    store.jobs.take_lease("samples")
    assert store.get(audit_id).progress == Progress(stage="starting", fraction=0)


def test_only_the_jobs_of_a_dead_worker_are_requeued(store, lease_as):
    ids = [store.add() for _ in range(3)]
    for worker in ("host:1", "host:12", "other:1"):
        lease_as(worker)
    store.jobs.recover_from("host:1", "It was killed.")
    assert [store.get(audit_id).status for audit_id in ids] == ["queued", "running", "running"]


def test_only_expired_leases_are_requeued(store):
    silent, alive, waiting = store.add(), store.add(), store.add()
    _, job = store.jobs.take_lease("samples"), store.jobs.take_lease("samples")
    for _ in range(store.settings.max_attempts):
        store.let_pass(700)
        store.jobs.beat(job, HALFWAY)
        store.jobs.recover_expired()
    assert [store.get(each).status for each in (silent, alive, waiting)] == ["queued", "running", "queued"]


def test_a_worker_given_up_for_dead_can_write_nothing(store, result):
    audit_id = store.add()
    dead = store.jobs.take_lease("samples")
    store.expire_leases()
    assert_powerless(store, dead, result)
    successor = store.jobs.take_lease("samples")
    assert_powerless(store, dead, result)
    assert store.jobs.succeed(successor, result)
    assert_powerless(store, successor, result)
    audit = store.get(audit_id)
    assert (audit.result, audit.attempts) == (result, 2)
    with store.database.connect() as connection:
        assert tallies.read(connection)["verdict"] == {"violation": (1, 0)}


def test_a_lease_that_the_database_forgot_does_not_share_the_job_with_the_next(store, lease_as, result):
    store.add()
    forgotten = lease_as("host:1")
    with store.database.connect() as connection:
        connection.execute(update(tables.audits).values(status="queued", attempt=0, worker=None, due_at=0))
    successor = lease_as("host:2")
    assert successor.attempt == forgotten.attempt
    assert_powerless(store, forgotten, result)
    assert store.jobs.succeed(successor, result)


def test_a_heartbeat_just_before_the_sweeper_writes_saves_the_job(store, monkeypatch):
    audit_id = store.add()
    job, other, write = (
        store.jobs.take_lease("samples"),
        JobStore(store.database, store.settings),
        store.jobs._update,
    )
    monkeypatch.setattr(store.jobs, "_update", lambda *a, **k: other.beat(job, HALFWAY) and write(*a, **k))
    store.expire_leases()
    assert store.get(audit_id).status == "running"


def test_crashes_use_up_attempts_and_hand_backs_do_not(store):
    audit_id = store.add()
    for _ in range(5):
        assert store.jobs.hand_back(store.jobs.take_lease("samples"))
    started_at = store.get(audit_id).started_at
    for _ in range(3):
        assert store.jobs.take_lease("samples")
        store.expire_leases()
    audit = store.get(audit_id)
    assert (audit.error.code, audit.attempts, audit.started_at) == ("worker_lost", 8, started_at)


def test_the_pause_before_a_retry_doubles(store):
    store.add()
    patient = JobStore(store.database, ServiceSettings(retry_seconds=30, workers=1))
    job = patient.take_lease("samples")
    for pause in (30, 60):
        patient.retry(job, "internal_error", "It crashed.")
        store.let_pass(pause - 20)
        assert (patient.take_lease("samples"), patient.backlog()) == (None, {})
        assert patient.unfinished() == {("queued", "samples"): 1}
        store.let_pass(21)
        job = patient.take_lease("samples")
        assert job


def test_cancelling_stops_the_worker_and_erases_credentials(store, result):
    audit_id = store.add(mechanism=json.dumps({"headers": {"Authorization": "hunter2"}}))
    bystander = store.add()
    job = store.jobs.take_lease("mechanisms")
    assert not store.jobs.cancel("another project", audit_id)
    assert [store.jobs.cancel("p", audit_id) for _ in range(2)] == [True, False]
    assert_powerless(store, job, result)
    assert "hunter2" not in store.dump()
    assert store.get(bystander).status == "queued"


def test_a_cancelled_job_is_never_started_and_a_finished_one_never_cancelled(store, result):
    cancelled, done = store.add(), store.add()
    assert store.jobs.cancel("p", cancelled)
    assert store.jobs.succeed(store.jobs.take_lease("samples"), result)
    assert not store.jobs.cancel("p", done)
    assert [store.get(each).status for each in (cancelled, done)] == ["cancelled", "succeeded"]


def test_a_job_needs_nothing_that_old_sqlite_lacks(store, result):
    statements = []

    def note(_connection, _cursor, statement, *_):
        statements.append(statement)

    event.listen(store.database.engine, "before_cursor_execute", note)
    try:
        store.add()
        store.jobs.check()
        assert store.jobs.succeed(store.jobs.take_lease("samples"), result)
    finally:
        event.remove(store.database.engine, "before_cursor_execute", note)
    assert sum(statement.startswith("UPDATE audits") for statement in statements) == 3
    assert [statement for statement in statements if "RETURNING" in statement] == []


def test_writes_after_taking_a_lease_wait_for_the_disk_again(store):
    store.add()
    store.jobs.take_lease("samples")
    setting = "SHOW synchronous_commit" if store.database.is_postgres else "PRAGMA synchronous"
    with store.database.connect() as connection:
        assert connection.exec_driver_sql(setting).scalar() in ("on", 2)
