"""Signing a browser in with an API key. The cookie holds a token, never the key."""

from fastapi import Request, Response

from fdp_api.dependencies import SESSION_COOKIE, service_of
from fdp_services.errors import UnauthorizedError


def sign_in(request: Request, response: Response, key: str) -> None:
    service = service_of(request)
    seconds = round(service.settings.session_hours * 3600)
    token = service.keys.open_session(key.strip(), seconds)
    if token is None:
        raise UnauthorizedError("That key is unknown or revoked.")
    # Behind a proxy that ends TLS, only the browser's Origin tells that the page came by HTTPS.
    secure = request.url.scheme == "https" or request.headers.get("origin", "").startswith("https:")
    response.set_cookie(
        SESSION_COOKIE,
        token,
        seconds,
        path=_cookie_path(request),
        httponly=True,
        samesite="lax",
        secure=secure,
    )


def sign_out(request: Request, response: Response) -> None:
    if token := request.cookies.get(SESSION_COOKIE):
        service_of(request).keys.close_session(token)
    response.delete_cookie(SESSION_COOKIE, path=_cookie_path(request))


def _cookie_path(request: Request) -> str:
    """Under a prefix, the host's other applications do not get the cookie."""
    return request.scope["root_path"] or "/"
