from types import SimpleNamespace

import pytest
from sqlalchemy.exc import OperationalError

from fdp_services.jobs import sweeper
from fdp_services.jobs.sweeper import JobSweeper


def test_a_sweep_requeues_a_silent_job_and_asks_for_a_wake_up(store):
    store.add()
    store.jobs.take_lease("samples")
    store.let_pass(1001)
    asked = []
    JobSweeper(store.jobs, SimpleNamespace(top_up=asked.append), store.settings).recover_jobs()
    store.let_pass(1)
    assert store.jobs.backlog() == {"samples": 1}
    assert len(asked) == 1


def test_after_an_outage_workers_get_a_lease_to_report_in(store, monkeypatch):
    def down():
        raise OperationalError(None, None, OSError())

    audit_id, clock = store.add(), SimpleNamespace(monotonic=lambda: 5000)
    store.jobs.take_lease("samples")
    monkeypatch.setattr(sweeper, "time", clock)
    jobs = JobSweeper(store.jobs, SimpleNamespace(top_up=lambda _: None), store.settings)
    with monkeypatch.context() as outage:
        outage.setattr(store.database, "connect", down)
        with pytest.raises(OperationalError):
            jobs.recover_jobs()
    store.let_pass(2000)
    for now, status in ((5999, "running"), (6001, "queued")):
        clock.monotonic = lambda now=now: now
        jobs.recover_jobs()
        assert store.get(audit_id).status == status
