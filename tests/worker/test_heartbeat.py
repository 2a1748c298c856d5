"""The thread that keeps a job's lease."""

import math
import queue
from types import SimpleNamespace

import pytest
from sqlalchemy.exc import OperationalError

from fdp_services.settings import ServiceSettings
from fdp_worker import heartbeat
from fdp_worker.heartbeat import AbandonedError, Heartbeat
from tests.servers import wait_until

SETTINGS = ServiceSettings(lease_seconds=0.05, workers=1)
JOB = SimpleNamespace(id="job")


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    monkeypatch.setattr(heartbeat, "GRACE_SECONDS", 600)


def report_until_abandoned(beating):
    with pytest.raises(AbandonedError):
        wait_until(lambda: beating.report("working", 0.5), timeout=20)


def test_beats_go_on_through_an_outage_and_carry_the_latest_progress():
    beats, answers = queue.Queue(), iter([True, OperationalError(None, None, OSError())])

    def beat(_, progress):
        beats.put(progress)
        if isinstance(answer := next(answers, True), Exception):
            raise answer
        return answer

    with Heartbeat(SimpleNamespace(beat=beat), JOB, SETTINGS, lambda: math.inf).beating() as beating:
        for fraction in (0.1, 0.2, 0.3, 0.4):
            beating.report("working", fraction)
            wait_until(lambda fraction=fraction: beats.get(timeout=20).fraction == fraction)


def test_a_job_that_is_no_longer_held_is_abandoned():
    with Heartbeat(
        SimpleNamespace(beat=lambda *_: False), JOB, SETTINGS, lambda: math.inf
    ).beating() as beating:
        report_until_abandoned(beating)


def test_a_stopping_worker_hands_its_job_back():
    handed = []
    jobs = SimpleNamespace(beat=lambda *_: True, hand_back=handed.append)
    with Heartbeat(jobs, JOB, SETTINGS, lambda: 0.0).beating() as beating:
        report_until_abandoned(beating)
    assert handed == [JOB]
