"""What a released version stored opens whole, and its queued audits finish."""

import contextlib
import json
import sqlite3
import zipfile

import psycopg
import pytest

from tests.backends import create_database
from tests.jobs import finished, get
from tests.released.stored_data import FOLDER, SETTINGS
from tests.servers import Server, fdp_audit

ARCHIVES = ["0001-sqlite", "0001-postgres"]


def as_released(current, released):
    """`current` without the fields that were added since."""
    if isinstance(released, dict) and isinstance(current, dict):
        return {key: as_released(current[key], released[key]) for key in released if key in current}
    if isinstance(released, list) and isinstance(current, list) and len(current) == len(released):
        return list(map(as_released, current, released))
    return current


def restore(name, data_dir, mechanism_url, request):
    """The archive's facts, and the settings of a server on its data."""
    with zipfile.ZipFile(FOLDER / f"{name}.zip") as archive:
        archive.extractall(data_dir)
    # The queued audit of a mechanism must call one that this test has started.
    recorded_url = json.loads((data_dir / "facts.json").read_text())["mechanism_url"]
    facts, script = (
        (data_dir / file).read_text(encoding="utf-8").replace(recorded_url, mechanism_url)
        for file in ("facts.json", "database.sql")
    )
    # The archives grow older, and the sweeper must not take their samples for expired.
    settings = SETTINGS | {"data_dir": data_dir, "sample_retention_hours": 100 * 365 * 24}
    if name.endswith("sqlite"):
        with contextlib.closing(sqlite3.connect(data_dir / "audits.db")) as connection:
            connection.executescript(script)
    else:
        settings["database_url"] = create_database(request.getfixturevalue("postgres_url"), migrated=False)
        with psycopg.connect(settings["database_url"]) as connection:
            connection.execute(script)
    return json.loads(facts), settings


@pytest.mark.parametrize("name", ARCHIVES)
def test_a_released_database_opens_whole_and_its_queue_is_worked_off(name, tmp_path, held, request):
    facts, settings = restore(name, tmp_path / "data", held.url, request)
    migration = fdp_audit("migrate", **settings)
    assert migration.returncode == 0, migration.stderr
    held.release.set()

    with Server(tmp_path, **settings) as server:
        assert server.client.get("/v1/audits").status_code == 401
        client = server.client_for(facts["key"])
        assert {audit["status"] for audit in facts["finished"]} == {"succeeded", "failed", "cancelled"}
        for released in facts["finished"]:
            assert as_released(get(client, released["id"]), released) == released
            assert client.get(f"/audits/{released['id']}").status_code == 200
            if released["status"] == "succeeded":
                assert client.get(f"/v1/audits/{released['id']}/report.md").status_code == 200

        assert [finished(client, audit_id)["result"]["verdict"] for audit_id in facts["queued"]] == [
            "violation"
        ] * 6
        listed = client.get("/v1/audits", params={"limit": 100}).json()["items"]
        assert len(listed) == len(facts["finished"]) + len(facts["queued"])
        assert len(client.get("/v1/audits", params={"label": "branch:main"}).json()["items"]) == 2
