"""Deployments for the service's benchmarks, made of the tests' real processes."""

import contextlib
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from fdp_cli.mechanism import serving
from tests.backends import Postgres, Redis, production_server
from tests.jobs import PAIRS
from tests.servers import Server, Worker, wait_until


@contextlib.contextmanager
def embedded(**settings):
    with tempfile.TemporaryDirectory() as folder, Server(folder, **settings) as api:
        wait_until(lambda: api.client.get("/readyz").json()["slots"])
        yield SimpleNamespace(api=api)


@contextlib.contextmanager
def production(worker_count, **settings):
    """The API, a Postgres that syncs to disk, Redis, and that many Celery workers."""
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        postgres, redis = stack.enter_context(Postgres(durable=True)), stack.enter_context(Redis(folder))
        api = stack.enter_context(production_server(folder, postgres.url, redis.url, **settings))
        workers = [stack.enter_context(Worker(api, f"worker-{number}")) for number in range(worker_count)]
        yield SimpleNamespace(postgres=postgres, redis=redis, api=api, workers=workers)


@contextlib.contextmanager
def slow_mechanism(seconds_a_call):
    """The request of an audit that spends its time waiting, and ends in a violation."""

    def run(dataset, n):
        time.sleep(seconds_a_call)
        return np.random.default_rng().normal(2 * dataset[0], 1, n)

    with serving(run, threads=64) as url:
        source = {"type": "mechanism", "url": url, "pairs": PAIRS, "samples": 400}
        yield {"source": source, "claim": {"type": "gdp", "mu": 0.5}}
