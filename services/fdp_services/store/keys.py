"""API keys and the dashboard's sessions. Both are 256 random bits, so a plain SHA-256 hides them."""

import hashlib
import re
import secrets
from collections.abc import Collection
from dataclasses import dataclass
from datetime import UTC, datetime

from sqlalchemy import Select, bindparam, delete, insert, select, update

from fdp_services.contract.documents import plain_text
from fdp_services.errors import SetupError
from fdp_services.store.database import Database, Now
from fdp_services.store.tables import api_keys, sessions

DEFAULT_PROJECT = "default"
"""Owns what is submitted while there are no keys."""


@dataclass(frozen=True)
class KeyRecord:
    id: str
    project: str
    name: str
    created_at: datetime
    revoked: bool


class KeyStore:
    def __init__(self, database: Database) -> None:
        self.database = database
        self.known_to_be_required = False

    def required(self) -> bool:
        """Whether a key was ever made. Revoking the last one must not open the server."""
        if not self.known_to_be_required:
            with self.database.connect() as connection:
                self.known_to_be_required = connection.scalar(_ANY_KEY) is not None
        return self.known_to_be_required

    def create(self, project: str, name: str = "") -> str:
        """A new key. Only its hash is kept, so this is the one time that it can be seen."""
        if not re.fullmatch(r"[A-Za-z0-9][\w.-]{0,63}", project, re.ASCII):
            raise SetupError("A project's name is 1 to 64 letters, digits, dots, dashes or underscores.")
        key_id = secrets.token_hex(6)
        key = f"fdp_{key_id}_{secrets.token_hex(32)}"
        row = {"id": key_id, "digest": _digest(key), "project": project, "name": plain_text(name)}
        with self.database.connect() as connection:
            connection.execute(insert(api_keys).values(**row, created_at=Now()))
        return key

    def records(self) -> list[KeyRecord]:
        with self.database.connect() as connection:
            rows = connection.execute(select(api_keys).order_by(api_keys.c.created_at))
            return [
                KeyRecord(
                    row.id,
                    row.project,
                    row.name,
                    datetime.fromtimestamp(row.created_at, UTC),
                    revoked=row.revoked_at is not None,
                )
                for row in rows
            ]

    def revoke(self, key_id: str) -> bool:
        """Ends the key and its sessions at once, and says whether there is such a key."""
        revocation = update(api_keys).where(api_keys.c.id == plain_text(key_id)).values(revoked_at=Now())
        with self.database.connect() as connection:
            return connection.execute(revocation).rowcount == 1

    def projects_of_keys(self, keys: Collection[str]) -> dict[str, str]:
        """The project of each key that is valid."""
        return self._projects(_BY_KEY, keys)

    def projects_of_sessions(self, tokens: Collection[str]) -> dict[str, str]:
        """The project of each session that is still open."""
        return self._projects(_BY_SESSION, tokens)

    def open_session(self, key: str, seconds: float) -> str | None:
        """A token that stands for the key for a while, or None if the key is not valid."""
        with self.database.connect() as connection:
            key_id = connection.scalar(select(api_keys.c.id).where(_VALID, api_keys.c.digest == _digest(key)))
        if key_id is None:
            return None
        token = secrets.token_hex(32)
        with self.database.connect() as connection:
            connection.execute(delete(sessions).where(sessions.c.expires_at < Now()))
            connection.execute(
                insert(sessions).values(digest=_digest(token), key_id=key_id, expires_at=Now() + seconds)
            )
        return token

    def close_session(self, token: str) -> None:
        with self.database.connect() as connection:
            connection.execute(delete(sessions).where(sessions.c.digest == _digest(token)))

    def _projects(self, query: Select[str, str], presented: Collection[str]) -> dict[str, str]:
        by_digest = {_digest(secret): secret for secret in presented}
        with self.database.connect() as connection:
            rows = connection.execute(query, {"digests": list(by_digest)})
            return {by_digest[digest]: project for digest, project in rows}


_VALID = api_keys.c.revoked_at.is_(None)
_BY_KEY = select(api_keys.c.digest, api_keys.c.project).where(
    _VALID, api_keys.c.digest.in_(bindparam("digests"))
)
_BY_SESSION = (
    select(sessions.c.digest, api_keys.c.project)
    .join_from(sessions, api_keys)
    .where(_VALID, sessions.c.expires_at > Now(), sessions.c.digest.in_(bindparam("digests")))
)
_ANY_KEY = select(api_keys.c.id).limit(1)


def _digest(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()
