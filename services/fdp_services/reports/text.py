"""Times for people to read, and users' text made safe to show. Numbers are worded by the engine."""

import re
from datetime import UTC, datetime

from fdp_engine.internal import wording

compact_json, lower_bound, number = wording.compact_json, wording.lower_bound, wording.number
one_in, percent, printable = wording.one_in, wording.percent, wording.printable

# CI runners obey `##[command]` anywhere in a log line, and `::command` at its start.
_RUNNER_COMMAND = re.compile(r"(#)(#\w*\[)|^(\s*:)(:)")


def for_a_log(line: str) -> str:
    """One line that neither a terminal nor a CI runner takes for a command."""
    return _RUNNER_COMMAND.sub(r"\1\3 \2\4", printable(line))


def timestamp(moment: datetime) -> str:
    return f"{moment.astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC"


def duration(seconds: float) -> str:
    if seconds < 60:
        return f"{seconds:.{2 if seconds < 1 else 1}f} s"
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes} min {seconds} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"
