"""Databases as other people run them: in other encodings, old, read-only, restarted or silent."""

import sqlite3

import psycopg
import pytest
from sqlalchemy import insert, make_url, select, text
from sqlalchemy.exc import SQLAlchemyError

from fdp_services.errors import SetupError, UnavailableError
from fdp_services.settings import ServiceSettings
from fdp_services.store.database import OUTAGES, Database
from fdp_services.store.tables import tallies
from tests.backends import Postgres, create_database


@pytest.fixture
def connect():
    opened = []

    def connect(url, **settings):
        opened.append(Database(ServiceSettings(database_url=url, workers=1, **settings)))
        return opened[-1]

    yield connect
    for database in opened:
        database.engine.dispose()


@pytest.mark.parametrize(
    "statement",
    ["SELEKT 1", "SELECT missing FROM audits", "SELECT 1 FROM missing", f"SELECT {'1, ' * 3000} 1"],
    ids=["syntax", "column", "table", "past a limit"],
)
def test_an_error_in_a_statement_is_no_outage(database, statement):
    with pytest.raises(SQLAlchemyError) as failure, database.connect() as connection:
        connection.execute(text(statement))
    assert not isinstance(failure.value, OUTAGES)


def test_a_locked_sqlite_is_an_outage(tmp_path, connect):
    database = connect(None, data_dir=tmp_path)
    with database.transaction(), database.connect() as connection:
        connection.exec_driver_sql("PRAGMA busy_timeout = 0")
        with pytest.raises(OUTAGES, match="locked"):
            connection.exec_driver_sql("BEGIN IMMEDIATE")


def test_too_old_an_sqlite_is_refused(tmp_path, connect, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 22, 0))
    with pytest.raises(SetupError, match=r"3\.26 or later"):
        connect(None, data_dir=tmp_path)


@pytest.mark.parametrize(("encoding", "client"), [("SQL_ASCII", None), ("UTF8", "LATIN1")])
def test_any_text_is_kept_wherever_it_can_be(postgres_url, connect, monkeypatch, encoding, client):
    database = connect(create_database(postgres_url, migrated=False, encoding=encoding))
    if client:
        monkeypatch.setenv("PGCLIENTENCODING", client)
    assert database.migrate()
    with database.connect() as connection:
        connection.execute(insert(tallies).values(metric="μ ≤ 😀", label="", count=1, total=0))
        assert connection.scalar(select(tallies.c.metric)) == "μ ≤ 😀"


def test_an_encoding_that_cannot_hold_results_is_refused_with_the_remedy(postgres_url, connect):
    database = connect(create_database(postgres_url, migrated=False, encoding="LATIN1"))
    for start in (database.migrate, database.require_current_schema):
        with pytest.raises(SetupError, match=r"LATIN1.*createdb --encoding UTF8"):
            start()


def test_a_read_only_database_is_not_ready_and_cannot_be_migrated(postgres_url, connect):
    urls = [create_database(postgres_url, migrated) for migrated in (True, False)]
    with psycopg.connect(postgres_url, autocommit=True) as admin:
        for url in urls:
            admin.execute(f"ALTER DATABASE {make_url(url).database} SET default_transaction_read_only = on")
    with pytest.raises(UnavailableError, match="read-only"):
        connect(urls[0]).check()
    with pytest.raises(SetupError, match=r"Cannot migrate.*read-only"):
        connect(urls[1]).migrate()


def test_slow_silent_and_restarted_servers(connect):
    with Postgres() as postgres:
        database = connect(postgres.url, database_seconds=1)

        def ask(statement="SELECT 1"):
            with database.connect() as connection:
                return connection.scalar(text(statement))

        with pytest.raises(OUTAGES, match=r"statement timeout|did not answer"):
            ask("SELECT pg_sleep(600)")
        assert ask() == 1
        with postgres.frozen(), pytest.raises(OUTAGES, match="FDP_DATABASE_SECONDS"):
            ask()
        assert ask() == 1
        postgres.stop()
        postgres.start()
        assert ask() == 1
