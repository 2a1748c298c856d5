"""No job is lost or finished twice on Postgres, Redis and Celery, whichever of them fails."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import psycopg
import pytest

from tests.backends import Postgres, Redis, production_server
from tests.jobs import finished, get, inline, pid_of, running, submit
from tests.servers import Worker, wait_until

QUICK = {"sweep_seconds": 0.1, "retry_seconds": 0.05, "lease_seconds": 3, "drain_seconds": 0.2}
QUICK |= {"database_seconds": 3}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("production")
    with (
        Postgres() as postgres,
        Redis(folder) as redis,
        production_server(folder, postgres.url, redis.url, workers=2, **QUICK) as api,
        Worker(api) as worker,
    ):
        yield SimpleNamespace(postgres=postgres, redis=redis, api=api, worker=worker, client=api.client)


def start_held(site, held):
    audit_id = submit(site.client, held.request())
    running(site.client, audit_id)
    return audit_id


def assert_succeeds_once(site, audit_id):
    audit = finished(site.client, audit_id)
    assert audit["result"]["verdict"] == "violation"
    assert len(wait_until(lambda: site.worker.events("audit finished", audit_id=audit_id))) == 1
    return audit


def test_kill_of_a_pool_child(site, held):
    audit_id = start_held(site, held)
    os.kill(pid_of(site.worker, audit_id), signal.SIGKILL)
    held.release.set()
    assert assert_succeeds_once(site, audit_id)["attempts"] == 2


def test_kill_of_the_worker(site, held):
    audit_id = start_held(site, held)
    site.worker.kill()
    waiting = submit(site.client, inline())
    held.release.set()
    site.worker.start()
    assert assert_succeeds_once(site, audit_id)["attempts"] == 2
    assert assert_succeeds_once(site, waiting)["attempts"] == 1


def test_kill_of_the_api(site, held):
    audit_id, waiting = start_held(site, held), submit(site.client, held.request())
    site.api.kill()
    held.release.set()
    site.api.start()
    assert assert_succeeds_once(site, audit_id)["attempts"] == 1
    assert_succeeds_once(site, waiting)


def test_a_worker_frozen_past_its_lease_cannot_overwrite_its_successor(site, held):
    audit_id = start_held(site, held)
    site.worker.signal_all(signal.SIGSTOP)
    held.release.set()
    try:
        with Worker(site.api, "successor"):
            audit = finished(site.client, audit_id)
    finally:
        site.worker.signal_all(signal.SIGCONT)
    assert (audit["status"], audit["attempts"]) == ("succeeded", 2)
    wait_until(lambda: site.worker.events("audit abandoned", audit_id=audit_id, attempt=1))
    assert get(site.client, audit_id) == audit


def test_redis_down_at_submission_then_restarted_empty(site, held):
    audit_id, wiped = start_held(site, held), submit(site.client, held.request())
    site.redis.kill()
    unpublished = submit(site.client, inline())
    readiness = site.client.get("/readyz")
    assert (readiness.status_code, readiness.json()["broker"]) == (200, "down")
    site.redis.start()
    held.release.set()
    for each in (audit_id, wiped, unpublished):
        assert assert_succeeds_once(site, each)["attempts"] == 1
    wait_until(lambda: site.client.get("/readyz").json()["workers"] == 1)


def test_a_frozen_redis_does_not_hold_up_submissions(site):
    site.redis.signal_all(signal.SIGSTOP)
    try:
        ids = [submit(site.client, inline()) for _ in range(3)]
    finally:
        site.redis.signal_all(signal.SIGCONT)
    for audit_id in ids:
        assert_succeeds_once(site, audit_id)


def test_postgres_restarted(site, held):
    audit_id = start_held(site, held)
    site.postgres.crash()
    held.release.set()
    refusal = site.client.post("/v1/audits", json=inline())
    assert (refusal.status_code, refusal.json()["code"]) == (503, "unavailable")
    assert "Retry-After" in refusal.headers
    readiness = site.client.get("/readyz")
    assert (readiness.status_code, readiness.json()["database"]) == (503, "down")
    assert site.client.get("/healthz").status_code == 200
    site.postgres.start()
    assert_succeeds_once(site, audit_id)
    assert_succeeds_once(site, submit(site.client, inline()))


def test_postgres_stalled(site, held):
    audit_id = start_held(site, held)
    with ThreadPoolExecutor(60) as pool, site.postgres.frozen():
        probes = [pool.submit(site.client.get, "/readyz") for _ in range(50)]
        reads = [pool.submit(site.client.get, path) for path in ("/v1/audits", f"/v1/audits/{audit_id}")]
        assert {reply.result().status_code for reply in probes + reads} == {503}
        assert site.client.get("/healthz").status_code == 200
    held.release.set()
    assert_succeeds_once(site, audit_id)
    wait_until(lambda: site.client.get("/readyz").json()["workers"] == 1)


def test_a_worker_that_cannot_run_a_job_is_not_healthy(site):
    def rename(old, new):
        with psycopg.connect(site.api.settings["database_url"]) as connection:
            connection.execute(f"ALTER TABLE audits RENAME {old} TO {new}")

    rename("worker", "mislaid")
    try:
        wait_until(lambda: site.client.get("/readyz").json()["workers"] == 0)
        assert site.client.get("/readyz").status_code == 503
        failures = site.worker.events("the worker's health check failed")
        assert any('"worker"' in event["cause"] for event in failures)
    finally:
        rename("mislaid", "worker")
    wait_until(lambda: site.client.get("/readyz").json()["workers"] == 1)


def test_a_worker_whose_children_are_spawned_runs_jobs_and_stops_on_ctrl_c(site, held):
    """That is how Celery starts them on macOS."""
    spawning = Worker(site.api, "spawning", workers=1)
    script = "import billiard, fdp_cli.main as m; billiard.set_start_method('spawn', force=True); m.main()"
    spawning.command[1:3] = ["-c", script]
    site.worker.kill()
    try:
        with spawning:
            assert any("spawn_main" in " ".join(child.cmdline()) for child in spawning.children())
            assert finished(site.client, submit(site.client, inline()))["status"] == "succeeded"
            audit_id = start_held(site, held)
            spawning.signal_all(signal.SIGINT)
            assert spawning.process.wait(120) == 0
            assert get(site.client, audit_id)["status"] == "queued"
            assert spawning.events("audit abandoned", audit_id=audit_id)
    finally:
        held.release.set()
        site.worker.start()
    assert_succeeds_once(site, audit_id)


def test_sigterm_hands_back_at_no_cost_to_the_job(site, held):
    audit_id = start_held(site, held)
    assert site.worker.stop() == 0
    assert get(site.client, audit_id)["status"] == "queued"
    held.release.set()
    site.worker.start()
    assert_succeeds_once(site, audit_id)
    assert not site.api.events("audit requeued", audit_id=audit_id)


def test_mechanism_jobs_leave_a_slot_to_uploads(site, held):
    slow, slower = start_held(site, held), submit(site.client, held.request())
    assert_succeeds_once(site, submit(site.client, inline()))
    assert get(site.client, slower)["status"] == "queued"
    held.release.set()
    for audit_id in (slow, slower):
        assert_succeeds_once(site, audit_id)
