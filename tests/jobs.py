"""Requests to submit, and a mechanism that keeps its job running until told otherwise."""

import contextlib
import io
import threading
import time

import numpy as np

from fdp_cli.mechanism import serving
from tests.servers import free_port, wait_until

WAIT = {"Prefer": "wait=120"}
PAIRS = [{"d": [0], "d_prime": [1]}]


def gaussians(n=300, seed=0):
    """N(0, 1) against N(2, 1), which refutes μ = 0.5 at any size used here."""
    rng = np.random.default_rng(seed)
    return rng.normal(0, 1, n), rng.normal(2, 1, n)


def inline(n=300, **fields):
    d, d_prime = gaussians(n)
    source = {"type": "samples", "d": d.tolist(), "d_prime": d_prime.tolist()}
    return {"source": source, "claim": {"type": "gdp", "mu": 0.5}, "seed": 1, **fields}


def doomed():
    """A request that is accepted, and whose job fails: its mechanism is down."""
    url = f"http://127.0.0.1:{free_port()}/"
    return {"source": {"type": "mechanism", "url": url, "pairs": PAIRS, "retries": 0}}


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def submit(client, document, **headers):
    """The id of the accepted audit."""
    reply = client.post("/v1/audits", json=document, headers=headers)
    assert reply.status_code == 202, reply.text
    return reply.json()["id"]


def get(client, audit_id):
    return client.get(f"/v1/audits/{audit_id}").raise_for_status().json()


def finished(client, audit_id):
    audit = client.get(f"/v1/audits/{audit_id}", headers=WAIT).raise_for_status().json()
    assert audit["status"] not in ("queued", "running"), audit
    return audit


def running(client, audit_id, attempt=1):
    """Waits until that attempt is under way."""

    def under_way():
        audit = get(client, audit_id)
        assert audit["finished_at"] is None, audit
        return audit["status"] == "running" and audit["attempts"] == attempt

    wait_until(under_way)


def pid_of(process, audit_id, attempt=1):
    """The process that started the attempt, by the log."""
    return wait_until(lambda: process.events("audit started", audit_id=audit_id, attempt=attempt))[0]["pid"]


class HeldMechanism:
    """Gives the outputs of `gaussians`, but only once `release` is set."""

    def __init__(self, seconds_a_call=0):
        self._seconds_a_call = seconds_a_call
        self.release = threading.Event()
        self._stack = contextlib.ExitStack()

    def __enter__(self):
        self.url = self._stack.enter_context(serving(self._run))
        self._stack.callback(self.release.set)
        return self

    def __exit__(self, *_):
        self._stack.close()

    def _run(self, dataset, n):
        self.release.wait()
        time.sleep(self._seconds_a_call)
        return np.random.default_rng().normal(2 * dataset[0], 1, n)

    def request(self, **fields):
        source = {"type": "mechanism", "url": self.url, "pairs": PAIRS, "samples": 500, "timeout": 300}
        return {"source": source, "claim": {"type": "gdp", "mu": 0.5}, **fields}
