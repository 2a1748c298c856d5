"""Records what a server stores: its database, its samples, and what it answered about them.

At a release with a new format, `python -m tests.released.stored_data REVISION` writes one archive for each
database. An archive is never written again.
"""

import contextlib
import json
import sqlite3
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

from tests.backends import Postgres, Redis, create_database
from tests.jobs import HeldMechanism, doomed, finished, gaussians, inline, npy, submit
from tests.servers import Server

FOLDER = Path(__file__).parent
CLAIM = {"type": "gdp", "mu": 0.5}
SETTINGS = {"workers": 2, "allowed_hosts": "127.0.0.1"}


def upload(client, name, d, d_prime, **fields):
    request = json.dumps({"claim": CLAIM, "seed": 1, **fields})
    files = {"d": (name, d), "d_prime": (name, d_prime)}
    return client.post("/v1/audits", data={"request": request}, files=files).raise_for_status().json()["id"]


def submit_each_kind(client, mechanism):
    """Audits that all refute their claim, one for each form in which samples are stored."""
    sides = gaussians()
    objects = [[{"mean": x, "note": "é\u0000"} for x in side.tolist()] for side in sides]
    words = ["answer\n" + "".join("yes\n" if x > 1 else "no\n" for x in side) for side in sides]
    tables = ["a,b\n" + "".join(f"{x},{x * x}\n" for x in side) for side in sides]
    return [
        submit(client, inline(name="μ nightly", labels={"branch": "main"})),
        submit(
            client,
            inline(method="sequential")
            | {"source": {"type": "samples", "d": objects[0], "d_prime": objects[1]}},
        ),
        upload(client, "outputs.npy", *map(npy, sides), method="baybox"),
        upload(client, "words.csv", *words),
        upload(client, "table.csv", *tables),
        submit(client, mechanism.request(name="live")),
    ]


def record(folder, archive, dump, **settings):
    with HeldMechanism() as mechanism, Redis(folder) as broker:
        mechanism.release.set()
        embedded = Server(folder, **SETTINGS, **settings)
        key = embedded.create_key("first")
        with embedded:
            client = embedded.client_for(key)
            done = [*submit_each_kind(client, mechanism), submit(client, doomed())]
            replies = [finished(client, audit_id) for audit_id in done]
            embedded.stop()
        # With a broker and no worker, whatever is submitted stays queued.
        with Server(folder, **embedded.settings, broker_url=broker.url) as api:
            client = api.client_for(key)
            queued = submit_each_kind(client, mechanism)
            cancelled = submit(client, inline())
            replies.append(client.post(f"/v1/audits/{cancelled}/cancel").raise_for_status().json())
            api.stop()
    facts = {"key": key, "finished": replies, "queued": queued, "mechanism_url": mechanism.url}
    with zipfile.ZipFile(archive, "x", zipfile.ZIP_LZMA) as file:
        file.writestr("facts.json", json.dumps(facts))
        file.writestr("database.sql", dump())
        for path in (folder / "data" / "samples").iterdir():
            file.write(path, f"samples/{path.name}")


def dump_sqlite(path):
    with contextlib.closing(sqlite3.connect(path)) as connection:
        return "\n".join(connection.iterdump())


def dump_postgres(postgres, url):
    command = [Path(postgres.command[0]).with_name("pg_dump"), "--inserts", "--no-owner", url]
    lines = subprocess.run(command, check=True, capture_output=True, text=True).stdout.split("\n")
    # Leaves out psql's own commands, and settings that older servers lack.
    return "\n".join(line for line in lines if not line.startswith(("\\", "SET transaction_timeout")))


if __name__ == "__main__":
    revision = sys.argv[1]
    with tempfile.TemporaryDirectory() as name:
        database = Path(name, "data", "audits.db")
        database.parent.mkdir()
        archive = FOLDER / f"{revision}-sqlite.zip"
        record(Path(name), archive, lambda: dump_sqlite(database), database_url=f"sqlite:///{database}")
    with tempfile.TemporaryDirectory() as name, Postgres() as postgres:
        url = create_database(postgres.url)
        archive = FOLDER / f"{revision}-postgres.zip"
        record(Path(name), archive, lambda: dump_postgres(postgres, url), database_url=url)
