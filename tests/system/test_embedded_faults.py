"""No job is lost or finished twice when the embedded service's processes die, freeze or stop."""

import os
import resource
import signal

import psutil
import pytest

from tests.jobs import finished, gaussians, get, inline, npy, pid_of, running, submit
from tests.servers import Server, wait_until

QUICK = {"sweep_seconds": 0.1, "retry_seconds": 0.05, "lease_seconds": 3, "drain_seconds": 1.5}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("faults"), workers=3, **QUICK) as up:
        yield up


def assert_succeeds_once(server, held, audit_id, attempts):
    held.release.set()
    audit = finished(server.client, audit_id)
    assert (audit["result"]["verdict"], audit["attempts"]) == ("violation", attempts)
    assert len(wait_until(lambda: server.events("audit finished", audit_id=audit_id))) == 1


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_killed_child_is_replaced_and_its_job_retried(server, held):
    audit_id = submit(server.client, held.request())
    os.kill(pid_of(server, audit_id), signal.SIGKILL)
    running(server.client, audit_id, attempt=2)
    assert_succeeds_once(server, held, audit_id, attempts=2)
    wait_until(lambda: server.client.get("/readyz").json()["slots"] == 3)


def test_a_job_that_always_crashes_fails_with_the_cause(server, held):
    audit_id = submit(server.client, held.request())
    for attempt in (1, 2, 3):
        os.kill(pid_of(server, audit_id, attempt), signal.SIGKILL)
    audit = finished(server.client, audit_id)
    assert (audit["status"], audit["result"], audit["error"]["code"]) == ("failed", None, "worker_lost")
    assert "was killed" in audit["error"]["message"]


def test_a_child_frozen_past_its_lease_cannot_overwrite_its_successor(server, held):
    audit_id = submit(server.client, held.request())
    frozen = pid_of(server, audit_id)
    os.kill(frozen, signal.SIGSTOP)
    try:
        running(server.client, audit_id, attempt=2)
        assert_succeeds_once(server, held, audit_id, attempts=2)
        audit = get(server.client, audit_id)
    finally:
        os.kill(frozen, signal.SIGCONT)
    wait_until(lambda: server.events("audit abandoned", audit_id=audit_id, attempt=1))
    assert get(server.client, audit_id) == audit


def test_mechanism_jobs_leave_a_slot_to_uploads(server, held):
    slow = [submit(server.client, held.request()) for _ in range(3)]
    for audit_id in slow[:2]:
        running(server.client, audit_id)
    assert finished(server.client, submit(server.client, inline()))["status"] == "succeeded"
    assert get(server.client, slow[2])["status"] == "queued"
    for audit_id in slow:
        assert_succeeds_once(server, held, audit_id, attempts=1)


def test_kill_of_the_whole_service(server, held):
    ids = [submit(server.client, held.request()) for _ in range(3)]
    for audit_id in ids[:2]:
        running(server.client, audit_id)
    server.kill()
    server.start()
    for audit_id, attempts in zip(ids, (2, 2, 1), strict=True):
        assert_succeeds_once(server, held, audit_id, attempts)


def test_kill_of_the_api_alone_leaves_no_children_behind(server, held):
    audit_id = submit(server.client, held.request())
    running(server.client, audit_id)
    children = server.children()
    server.process.kill()
    wait_until(lambda: all(map(is_gone, children)))
    server.process.wait()
    server.start()
    assert_succeeds_once(server, held, audit_id, attempts=2)


def test_sigterm_hands_back_what_does_not_finish_in_time(server, held):
    audit_id = submit(server.client, held.request())
    running(server.client, audit_id)
    children = server.children()
    with server.client.stream("GET", f"/v1/audits/{audit_id}/events") as events:
        assert server.stop() == 0
        assert b"event: audit" not in events.read()
    wait_until(lambda: all(map(is_gone, children)))
    server.start()
    assert_succeeds_once(server, held, audit_id, attempts=2)
    assert not server.events("audit requeued", audit_id=audit_id)


def test_sigterm_drains_what_does(tmp_path, held):
    with Server(tmp_path, workers=1, drain_seconds=120) as server:
        audit_id = submit(server.client, held.request())
        running(server.client, audit_id)
        server.signal_all(signal.SIGTERM)
        wait_until(lambda: not psutil.Process(server.process.pid).net_connections("tcp"))
        held.release.set()
        assert server.process.wait(60) == 0
        assert server.events("audit finished", audit_id=audit_id, status="succeeded")


def test_a_job_that_overruns_fails_with_the_cause(tmp_path, held):
    with Server(tmp_path, workers=1, job_seconds=0.3, max_attempts=2, **QUICK) as server:
        audit = finished(server.client, submit(server.client, held.request()))
    assert (audit["error"]["code"], audit["attempts"]) == ("time_limit", 2)
    assert "FDP_JOB_SECONDS" in audit["error"]["message"]


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux to limit another process")
@pytest.mark.parametrize(("file_limit", "n"), [(2**20, 200_000), (5000, 100)], ids=["samples", "database"])
def test_a_full_disk_gives_an_error_and_stores_nothing(server, file_limit, n):
    def stored():
        folders = (server.folder / "data" / name for name in ("samples", "incoming"))
        return [sorted(folder.glob("*")) for folder in folders], server.client.get("/v1/audits").json()

    finished(server.client, submit(server.client, inline()))
    files = dict(zip(("d", "d_prime"), map(npy, gaussians(n)), strict=True))
    before = stored()
    # Past this limit, writes fail as they do on a full disk.
    limits = resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (file_limit, limits[1]))
    try:
        refusal = server.client.post("/v1/audits", files=files)
    finally:
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, limits)
    assert (refusal.status_code, refusal.json()["code"]) == (507, "storage_full")
    assert stored() == before
    accepted = server.client.post("/v1/audits", files=files).raise_for_status().json()
    assert finished(server.client, accepted["id"])["status"] == "succeeded"
