"""Tells a database that is unavailable, which is waited out, from a faulty statement, which is reported."""

import sqlite3

from sqlalchemy.engine import ExceptionContext
from sqlalchemy.exc import DBAPIError, InterfaceError, InternalError, OperationalError, ProgrammingError
from sqlalchemy.exc import TimeoutError as PoolTimeoutError

OUTAGES = (OperationalError, InterfaceError, InternalError, PoolTimeoutError)
"""What a database that is down, restarting, overloaded or full raises."""

_SQLITE_OUTAGES = {
    sqlite3.SQLITE_BUSY,
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_LOCKED,
    sqlite3.SQLITE_PROTOCOL,
    sqlite3.SQLITE_READONLY,
}
# Starts of SQLSTATE codes, from appendix A of the Postgres manual.
_POSTGRES_OUTAGES = (
    "08",  # connection exception
    "25006",  # read-only transaction, as after a failover
    "25P03",  # idle in a transaction for too long
    "40",  # deadlock, or another conflict between transactions
    "53",  # insufficient resources
    "55P03",  # lock not available
    "57",  # shutdown, or a statement past its time limit
    "58",  # I/O error
)


def reclassify(context: ExceptionContext) -> DBAPIError | None:
    """SQLAlchemy's `handle_error` hook. Drivers call a syntax error or an oversized row "operational" too."""
    error = context.sqlalchemy_exception
    if not isinstance(error, DBAPIError) or not isinstance(error, OUTAGES):
        return None
    if context.is_disconnect or context.statement is None or _is_outage(context.original_exception):
        return None
    return ProgrammingError(context.statement, None, context.original_exception, hide_parameters=True)


def _is_outage(error: BaseException) -> bool:
    if isinstance(error, sqlite3.Error):
        # The low byte of an extended code is its primary code.
        return getattr(error, "sqlite_errorcode", 0) & 0xFF in _SQLITE_OUTAGES
    state = getattr(error, "sqlstate", None)
    return state is None or state.startswith(_POSTGRES_OUTAGES)


def is_disk_full(error: Exception) -> bool:
    cause = getattr(error, "orig", None)
    if isinstance(cause, sqlite3.Error):
        return getattr(cause, "sqlite_errorcode", None) in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR_WRITE)
    return getattr(cause, "sqlstate", None) == "53100"
