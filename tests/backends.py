"""Real Postgres, Redis and S3 servers, and the deployment that uses them."""

import contextlib
import json
import os
import pwd
import secrets
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from urllib.parse import quote

import httpx
import psycopg
import redis
from sqlalchemy import make_url

from fdp_services.settings import ServiceSettings
from fdp_services.store.database import Database
from tests.programs import find_program
from tests.servers import Process, Server, free_port


class Postgres(Process):
    stop_signal = signal.SIGINT

    def __init__(self, durable=False):
        account = {}
        if os.geteuid() == 0:  # Postgres refuses to run as root.
            nobody = pwd.getpwnam("nobody")
            account = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
        programs = find_program("postgres", **account).parent
        self.folder = Path(tempfile.mkdtemp(prefix="fdp-postgres-"))
        if account:
            os.chown(self.folder, account["user"], account["group"])
        data, port = self.folder / "data", free_port()
        initdb = [programs / "initdb", data, "-U", "postgres", "-A", "trust"]
        initdb += ["-E", "UTF8", "--no-locale", "--no-sync"]
        subprocess.run(initdb, check=True, capture_output=True, cwd=self.folder, **account)
        self.url = f"postgresql://postgres@127.0.0.1:{port}/postgres"
        command = [programs / "postgres", "-D", data, "-h", "127.0.0.1", "-p", port, "-k", ""]
        super().__init__(command + ["-F"] * (not durable), self.folder / "log", cwd=self.folder, **account)

    def __exit__(self, *_):
        self.crash()
        shutil.rmtree(self.folder)

    def is_ready(self):
        return "ready to accept connections" in self.log_since_start()

    def crash(self):
        """Ends it with no checkpoint, so that the next start has to recover."""
        self.process.send_signal(signal.SIGQUIT)
        self.process.wait(300)


def create_database(postgres_url, migrated=True, encoding="UTF8"):
    """The URL of a new database on that server."""
    name = f"fdp_test_{secrets.token_hex(6)}"
    with psycopg.connect(postgres_url, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name} TEMPLATE template0 LOCALE 'C' ENCODING '{encoding}'")
    url = make_url(postgres_url).set(database=name).render_as_string(hide_password=False)
    if migrated:
        database = Database(ServiceSettings(database_url=url))
        database.migrate()
        database.engine.dispose()
    return url


class Redis(Process):
    """It saves nothing, so it restarts empty."""

    def __init__(self, folder, password=None):
        program = find_program("redis-server")
        self.port = port = free_port()
        credentials = f":{quote(password, safe='')}@" if password else ""
        self.url = f"redis://{credentials}127.0.0.1:{port}/0"
        command = [program, "--bind", "127.0.0.1", "--port", port, "--save", "", "--dir", folder]
        super().__init__(command + ["--requirepass", password] * bool(password), Path(folder) / "redis.log")

    def is_ready(self):
        with contextlib.suppress(redis.RedisError), redis.Redis.from_url(self.url, retry=None) as client:
            return client.ping()


class S3(Process):
    """moto's server with one bucket. Its endpoint and keys are explicit, so no client looks for others."""

    def __init__(self, folder):
        port = free_port()
        self.endpoint = f"http://127.0.0.1:{port}"
        options = {"endpoint": self.endpoint, "region": "us-east-1"}
        options |= {"access_key_id": "test", "secret_access_key": "test"}
        self.settings = {"storage_url": "s3://samples/audits", "storage_options": json.dumps(options)}
        command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port]
        super().__init__(
            command, Path(folder) / "s3.log", env=os.environ | {"AWS_EC2_METADATA_DISABLED": "true"}
        )

    def is_ready(self):
        with contextlib.suppress(httpx.TransportError):
            return httpx.put(f"{self.endpoint}/samples", timeout=60, trust_env=False).is_success

    def listing(self):
        return httpx.get(f"{self.endpoint}/samples", timeout=60, trust_env=False).text


def production_server(folder, postgres_url, broker_url, **settings):
    """An API on a new database that leaves its jobs to Celery workers."""
    return Server(folder, database_url=create_database(postgres_url), broker_url=broker_url, **settings)
