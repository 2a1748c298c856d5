"""Audit ids: version 7 UUIDs (RFC 9562), which sort by the time they were made."""

import re
import secrets
import time
import uuid

ID_PATTERN = "[0-9a-f]{8}-[0-9a-f]{4}-[0-9a-f]{4}-[0-9a-f]{4}-[0-9a-f]{12}"


def new_id() -> str:
    milliseconds, nanoseconds = divmod(time.time_ns(), 10**6)
    fraction = nanoseconds * 4096 // 10**6
    return str(uuid.UUID(int=milliseconds << 80 | 7 << 76 | fraction << 64 | 2 << 62 | secrets.randbits(62)))


def is_id(text: str) -> bool:
    return re.fullmatch(ID_PATTERN, text) is not None
