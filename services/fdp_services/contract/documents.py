"""JSON text in and out, safe against what breaks parsers and databases."""

import json
import math
import re
from typing import Any

from fdp_services.contract.json_limits import nests_deeper
from fdp_services.errors import MalformedBodyError

_SURROGATE = re.compile("[\ud800-\udfff]")


def load_json(data: bytes | str, *, max_depth: int, subject: str = "The body") -> Any:
    """Parses a client's JSON, in which NaN and Infinity may stand as literals."""
    too_deep = MalformedBodyError(f"{subject} nests deeper than {max_depth} levels (FDP_MAX_JSON_DEPTH).")
    try:
        document = json.loads(data)
    except json.JSONDecodeError as error:
        where = f"line {error.lineno}, column {error.colno}"
        raise MalformedBodyError(f"{subject} is not valid JSON: {error.msg} ({where}).") from None
    except UnicodeDecodeError as error:
        raise MalformedBodyError(f"{subject} is not UTF-8 text (byte {error.start}).") from None
    except ValueError:
        raise MalformedBodyError(f"{subject} holds an integer too long to read; quote it.") from None
    except RecursionError:
        raise too_deep from None

    if nests_deeper(document, max_depth):
        raise too_deep
    return document


def dump_json(document: Any) -> str:
    """Strict JSON that any database and client accepts. NaN, ±∞ and lone surrogates become text."""
    try:
        text = json.dumps(document, ensure_ascii=False, allow_nan=False, separators=(",", ":"))
    except ValueError:
        return dump_json(_spell_non_finite(document))
    return _SURROGATE.sub(lambda match: f"\\\\u{ord(match[0]):04x}", text)


def plain_text(text: str) -> str:
    """The text with NUL and lone surrogates spelled as escapes, which Postgres and UTF-8 require."""
    return text.encode(errors="backslashreplace").decode().replace("\0", "\\u0000")


def _spell_non_finite(value: Any) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        return json.dumps(value)
    if isinstance(value, dict):
        return {key: _spell_non_finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_spell_non_finite(item) for item in value]
    return value
