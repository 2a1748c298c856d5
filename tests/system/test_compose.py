"""The compose file's own commands, variables and health checks, run as plain processes."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import httpx
import yaml

from tests.backends import Redis, create_database
from tests.jobs import finished, inline, submit
from tests.servers import Process, environment, free_port

ROOT = Path(__file__).parents[2]
COMPOSE = yaml.safe_load(re.sub(r"\$\{\w+:-(.*?)\}", r"\1", (ROOT / "docker-compose.yml").read_text()))
SERVICES = COMPOSE["services"]


class Container(Process):
    def __init__(self, name, folder, variables):
        self._check, self._variables = SERVICES[name]["healthcheck"]["test"][1:], variables
        super().__init__(SERVICES[name]["command"], folder / f"{name}.log", env=variables)

    def is_healthy(self):
        return subprocess.run(self._check, env=self._variables, capture_output=True).returncode == 0

    def is_ready(self):
        return re.search("is serving at|worker ready", self.log_since_start())


def test_the_services_agree_on_addresses_and_volumes():
    postgres = SERVICES["postgres"]["environment"]
    url = "postgresql://{POSTGRES_USER}:{POSTGRES_PASSWORD}@postgres:5432/{POSTGRES_DB}".format(**postgres)
    for name in ("api", "worker"):
        variables = SERVICES[name]["environment"]
        assert variables["FDP_DATABASE_URL"] == SERVICES["migrate"]["environment"]["FDP_DATABASE_URL"] == url
        assert variables["FDP_BROKER_URL"] == "redis://redis:6379/0"
        assert SERVICES[name]["volumes"] == [f"samples:{variables['FDP_STORAGE_URL']}"]
    assert SERVICES["api"]["ports"][0].endswith(":" + SERVICES["api"]["environment"]["FDP_PORT"])
    assert re.search(r"^USER [1-9]", (ROOT / "Dockerfile").read_text(), re.MULTILINE)


def test_the_image_is_built_from_every_package_of_the_wheel():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    packages = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    sent_to_docker = re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    assert {package.split("/")[0] for package in packages} <= set(sent_to_docker)


def test_the_documented_start_gives_a_verdict(tmp_path, postgres_url):
    def run(*command):
        return subprocess.run(command, env=variables, capture_output=True, text=True, timeout=120)

    with Redis(tmp_path) as redis:
        # Only what the containers' network and volumes would supply is replaced.
        local = {
            "FDP_DATABASE_URL": create_database(postgres_url, migrated=False),
            "FDP_BROKER_URL": redis.url,
            "FDP_STORAGE_URL": str(tmp_path / "samples"),
            "FDP_PORT": str(free_port()),
        }
        assert local.keys() <= SERVICES["api"]["environment"].keys()
        variables = environment(data_dir=tmp_path) | SERVICES["api"]["environment"] | local
        variables["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{variables['PATH']}"

        unmigrated = run(*SERVICES["worker"]["command"])
        assert unmigrated.returncode == 2
        assert "Run `fdp-audit migrate`" in unmigrated.stderr
        assert run(*SERVICES["migrate"]["command"]).returncode == 0
        keyless = run(*SERVICES["api"]["command"])
        assert keyless.returncode == 2
        assert "fdp-audit keys create" in keyless.stderr
        key = run("fdp-audit", "keys", "create").stdout.strip()

        api, worker = Container("api", tmp_path, variables), Container("worker", tmp_path, variables)
        assert not api.is_healthy()
        assert not worker.is_healthy()
        url, headers = f"http://127.0.0.1:{local['FDP_PORT']}", {"Authorization": f"Bearer {key}"}
        with api, worker, httpx.Client(base_url=url, headers=headers, timeout=180, trust_env=False) as client:
            assert api.is_healthy()
            assert worker.is_healthy()
            assert finished(client, submit(client, inline()))["result"]["verdict"] == "violation"
