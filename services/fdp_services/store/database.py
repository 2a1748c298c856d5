"""Connections to SQLite or Postgres, the database's clock, and the schema's version."""

import os
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from sqlalchemy import URL, Connection, Double, Update, create_engine, event, inspect, make_url, text
from sqlalchemy.exc import ArgumentError, DBAPIError
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.expression import FunctionElement

import fdp_migrations
from fdp_services.errors import SetupError, UnavailableError
from fdp_services.logs import cause_of
from fdp_services.settings import ServiceSettings
from fdp_services.store import outages, postgres

OUTAGES = outages.OUTAGES

OLDEST_SQLITE = (3, 26)
"""That of RHEL 8. Statements must do without what came later, such as RETURNING and UPDATE FROM."""

_CONNECTIONS = 20
_SQLITE_LOCK_SECONDS = 30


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
            pool_size=_CONNECTIONS // 2,
            max_overflow=_CONNECTIONS // 2,
            pool_timeout=settings.database_seconds,
            pool_use_lifo=True,
            hide_parameters=True,
            connect_args={} if self.is_postgres else {"timeout": _SQLITE_LOCK_SECONDS},
        )
        event.listen(self.engine, "handle_error", outages.reclassify)
        if self.is_postgres:
            event.listen(self.engine, "checkout", postgres.refuse_if_closed)

            @event.listens_for(self.engine, "do_connect")
            def connect(_dialect: Any, _record: Any, arguments: Any, parameters: Any) -> Any:
                return postgres.connect(settings.database_seconds, *arguments, **parameters)
        else:
            _check_sqlite_version()
            event.listen(self.engine, "connect", _set_up_sqlite)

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

    def update_unflushed(self, connection: Connection, change: Update, values: Mapping[str, Any]) -> int:
        """The rows changed, without waiting for the disk: for a write that a crash may undo at no harm."""
        if self.is_postgres:
            return connection.execute(postgres.unflushed(change), values).rowcount
        connection.exec_driver_sql("PRAGMA synchronous = NORMAL")
        try:
            return connection.execute(change, values).rowcount
        finally:
            connection.exec_driver_sql("PRAGMA synchronous = FULL")

    def check(self) -> None:
        """Raises unless the database answers, takes writes and still has this version's schema."""
        with self.connect() as connection:
            revision = connection.scalar(text("SELECT version_num FROM alembic_version"))
            if revision != fdp_migrations.HEAD:
                raise UnavailableError(f"The schema has changed to {revision}. Upgrade this installation.")
            if self.is_postgres and connection.scalar(text("SHOW transaction_read_only")) == "on":
                raise UnavailableError("The database is read-only. Name the primary in FDP_DATABASE_URL.")

    def lock(self, connection: Connection, name: str) -> None:
        """Makes transactions that take the same name run one by one, as all of SQLite's do."""
        if self.is_postgres:
            connection.execute(text("SELECT pg_advisory_xact_lock(hashtext(:name))"), {"name": name})

    def revision(self) -> str | None:
        """The stored schema's version, or None for an empty database."""
        try:
            with self.connect() as connection:
                if self.is_postgres:
                    postgres.check_encoding(connection)
                if not inspect(connection).has_table("alembic_version"):
                    return None
                return connection.scalar(text("SELECT version_num FROM alembic_version"))
        except DBAPIError as error:
            raise self._unusable("open", error) from None

    def migrate(self) -> bool:
        """Brings the schema up to date, and says whether that changed it."""
        if self._known_revision() == fdp_migrations.HEAD:
            return False
        try:
            with self.transaction() as connection:
                if self.is_postgres:
                    postgres.lift_time_limits(connection)
                self.lock(connection, "migration")
                fdp_migrations.upgrade(connection)
        except DBAPIError as error:
            raise self._unusable("migrate", error) from None
        finally:
            self.engine.dispose()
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

    def _unusable(self, action: str, error: DBAPIError) -> SetupError:
        return SetupError(f"Cannot {action} the database {self.name} (FDP_DATABASE_URL): {cause_of(error)}")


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
        return postgres.with_driver(url)
    if url.drivername == "sqlite" and url.database not in (None, "", ":memory:"):
        return url
    raise unusable


def _check_sqlite_version() -> None:
    if sqlite3.sqlite_version_info < OLDEST_SQLITE:
        raise SetupError(
            f"This Python has SQLite {sqlite3.sqlite_version}, and {'.'.join(map(str, OLDEST_SQLITE))} or "
            "later is needed. Use another Python, such as uv's own, or set FDP_DATABASE_URL."
        )


def _set_up_sqlite(connection: sqlite3.Connection, _: Any) -> None:
    # secure_delete overwrites erased credentials instead of leaving them in free pages.
    for pragma in ("journal_mode = WAL", "synchronous = FULL", "foreign_keys = ON", "secure_delete = ON"):
        connection.execute(f"PRAGMA {pragma}")
