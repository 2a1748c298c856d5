"""Reads what is typed on a command line or in a form, and blames a fault on the field that held it."""

import re
from collections.abc import Callable, Iterable
from typing import Any

from fdp_engine.internal import notation
from fdp_services.errors import InvalidRequestError

parse_number = notation.parse_number


def parse_json(text: str, field: str) -> Any:
    return _parsed(notation.parse_json, text, field)


def parse_object(text: str, field: str) -> Any:
    """JSON, or `key=value` pairs between commas.

    Error messages name a setting by its path, as in "set columns.d_file.sheet to 'x'". So for the fields
    that they name, a key may be such a path.
    """
    values = _parsed(notation.parse_object, text, field)
    if field not in ("columns", "options"):
        return values
    nested: dict[str, Any] = {}
    for path, value in values.items():
        *parents, name = path.removeprefix(f"{field}.").split(".")
        place = nested
        for parent in parents:
            if not isinstance(place := place.setdefault(parent, {}), dict):
                raise InvalidRequestError.at(f"{field}.{parent}", "is given twice; give it once")
        place[name] = value
    return nested


def parse_claim_text(text: str) -> Any:
    """A claim's document, from JSON or from `TYPE:key=value,...`."""
    return _parsed(notation.parse_claim_text, text, "claim")


def parse_entries(entries: Iterable[str], field: str) -> dict[str, str]:
    """Labels or headers, each as `key:value` or `key=value`. A value is never echoed: it may be a secret."""
    values = {}
    for entry in filter(str.strip, entries):
        match = re.fullmatch(r"([^:=]+)[:=](.*)", entry, re.DOTALL)
        if not match:
            raise InvalidRequestError.at(field, "write each as key:value")
        values[match[1].strip()] = match[2].strip()
    return values


def _parsed(parse: Callable[[str], Any], text: str, field: str) -> Any:
    try:
        return parse(text)
    except notation.NotationError as error:
        raise InvalidRequestError.at(f"{field}.{error.key}" if error.key else field, str(error)) from None
