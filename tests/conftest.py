"""Servers that many tests share. Each xdist worker starts its own, when a test first asks."""

import os
import shutil
from pathlib import Path

import pytest

from tests.servers import Server

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """An embedded server with no keys."""
    with Server(
        tmp_path_factory.mktemp("server"), workers=3, sweep_seconds=0.2, webhook_retry_seconds=0.1
    ) as up:
        yield up


@pytest.fixture(scope="session")
def keyed_server(tmp_path_factory):
    """An embedded server that needs keys. `create_key(project)` makes one."""
    folder = tmp_path_factory.mktemp("keyed-server")
    keyed = Server(folder, workers=2, allowed_hosts="127.0.0.1", cors_origins="https://board.example.org")
    keyed.create_key("first")
    with keyed:
        yield keyed


@pytest.fixture(scope="session")
def postgres_url():
    """A Postgres on which tests may create databases: FDP_TEST_POSTGRES_URL, or one started here."""
    if url := os.environ.get("FDP_TEST_POSTGRES_URL"):
        yield url
        return
    from tests.backends import Postgres

    with Postgres() as postgres:
        yield postgres.url


@pytest.fixture
def held():
    """A mechanism on loopback that answers once `held.release` is set."""
    from tests.jobs import HeldMechanism

    with HeldMechanism() as mechanism:
        yield mechanism


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working directory, with the example's d.csv and d_prime.csv and no `FDP_` variables."""
    for file in EXAMPLES.glob("data/*.csv"):
        shutil.copy(file, tmp_path)
    for name in [name for name in os.environ if name.startswith("FDP_")]:
        monkeypatch.delenv(name)
    monkeypatch.chdir(tmp_path)
    return tmp_path
