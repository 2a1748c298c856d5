"""Finds the server programs that the tests start."""

import contextlib
import os
import subprocess
from pathlib import Path

import pytest

FROM_CONDA_FORGE = Path(__file__).parents[1] / ".venv-servers" / "bin"


def find_program(name, **account):
    """The first copy that runs under `account`. If there is none, the test is skipped with the remedy.

    Those that `make` installed come first, since they have the versions of docker-compose.yml. Debian keeps
    Postgres's programs off the PATH.
    """
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
    for folder in [FROM_CONDA_FORGE, *map(Path, os.get_exec_path()), *debian]:
        with contextlib.suppress(OSError, subprocess.CalledProcessError):
            subprocess.run([folder / name, "--version"], check=True, capture_output=True, cwd="/", **account)
            return (folder / name).resolve()
    problem = f"no {name} that runs: install your system's package, or micromamba and run `make test` again"
    return (pytest.fail if os.environ.get("FDP_TEST_REQUIRE_SERVERS") else pytest.skip)(problem)
