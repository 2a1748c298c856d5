"""Logs as one JSON object a line, or as plain lines on a terminal. Fields go in `extra`."""

import json
import logging
import re
import sys
from datetime import UTC, datetime
from typing import Any

from fdp_services.settings import ServiceSettings

_BUILT_IN = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message", "data"}

# httpx logs whole URLs, and a mechanism's URL may hold a token.
_QUIET = ("httpx", "httpcore", "alembic", "celery", "kombu", "uvicorn", "python_multipart", "matplotlib")


def cause_of(error: BaseException) -> str:
    """The first line of what went wrong. For a database, the driver's message without the statement."""
    error = getattr(error, "orig", None) or error
    return str(error).strip().partition("\n")[0] or type(error).__name__


class OutageLog:
    """Logs a failure that repeats once for each cause, and then logs the recovery."""

    def __init__(self, logger: logging.Logger, subject: str) -> None:
        self._logger = logger
        self._subject = subject
        self._cause: str | None = None

    def failed(self, cause: str) -> None:
        # Causes quote durations and the ids of objects and requests, which differ each time.
        kind = re.sub(r"[\w.-]*\d[\w.-]{3,}", "", cause)
        if kind != self._cause:
            self._logger.warning(f"{self._subject} failed", extra={"cause": cause})
        self._cause = kind

    def succeeded(self) -> None:
        if self._cause is not None:
            self._logger.info(f"{self._subject} works again")
        self._cause = None


def _fields(record: logging.LogRecord) -> dict[str, Any]:
    return {name: value for name, value in vars(record).items() if name not in _BUILT_IN}


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "pid": record.process,
            "message": record.getMessage(),
            **_fields(record),
        }
        if record.exc_info:
            entry["traceback"] = self.formatException(record.exc_info)
        return json.dumps(entry, default=str)


class _TextFormatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        fields = "".join(f" {name}={value!r}" for name, value in _fields(record).items() if value is not None)
        return f"{self.formatTime(record, '%H:%M:%S')} {record.levelname:<7} {record.message}{fields}"


def configure_logs(settings: ServiceSettings) -> None:
    as_text = settings.log_format == "text" or (settings.log_format == "auto" and sys.stderr.isatty())
    handler = logging.StreamHandler()
    handler.setFormatter(_TextFormatter() if as_text else _JsonFormatter())
    logging.basicConfig(handlers=[handler], level=settings.log_level.upper(), force=True)
    logging.captureWarnings(True)
    for name in _QUIET:
        logging.getLogger(name).setLevel(logging.WARNING)
