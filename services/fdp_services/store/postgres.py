"""What is particular to Postgres: time limits, session settings, and what the service needs of the server."""

import functools
import math
import select
import time
from collections.abc import Generator
from typing import Any

import psycopg
from sqlalchemy import URL, Connection, Update, func
from sqlalchemy.exc import DisconnectionError

from fdp_services.errors import SetupError

OLDEST_VERSION = 12

_DEFAULT_PARAMETERS = {
    # Without these, a connection to a host that vanished blocks for a quarter of an hour.
    "connect_timeout": "5",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "tcp_user_timeout": "20000",
}
# SQL_ASCII stores the bytes that it is sent, and we always send UTF-8.
_ENCODINGS = ("UTF8", "SQL_ASCII")
# Lets the server's own time limit come first, since that also ends the statement and keeps the connection.
_SILENCE_MARGIN_SECONDS = 1.0


def with_driver(url: URL) -> URL:
    query = {**_DEFAULT_PARAMETERS, **url.query, "client_encoding": "UTF8"}
    return url.set(drivername="postgresql+psycopg", query=query)


class _TimedConnection(psycopg.Connection[Any]):
    """Gives up on a silent server. libpq cannot: the kernel of a frozen one still answers keepalives."""

    silence_seconds = math.inf

    def wait(self, gen: Any, *arguments: Any, **keywords: Any) -> Any:
        return super().wait(self._until_silence(gen), *arguments, **keywords)

    def _until_silence(self, operation: Generator[Any, Any, Any]) -> Generator[Any, Any, Any]:
        """psycopg resumes an operation when its socket is ready, and ten times a second when it is not."""
        heard_at = time.monotonic()
        try:
            wanted = next(operation)
            while True:
                if ready := (yield wanted):
                    heard_at = time.monotonic()
                elif time.monotonic() - heard_at > self.silence_seconds:
                    self.close()
                    raise psycopg.OperationalError(
                        f"the server did not answer within {self.silence_seconds:g} s (FDP_DATABASE_SECONDS)"
                    )
                wanted = operation.send(ready)
        except StopIteration as end:
            return end.value


def connect(seconds: float, *arguments: Any, **parameters: Any) -> psycopg.Connection[Any]:
    """A session in which no statement takes much longer than `seconds`."""
    parameters["autocommit"] = True
    connection = _TimedConnection.connect(*arguments, **parameters)
    connection.silence_seconds = seconds + _SILENCE_MARGIN_SECONDS
    try:
        if (version := connection.info.server_version // 10_000) < OLDEST_VERSION:
            raise SetupError(
                f"Postgres {version} is too old (FDP_DATABASE_URL). Use {OLDEST_VERSION} or later."
            )
        connection.execute(
            f"SET statement_timeout = {math.ceil(seconds * 1000)};"
            # Frees the locks of a process that froze in the middle of a transaction.
            "SET idle_in_transaction_session_timeout = '10s';"
            # After waiting for a lock, a statement must see what the lock's holder wrote.
            "SET default_transaction_isolation = 'read committed';"
            # The best index depends on how common the status or label asked for is.
            "SET plan_cache_mode = force_custom_plan"
        )
    except BaseException:
        connection.close()
        raise
    return connection


def refuse_if_closed(connection: psycopg.Connection[Any], *_: Any) -> None:
    """The pool's `checkout` hook. An idle connection has something to read only if the server has ended it.

    That finds a restart as a ping would, without the round trip.
    """
    if connection.closed:
        raise DisconnectionError
    poller = select.poll()
    poller.register(connection.fileno(), select.POLLIN)
    if poller.poll(0):
        raise DisconnectionError


@functools.lru_cache(maxsize=8)
def unflushed(change: Update) -> Update:
    """The setting lasts for this statement's transaction alone, so no other write can inherit it."""
    return change.where(func.set_config("synchronous_commit", "off", True) == "off")


def lift_time_limits(connection: Connection) -> None:
    """For a migration, which may rewrite large tables. Discard the connection afterwards."""
    connection.exec_driver_sql("SET statement_timeout = 0; SET idle_in_transaction_session_timeout = 0")
    driver = connection.connection.driver_connection
    assert isinstance(driver, _TimedConnection)
    driver.silence_seconds = math.inf


def check_encoding(connection: Connection) -> None:
    encoding = connection.exec_driver_sql("SHOW server_encoding").scalar()
    if encoding not in _ENCODINGS:
        raise SetupError(
            f"The database's encoding is {encoding}, which cannot hold every name and result. Make one with "
            "`createdb --encoding UTF8 --locale C --template template0 NAME`, copy any data over with "
            "`pg_dump OLD | psql NAME`, and name it in FDP_DATABASE_URL."
        )
