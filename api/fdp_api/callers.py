"""Who is calling. Nothing is remembered between requests, so a revoked key stops working at once."""

from fastapi import Request

from fdp_api.batching import BatchedLookup
from fdp_services.errors import UnauthorizedError
from fdp_services.store.audits import Caller
from fdp_services.store.keys import DEFAULT_PROJECT, KeyStore

SESSION_COOKIE = "fdp_session"
READS = ("GET", "HEAD", "OPTIONS")


def is_cross_origin(request: Request) -> bool:
    """Whether another site's page sent this, other than by a plain link."""
    site = request.headers.get("sec-fetch-site")
    origin = request.headers.get("origin")
    if site == "same-origin":
        return False
    if origin is not None:
        return origin.partition("://")[2].lower() != request.headers.get("host", "").lower()
    return site in ("same-site", "cross-site") and request.method not in READS


class Callers:
    def __init__(self, keys: KeyStore) -> None:
        self._keys = keys
        self._any_key = BatchedLookup[None, bool](lambda _: {None: keys.required()})
        self._by_key = BatchedLookup(keys.projects_of_keys)
        self._by_session = BatchedLookup(keys.projects_of_sessions)

    async def need_keys(self) -> bool:
        return self._keys.known_to_be_required or bool(await self._any_key.get(None))

    async def identify(self, request: Request) -> Caller:
        """The caller behind the Bearer key or the dashboard's session. It reads no body."""
        if not await self.need_keys():
            return Caller(DEFAULT_PROJECT, keyless=True)
        scheme, _, key = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            if project := await self._by_key.get(key.strip()):
                return Caller(project)
            raise UnauthorizedError(
                "The API key is unknown or revoked. `fdp-audit keys create` makes a new one."
            )
        token = request.cookies.get(SESSION_COOKIE)
        if token and not is_cross_origin(request) and (project := await self._by_session.get(token)):
            return Caller(project)
        raise UnauthorizedError("Send an API key as `Authorization: Bearer KEY`.")
