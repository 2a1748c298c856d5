"""Where samples live, and when they go."""

import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from fdp_services.contract.ids import new_id
from tests.backends import S3
from tests.jobs import finished, get, inline, running, submit
from tests.servers import Server, wait_until

QUICK = {"workers": 1, "sweep_seconds": 0.1, "orphan_seconds": 2}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("retention"), sample_retention_hours=0, **QUICK) as up:
        yield up


def test_samples_go_after_their_retention_time_and_results_stay(server, held):
    running(server.client, submit(server.client, held.request()))
    audit_id = submit(server.client, inline())
    samples = server.folder / "data" / "samples"
    stored = list(samples.glob(f"{audit_id}.*"))
    assert len(stored) == 2
    assert get(server.client, audit_id)["samples_stored"]

    # However old, the samples of an unfinished audit outlast the sweep that takes an orphan.
    orphan = samples / f"{new_id()}.d"
    orphan.touch()
    for path in (*stored, orphan):
        os.utime(path, (0, 0))
    wait_until(lambda: not orphan.exists())
    held.release.set()

    assert finished(server.client, audit_id)["status"] == "succeeded"
    wait_until(lambda: not any(path.exists() for path in stored))
    audit = get(server.client, audit_id)
    assert (audit["samples_stored"], audit["result"]["verdict"]) == (False, "violation")


def test_what_a_crash_leaves_is_removed_and_other_files_are_not(server):
    data = server.folder / "data"
    upload = data / "incoming" / "interrupted"
    upload.mkdir(parents=True)
    partial, foreign = data / "samples" / f"{new_id()}.d#1", data / "samples" / "notes.txt"
    for path in (foreign, upload / "part-1", upload, partial):
        path.touch()
        os.utime(path, (0, 0))
    wait_until(lambda: not partial.exists() and not upload.exists())
    assert foreign.exists()


def test_s3(tmp_path, held):
    with S3(tmp_path) as s3, Server(tmp_path, **s3.settings, workers=1, storage_seconds=600) as server:
        audit_id = submit(server.client, inline())
        assert finished(server.client, audit_id)["result"]["verdict"] == "violation"
        assert f"audits/{audit_id}.d_prime" in s3.listing()
        assert server.client.delete(f"/v1/audits/{audit_id}").status_code == 204
        assert audit_id not in s3.listing()
        assert server.client.get("/readyz").json()["storage"] == "ok"

        doomed = submit(server.client, inline())
        finished(server.client, doomed)
        with ThreadPoolExecutor(80) as pool, s3.frozen():
            uploads = [pool.submit(submit, server.client, inline(20)) for _ in range(20)]
            probes = [pool.submit(server.client.get, "/readyz") for _ in range(60)]
            assert {(p.result().status_code, p.result().json()["storage"]) for p in probes} == {(503, "down")}
            held.release.set()
            of_mechanism = submit(server.client, held.request())
            assert finished(server.client, of_mechanism)["status"] == "succeeded"
            assert server.client.delete(f"/v1/audits/{doomed}").status_code == 204
            assert [audit["id"] for audit in server.client.get("/v1/audits").json()["items"]] == [
                of_mechanism
            ]
            assert not any(upload.done() for upload in uploads)
        assert all(upload.result() for upload in uploads)
        assert server.events("the readiness check of the storage failed")
        listed = server.client.get("/v1/audits").json()["items"]

        s3.kill()
        assert server.client.post("/v1/audits", json=inline()).status_code == 503
        assert len(server.client.get("/v1/audits").json()["items"]) == len(listed)
        readiness = server.client.get("/readyz")
        assert (readiness.status_code, readiness.json()["storage"]) == (503, "down")
