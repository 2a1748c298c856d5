import time

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import insert, inspect, select, text

from fdp_services.errors import SetupError
from fdp_services.jobs.broker import create_celery
from fdp_services.settings import ServiceSettings, load_settings
from fdp_services.store.database import Database, Now
from fdp_services.store.tables import metadata, tallies
from tests.backends import create_database
from tests.servers import free_port


def constraints(database):
    with database.connect() as connection:
        schema = inspect(connection)
        return {
            table: (schema.get_pk_constraint(table), schema.get_check_constraints(table))
            for table in metadata.tables
        }


def test_the_migrated_schema_equals_the_declared_one(database, tmp_path, request):
    with database.connect() as connection:
        context = MigrationContext.configure(connection, opts={"compare_server_default": True})
        assert compare_metadata(context, metadata) == []

    # Alembic compares neither checks nor primary keys.
    url = create_database(request.getfixturevalue("postgres_url"), False) if database.is_postgres else None
    declared = Database(ServiceSettings(data_dir=tmp_path, database_url=url))
    metadata.create_all(declared.engine)
    assert constraints(database) == constraints(declared)
    assert len(constraints(database)["audits"][1]) == 5
    declared.engine.dispose()


def test_migrating_again_changes_nothing(database):
    assert database.migrate() is False


def test_a_failed_transaction_leaves_nothing(database):
    def fail_midway():
        with database.transaction() as connection:
            connection.execute(insert(tallies).values(metric="m", label="l", count=1, total=0))
            raise KeyError

    with pytest.raises(KeyError):
        fail_midway()
    for _ in range(database.engine.pool.checkedin()):
        with database.transaction() as connection:
            assert connection.execute(select(tallies)).all() == []


def test_the_clock_counts_seconds_since_1970(database):
    before = time.time()
    with database.connect() as connection:
        assert before - 0.01 <= connection.scalar(select(Now())) <= time.time() + 0.01


def test_a_newer_schema_is_refused(tmp_path):
    database = Database(ServiceSettings(data_dir=tmp_path))
    database.migrate()
    with database.connect() as connection:
        connection.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(SetupError, match="newer fdp-audit"):
        database.require_current_schema()


def test_an_unreachable_database_is_named_without_its_password():
    database = Database(ServiceSettings(database_url=f"postgres://fdp:hunter2@127.0.0.1:{free_port()}/fdp"))
    with pytest.raises(SetupError, match="FDP_DATABASE_URL") as refusal:
        database.require_current_schema()
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    ("variable", "value"),
    [
        ("FDP_WORKERS", "0"),
        ("FDP_ALLOWED_HOSTS", "10.0.0.0/99"),
        ("FDP_STORAGE_OPTIONS", "{"),
        ("FDP_DATABASE_URL", "mysql://host/db"),
        ("FDP_DATABASE_URL", "nonsense"),
        ("FDP_CORS_ORIGINS", "board.example.org"),
        ("FDP_CORS_ORIGINS", "https://*.example.org"),
    ],
)
def test_a_bad_setting_is_named(monkeypatch, variable, value):
    monkeypatch.setenv(variable, value)
    with pytest.raises(SetupError, match=variable):
        Database(load_settings())


@pytest.mark.parametrize(
    ("build", "name", "url"),
    [
        (Database, "database_url", "postgresql://fdp:x@hunter2@127.0.0.1/fdp"),
        (create_celery, "broker_url", "redis://:hunter2/x@127.0.0.1:6379/0"),
        (create_celery, "broker_url", "redis://:hunter2#x@127.0.0.1:6379/0"),
        (create_celery, "broker_url", "amqp://fdp:hunter2@127.0.0.1"),
    ],
)
def test_a_malformed_url_is_refused_without_its_password(build, name, url):
    with pytest.raises(SetupError, match=f"FDP_{name.upper()}") as refusal:
        build(ServiceSettings(**{"database_url": "postgresql://127.0.0.1/fdp", name: url}))
    assert "hunter2" not in str(refusal.value)


def test_an_origin_copied_from_the_address_bar_matches():
    assert ServiceSettings(cors_origins="https://Board.example.org/").cors_origins == [
        "https://board.example.org"
    ]
