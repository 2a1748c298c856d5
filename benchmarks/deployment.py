"""Deployments for the service's benchmarks, made of the tests' real processes."""

import contextlib
import io
import subprocess
import tarfile
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from benchmarks.measure import OUTPUT
from fdp_cli.mechanism import serving
from tests.backends import Postgres, Redis, create_database
from tests.jobs import PAIRS
from tests.servers import Server, Worker, fdp_audit, wait_until

RELEASE = "d085e00"


def released_source():
    """A folder with the released version, taken from git. `Server(..., source=folder)` runs it."""
    folder = (OUTPUT / f"release-{RELEASE}").resolve()
    if not folder.exists():
        archive = subprocess.run(["git", "archive", RELEASE], cwd=OUTPUT.parents[1], capture_output=True)
        if archive.returncode:
            raise SystemExit(
                f"This needs the commit {RELEASE}; try `git fetch --unshallow`. {archive.stderr}"
            )
        OUTPUT.mkdir(exist_ok=True)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(unpacked := tempfile.mkdtemp(dir=OUTPUT), filter="data")
        Path(unpacked).rename(folder)
    return folder


@contextlib.contextmanager
def embedded(**settings):
    with tempfile.TemporaryDirectory() as folder, Server(folder, **settings) as api:
        wait_until(lambda: api.client.get("/readyz").json()["slots"])
        yield SimpleNamespace(api=api)


@contextlib.contextmanager
def production(worker_count, source=None, **settings):
    """The API, a Postgres that syncs to disk, Redis, and that many Celery workers."""
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        postgres, redis = stack.enter_context(Postgres(durable=True)), stack.enter_context(Redis(folder))
        settings |= {"database_url": create_database(postgres.url, migrated=False), "broker_url": redis.url}
        fdp_audit("migrate", source=source, **settings).check_returncode()
        api = stack.enter_context(Server(folder, source=source, **settings))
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
