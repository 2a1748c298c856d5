"""How the job function ends when the audit itself misbehaves."""

import json
import logging
import math
import threading

import pytest
from sqlalchemy.exc import OperationalError

from fdp_services.errors import UnavailableError
from fdp_services.jobs.leases import JobStore
from fdp_services.service import Service
from fdp_services.settings import ServiceSettings
from fdp_services.store.audits import Caller
from fdp_services.store.storage import SampleStorage, StorageRefusedError
from fdp_services.store.tables import LANES
from fdp_services.submissions import Submission
from fdp_worker import heartbeat, runner
from fdp_worker.pool import Pool
from tests.jobs import PAIRS, inline


def run_to_its_end(folder, request, before=lambda service, audit_id: None, **fields):
    settings = ServiceSettings(data_dir=folder, retry_seconds=0, **fields)
    service = Service(settings, lambda jobs: Pool(settings, jobs))
    audit_id = service.submit(Caller("p", keyless=True), Submission(folder, request)).id
    before(service, audit_id)
    worker = runner.Runner(settings, lambda: math.inf)
    while worker.run_next(*LANES):
        pass
    return service.audits.get("p", audit_id)


@pytest.mark.parametrize(("kind", "code"), [(KeyError, "internal_error"), (MemoryError, "out_of_memory")])
def test_a_crash_is_retried_then_reported_without_its_text(tmp_path, monkeypatch, caplog, kind, code):
    def crash(request, source, **_):
        raise kind(source.headers)

    monkeypatch.setattr(runner, "execute", crash)
    caplog.set_level(logging.DEBUG, "fdp_worker")
    source = {"type": "mechanism", "url": "http://127.0.0.1:1/", "pairs": PAIRS, "headers": {"A": "hunter2"}}
    audit = run_to_its_end(tmp_path, {"source": source})
    assert (audit.error.code, audit.attempts) == (code, 3)
    assert "hunter2" not in audit.model_dump_json() + str([vars(record) for record in caplog.records])


def test_samples_that_the_worker_cannot_see_name_the_setting(tmp_path):
    audit = run_to_its_end(tmp_path, inline(), lambda service, audit_id: service.storage.delete(audit_id))
    assert audit.error.code == "samples_unreadable"
    assert "FDP_STORAGE_URL" in audit.error.message


@pytest.mark.parametrize(
    ("failure", "outcome"),
    [(UnavailableError, ("succeeded", 6)), (StorageRefusedError, ("failed", 3))],
    ids=["down", "refusing"],
)
def test_storage_that_is_down_costs_no_attempt_and_one_that_refuses_does(
    tmp_path, monkeypatch, failure, outcome
):
    get, failures = SampleStorage.get, iter(range(5))

    def flaky_get(*arguments):
        if next(failures, None) is not None:
            raise failure("It said 403.")
        return get(*arguments)

    monkeypatch.setattr(SampleStorage, "get", flaky_get)
    monkeypatch.setattr(runner.Runner, "_patiently", lambda _, step, *arguments: step(*arguments))
    audit = run_to_its_end(tmp_path, inline())
    assert (audit.status, audit.attempts) == outcome
    assert audit.error is None or "It said 403." in audit.error.message


def test_a_result_is_kept_through_a_short_outage_of_the_database(tmp_path, monkeypatch):
    succeed, outages = JobStore.succeed, [OperationalError(None, None, OSError())]

    def fail_once(*arguments):
        if outages:
            raise outages.pop()
        return succeed(*arguments)

    monkeypatch.setattr(JobStore, "succeed", fail_once)
    audit = run_to_its_end(tmp_path, inline())
    assert (audit.status, audit.attempts) == ("succeeded", 1)


def test_samples_that_the_engine_refuses_fail_at_once(tmp_path):
    source = {"type": "samples", "d": [0, 1], "d_prime": [0, json.loads("[" * 70 + "]" * 70)]}
    audit = run_to_its_end(tmp_path, {"source": source})
    assert (audit.error.code, audit.attempts) == ("invalid_input", 1)


def test_an_audit_that_ignores_its_time_limit_loses_its_process(tmp_path, monkeypatch):
    ended = threading.Event()

    def hang(*_, **__):
        assert ended.wait(60)
        raise heartbeat.AbandonedError

    monkeypatch.setattr(runner, "execute", hang)
    monkeypatch.setattr(heartbeat, "GRACE_SECONDS", 0.01)
    monkeypatch.setattr(heartbeat.os, "_exit", lambda _: ended.set())
    audit = run_to_its_end(tmp_path, inline(), job_seconds=0.01, max_attempts=1, lease_seconds=60)
    assert ended.is_set()
    assert audit.error.code == "time_limit"
