"""Connections to SQLite or Postgres, the database's clock, and the schema's version."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sqlalchemy import URL, Connection, Double, create_engine, event, inspect, make_url, text
from sqlalchemy.exc import ArgumentError, DBAPIError, InterfaceError, InternalError, OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeoutError
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.expression import FunctionElement

import fdp_migrations
from fdp_services.errors import SetupError
from fdp_services.settings import ServiceSettings

OUTAGES = (OperationalError, InterfaceError, InternalError, PoolTimeoutError)
"""What a database that is down, restarting, overloaded or full raises."""

# Without these, a connection to a host that vanished blocks for a quarter of an hour.
_POSTGRES_TIMEOUTS = {
    "connect_timeout": "5",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "tcp_user_timeout": "20000",
}


class Now(FunctionElement[float]):
    """The database's clock, so that machines need not agree on the time."""

    type = Double()
    inherit_cache = True


@compiles(Now, "sqlite")
def _sqlite_now(*_: Any, **__: Any) -> str:
    return "((julianday('now') - 2440587.5) * 86400.0)"


@compiles(Now, "postgresql")
def _postgres_now(*_: Any, **__: Any) -> str:
    return "date_part('epoch', statement_timestamp())"


class Database:
    """Each statement commits alone unless it is in a `transaction`, so a frozen process holds no lock."""

    def __init__(self, settings: ServiceSettings) -> None:
        self.url = _database_url(settings)
        self.is_postgres = self.url.get_backend_name() == "postgresql"
        self.engine = create_engine(
            self.url,
            isolation_level="AUTOCOMMIT",
            pool_pre_ping=self.is_postgres,
            pool_size=10,
            max_overflow=10,
            hide_parameters=True,
            connect_args={} if self.is_postgres else {"timeout": 30},
        )
        event.listen(self.engine, "connect", _set_up_postgres if self.is_postgres else _set_up_sqlite)

    @property
    def name(self) -> str:
        """Its file, or its URL without secrets."""
        return self.url.set(query={}).render_as_string() if self.is_postgres else str(self.url.database)

    def connect(self) -> Connection:
        return self.engine.connect()

    @contextmanager
    def transaction(self) -> Iterator[Connection]:
        with self.engine.connect() as connection:
            # SQLite cannot wait for the write lock once a transaction has read.
            connection.exec_driver_sql("BEGIN" if self.is_postgres else "BEGIN IMMEDIATE")
            yield connection
            # On an exception, the pool's reset rolls back instead.
            connection.exec_driver_sql("COMMIT")

    def check(self) -> None:
        with self.connect() as connection:
            connection.execute(text("SELECT 1 FROM alembic_version"))

    def lock(self, connection: Connection, name: str) -> None:
        """Makes transactions that take the same name run one by one, as all of SQLite's do."""
        if self.is_postgres:
            connection.execute(text("SELECT pg_advisory_xact_lock(hashtext(:name))"), {"name": name})

    def revision(self) -> str | None:
        """The stored schema's version, or None for an empty database."""
        try:
            with self.connect() as connection:
                if not inspect(connection).has_table("alembic_version"):
                    return None
                return connection.scalar(text("SELECT version_num FROM alembic_version"))
        except DBAPIError as error:
            cause = str(error.orig).splitlines()[0]
            raise SetupError(f"Cannot open the database {self.name} (FDP_DATABASE_URL): {cause}") from None

    def migrate(self) -> bool:
        """Brings the schema up to date, and says whether that changed it."""
        if self._known_revision() == fdp_migrations.HEAD:
            return False
        with self.transaction() as connection:
            self.lock(connection, "migration")
            fdp_migrations.upgrade(connection)
        return True

    def require_current_schema(self) -> None:
        """SQLite is the service's own to migrate; a shared Postgres is the operator's."""
        if not self.is_postgres:
            self.migrate()
        elif (revision := self._known_revision()) != fdp_migrations.HEAD:
            raise SetupError(
                f"The database's schema is {revision or 'empty'}, and this version needs "
                f"{fdp_migrations.HEAD}. Run `fdp-audit migrate`."
            )

    def _known_revision(self) -> str | None:
        revision = self.revision()
        if revision is not None and revision not in fdp_migrations.REVISIONS:
            raise SetupError(
                f"The database's schema ({revision}) is from a newer fdp-audit. Upgrade this installation."
            )
        return revision


def is_disk_full(error: Exception) -> bool:
    cause = getattr(error, "orig", None)
    if isinstance(cause, sqlite3.Error):
        return getattr(cause, "sqlite_errorcode", None) in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR_WRITE)
    return getattr(cause, "sqlstate", None) == "53100"


def _database_url(settings: ServiceSettings) -> URL:
    if settings.database_url is None:
        try:
            os.makedirs(settings.data_dir, mode=0o700, exist_ok=True)
        except OSError as error:
            raise SetupError(f"Cannot make the data folder (--data-dir, FDP_DATA_DIR): {error}") from None
        return URL.create("sqlite", database=str(settings.sqlite_path))
    unusable = SetupError("FDP_DATABASE_URL must look like postgresql://user:password@host:5432/database.")
    try:
        url = make_url(settings.database_url.get_secret_value())
    except (ArgumentError, ValueError):
        raise unusable from None
    if "@" in f"{url.host}{url.database}" and url.password:
        # The rest of the password would be taken for the host's name, and shown as that.
        raise SetupError("In FDP_DATABASE_URL, write an @ in the password as %40.")
    if url.get_backend_name() in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg", query={**_POSTGRES_TIMEOUTS, **url.query})
    if url.drivername == "sqlite" and url.database not in (None, "", ":memory:"):
        return url
    raise unusable


def _set_up_sqlite(connection: sqlite3.Connection, _: Any) -> None:
    # secure_delete overwrites erased credentials instead of leaving them in free pages.
    for pragma in ("journal_mode = WAL", "foreign_keys = ON", "secure_delete = ON"):
        connection.execute(f"PRAGMA {pragma}")


def _set_up_postgres(connection: Any, _: Any) -> None:
    # Frees the locks of a process that froze in the middle of a transaction.
    connection.execute("SET idle_in_transaction_session_timeout = '10s'")
    # The best index depends on how common the status or label asked for is.
    connection.execute("SET plan_cache_mode = force_custom_plan")
    connection.commit()
