"""The short way to type a claim, or any JSON object: `dp:epsilon=1` and `mu=0.5,orders=[2,4]`."""

import json
import math
import re
from typing import Any

from fdp_engine.models.errors import InputError

_KEY = re.compile(r"\s*([^=,\s]+)\s*=\s*")
_SINGLE_QUOTED = re.compile(r"'([^']*)'\s*(?:,|$)")
_SEPARATOR = re.compile(r"\s*(,|$)")


class NotationError(InputError):
    """Text that is neither JSON nor the short notation. `key` is the key at fault, if there is one."""

    def __init__(self, message: str, key: str | None = None) -> None:
        super().__init__(message)
        self.key = key


def parse_json(text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        message = f"not valid JSON: {error.msg} (line {error.lineno}, column {error.colno})"
    except (ValueError, RecursionError):
        message = "this JSON nests too deeply, or holds too long a number"
    raise NotationError(message)


def parse_number(text: str) -> Any:
    """The number that the text spells, or else the text, for validation to refuse or accept."""
    for kind in (int, float):
        try:
            value = kind(text)
        except ValueError:
            continue
        return value if kind is int or math.isfinite(value) else text
    return text


def parse_object(text: str) -> Any:
    """JSON, or `key=value` pairs between commas. A value is JSON, a number or plain text."""
    text = text.strip()
    if text.startswith("{"):
        return parse_json(text)
    values: dict[str, Any] = {}
    position = 0
    while position < len(text):
        key = _KEY.match(text, position)
        if not key:
            raise NotationError("write key=value pairs between commas, or a JSON object")
        if key[1] in values:
            raise NotationError("is given twice; give it once", key[1])
        values[key[1]], position = _value(text, key.end())
    return values


def parse_claim_text(text: str) -> Any:
    """A claim's document, from JSON or from `TYPE:key=value,...`."""
    if text.lstrip().startswith("{"):
        return parse_json(text)
    kind, _, fields = text.partition(":")
    if not re.fullmatch(r"\s*\w+\s*", kind):
        raise NotationError("write it like gdp:mu=0.5 or dp:epsilon=1,delta=1e-6, or as JSON")
    return parse_object(fields) | {"type": kind.strip()}


def _value(text: str, start: int) -> tuple[Any, int]:
    """The value at `start`, and where the next pair begins."""
    try:
        value, end = json.JSONDecoder().raw_decode(text, start)
        if separator := _SEPARATOR.match(text, end):
            return value, separator.end()
    except (ValueError, RecursionError):
        pass
    if quoted := _SINGLE_QUOTED.match(text, start):
        return quoted[1], quoted.end()
    word = text[start:].partition(",")[0]
    return parse_number(word.strip()), start + len(word) + 1
