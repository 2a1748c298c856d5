"""FDP_BROKER_URL, parsed once for both of the clients that use it: Celery's and redis-py."""

import os
import re
import ssl
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import parse_qsl, quote, unquote, urlsplit

from fdp_services.errors import SetupError
from fdp_services.outbound.trust import private_authorities

# Without these, a frozen Redis blocks its callers for good.
_TIMEOUTS = {"socket_timeout": 3.0, "socket_connect_timeout": 3.0}
_VERIFICATION = {"required": ssl.CERT_REQUIRED, "optional": ssl.CERT_OPTIONAL, "none": ssl.CERT_NONE}
_FILES = ("ssl_ca_certs", "ssl_ca_path", "ssl_certfile", "ssl_keyfile")
_BOOLEANS = {"true": True, "1": True, "yes": True, "false": False, "0": False, "no": False}


@dataclass(frozen=True)
class RedisAddress:
    host: str
    port: int
    database: int
    username: str | None
    password: str | None = field(repr=False)
    tls: dict[str, Any] | None = field(repr=False)
    """The `ssl_` keywords of redis-py, or None for a plain connection."""
    socket_options: dict[str, Any]

    @property
    def celery_url(self) -> str:
        """With nothing left in it that Celery reads in its own way, such as `;`, `+` or a query."""
        user, password = (quote(part or "", safe="") for part in (self.username, self.password))
        host = f"[{self.host}]" if ":" in self.host else self.host
        return (
            f"redis://{f'{user}:{password}@' if user or password else ''}{host}:{self.port}/{self.database}"
        )

    @property
    def redis_keywords(self) -> dict[str, Any]:
        where = {"host": self.host, "port": self.port, "db": self.database}
        who = {"username": self.username, "password": self.password}
        return where | who | self.socket_options | ({"ssl": True, **self.tls} if self.tls else {})


def parse_redis_url(url: str) -> RedisAddress:
    """Raises `SetupError`, which never quotes the URL."""
    try:
        parts = urlsplit(url)
        usable = (
            parts.scheme in ("redis", "rediss") and parts.port != 0 and re.fullmatch(r"/?\d*", parts.path)
        )
    except ValueError:
        usable = False
    # An @ further on means that a character of the password has ended the host early.
    if not usable or parts.fragment or re.search(r"(^|&)[^=&]*@", parts.query) or ";redis" in parts.netloc:
        raise SetupError(
            "FDP_BROKER_URL must be one URL like redis://:password@host:6379/0, "
            "with any / ? or # in the password written as %2F, %3F or %23."
        )
    options = {name: _option(name, value) for name, value in parse_qsl(parts.query)}
    tls = {name: options.pop(name) for name in list(options) if name.startswith("ssl_")}
    if tls and parts.scheme == "redis":
        raise SetupError("FDP_BROKER_URL has ssl_ options, so it must begin with rediss://.")
    return RedisAddress(
        host=parts.hostname or "localhost",
        port=parts.port or 6379,
        database=options.pop("db", int(parts.path.strip("/") or 0)),
        username=unquote(parts.username or "") or None,
        password=unquote(parts.password or "") or None,
        tls=_verifying(tls) if parts.scheme == "rediss" else None,
        socket_options=_TIMEOUTS | options,
    )


def _verifying(given: dict[str, Any]) -> dict[str, Any]:
    """The certificate and its name are checked unless the URL says otherwise."""
    tls = {"ssl_cert_reqs": ssl.CERT_REQUIRED, "ssl_ca_data": private_authorities(), **given}
    return {"ssl_check_hostname": tls["ssl_cert_reqs"] != ssl.CERT_NONE, **tls}


def _option(name: str, value: str) -> Any:
    if name in _FILES:
        if not os.access(value, os.R_OK):
            raise SetupError(f"In FDP_BROKER_URL, {name} names {value}, which cannot be read.")
        return value
    if name not in _PARSERS:
        known = ", ".join(sorted([*_FILES, *_PARSERS]))
        raise SetupError(f"FDP_BROKER_URL has an unknown option after its ?. It takes {known}.")
    parse, expected = _PARSERS[name]
    try:
        return parse(value)
    except (KeyError, ValueError):
        raise SetupError(f"In FDP_BROKER_URL, {name} must be {expected}.") from None


_BOOLEAN = (lambda value: _BOOLEANS[value.lower()], "true or false")
_PARSERS: dict[str, tuple[Any, str]] = {
    "db": (int, "a whole number"),
    "client_name": (str, "a name"),
    "health_check_interval": (int, "a whole number of seconds"),
    "socket_connect_timeout": (float, "a number of seconds"),
    "socket_keepalive": _BOOLEAN,
    "socket_timeout": (float, "a number of seconds"),
    # Celery's manual spells these CERT_REQUIRED, and redis-py's spells them required.
    "ssl_cert_reqs": (lambda value: _VERIFICATION[value.lower().removeprefix("cert_")], "required or none"),
    "ssl_check_hostname": _BOOLEAN,
    "ssl_ciphers": (str, "a list of ciphers"),
    "ssl_password": (str, "the key's password"),
}
