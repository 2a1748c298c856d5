"""Keeps the secrets of a call out of whatever the other end sends back."""

import base64
import html
import json
import re
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote, unquote, unquote_plus, urlsplit

from fdp_services.outbound.addresses import HIDDEN

_PUBLIC_HEADERS = {"accept", "content-type", "user-agent"}
# Servers often echo only a part of a key, so any stretch of this length gives it away.
_STRETCH = 8
_SHORTEST = 3


def basic_credentials(url: str) -> str | None:
    """The URL's user and password as the token of HTTP Basic authentication."""
    parts = urlsplit(url)
    if not (parts.username or parts.password):
        return None
    pair = f"{unquote(parts.username or '')}:{unquote(parts.password or '')}"
    return base64.b64encode(pair.encode()).decode()


class Redactor:
    """Knows a URL's credentials and query values and the headers' values, in their usual encodings."""

    def __init__(self, url: str, headers: Mapping[str, str]) -> None:
        parts = urlsplit(url)
        secrets = [parts.username, parts.password, basic_credentials(url)]
        secrets += [field.partition("=")[2].strip("=") or field for field in parts.query.split("&")]
        for name, value in headers.items():
            if name.lower() not in _PUBLIC_HEADERS:
                secrets += _header_secrets(value)
        forms = {form for secret in secrets if secret for form in _encodings(secret)}
        self._stretches = {
            form[at : at + _STRETCH] for form in forms for at in range(len(form) - _STRETCH + 1)
        }
        self._short = [form for form in forms if _SHORTEST <= len(form) < _STRETCH]
        self._long = sorted((form for form in forms if len(form) >= _STRETCH), key=len, reverse=True)

    def excerpt(self, text: str, length: int = 200) -> str:
        """The start of `text` on one printable line, with every trace of a secret hidden."""
        text = text[: 20 * length]
        hidden = [False] * len(text)
        spans = [
            (at, at + _STRETCH) for at in range(len(text)) if text[at : at + _STRETCH] in self._stretches
        ]
        spans += [match.span() for form in self._short for match in re.finditer(re.escape(form), text)]
        for start, end in spans:
            hidden[start:end] = [True] * (end - start)
        shown = "".join(
            "\0" if hide else letter if letter.isprintable() else " "
            for letter, hide in zip(text, hidden, strict=True)
        )
        line = " ".join(re.sub("\0+", HIDDEN, shown).split())
        return line if len(line) <= length else f"{line[:length]}…"

    def may_occur_in(self, document: bytes) -> bool:
        """Whether a JSON document could hold a secret, as written or behind escapes."""
        if not self._long:
            return False
        return b"\\" in document or b"\0" in document or any(form.encode() in document for form in self._long)

    def cleaned(self, value: Any) -> Any:
        """A JSON value without whole secrets. Short ones stay, since they may well be outputs."""
        if isinstance(value, str):
            for form in self._long:
                value = value.replace(form, HIDDEN)
        elif isinstance(value, list):
            return [self.cleaned(item) for item in value]
        elif isinstance(value, dict):
            return {self.cleaned(key): self.cleaned(item) for key, item in value.items()}
        return value


def _header_secrets(value: str) -> list[str]:
    scheme, _, token = value.partition(" ")
    if scheme.lower() == "basic":
        try:
            return [token, *base64.b64decode(token).decode().split(":", 1)]
        except ValueError:
            return [token]
    if scheme.lower() in ("bearer", "token") and token:
        return [token.strip()]
    return [value, *re.findall(r'=\s*"?([^\s;,"=]+)', value)]


def _encodings(secret: str) -> set[str]:
    plain = {secret, unquote(secret), unquote_plus(secret)}
    return plain | {
        encoded
        for form in plain
        for encoded in (quote(form, safe=""), html.escape(form), json.dumps(form)[1:-1])
    }
