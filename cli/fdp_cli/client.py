"""The HTTP client: submits an audit, follows it, and rides out a restart of the server."""

import json
import ssl
import time
import uuid
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import httpx
from pydantic import ValidationError

from fdp_engine.internal import ProgressCallback
from fdp_services.contract.documents import plain_text
from fdp_services.contract.schemas import Audit
from fdp_services.settings import is_loopback

PATIENCE = 60.0
PASSING_STATUSES = {429, 502, 503, 504}
LONGEST_PAUSE = 5.0
# The server answers an upload only after it has read the files.
TIMEOUT = httpx.Timeout(600, connect=10)
POLL_TIMEOUT = httpx.Timeout(30, connect=10)


class ClientError(Exception):
    """The server refused a request, or stayed out of reach."""


class Client:
    """Retries an outage for `patience` seconds, and tells `notify` when one begins."""

    def __init__(
        self,
        url: str,
        key: str | None = None,
        *,
        patience: float = PATIENCE,
        notify: Callable[[str], None] | None = None,
    ) -> None:
        base = _base_url(url)
        self.url = str(base.copy_with(userinfo=b"")).rstrip("/")
        self.patience = patience
        self._notify = notify
        # With a transport of its own the client ignores HTTP_PROXY: a proxy's loopback is not ours.
        direct = httpx.HTTPTransport() if is_loopback(base.host) else None
        self._http = httpx.Client(
            base_url=base, headers=_authorization(key), timeout=TIMEOUT, transport=direct
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._http.close()

    def submit(self, document: Mapping[str, Any], files: Mapping[str, Path] | None = None) -> Audit:
        """Every retry carries one Idempotency-Key, so a lost reply never makes a second audit."""
        headers = {"Idempotency-Key": uuid.uuid4().hex}
        body = json.dumps(document)

        def send() -> httpx.Response:
            if not files:
                json_headers = headers | {"Content-Type": "application/json"}
                return self._http.post("v1/audits", content=body, headers=json_headers)
            with ExitStack() as stack:
                parts = {
                    part: (plain_text(path.name), stack.enter_context(path.open("rb")))
                    for part, path in files.items()
                }
                return self._http.post("v1/audits", data={"request": body}, files=parts, headers=headers)

        return self._audit(send)

    def get(self, audit_id: str, *, wait: int = 0) -> Audit:
        headers = {"Prefer": f"wait={wait}"} if wait else {}
        return self._audit(
            lambda: self._http.get(f"v1/audits/{audit_id}", headers=headers, timeout=POLL_TIMEOUT)
        )

    def wait(self, audit: Audit, progress: ProgressCallback | None = None) -> Audit:
        while not audit.finished:
            if progress:
                progress(audit.progress.stage, audit.progress.fraction)
            asked = time.monotonic()
            audit = self.get(audit.id, wait=1)
            if not audit.finished:
                # A proxy may drop `Prefer`, and then the reply comes at once.
                time.sleep(max(0, asked + 0.5 - time.monotonic()))
        return audit

    def cancel(self, audit_id: str) -> Audit:
        return self._audit(lambda: self._http.post(f"v1/audits/{audit_id}/cancel", timeout=POLL_TIMEOUT))

    def page_url(self, audit_id: str) -> str:
        return f"{self.url}/audits/{audit_id}"

    def _audit(self, send: Callable[[], httpx.Response]) -> Audit:
        response = self._persist(send)
        if not response.is_success:
            raise ClientError(_refusal(response))
        try:
            return Audit.model_validate_json(response.content, extra="ignore")
        except ValidationError:
            raise ClientError(
                f"{self.url} did not answer with an audit. Check the address, and that the server runs "
                "this version of fdp-audit."
            ) from None

    def _persist(self, send: Callable[[], httpx.Response]) -> httpx.Response:
        deadline = None
        pause = 0.2
        while True:
            try:
                response = send()
            except httpx.TransportError as error:
                if _is_tls_fault(error):
                    raise ClientError(
                        f"No secure connection to {self.url}: {error}. Check the scheme, or name your "
                        "certificate authority's file in SSL_CERT_FILE."
                    ) from None
                trouble = f"Cannot reach {self.url}: {str(error) or type(error).__name__}."
            else:
                if response.status_code not in PASSING_STATUSES:
                    return response
                trouble = _refusal(response)
                asked = response.headers.get("Retry-After", "")
                pause = max(pause, float(asked)) if asked.isdecimal() else pause
            if deadline is None:
                deadline = time.monotonic() + self.patience
                if self._notify and self.patience:
                    self._notify(f"{trouble} Retrying for up to {self.patience:g} s.")
            left = deadline - time.monotonic()
            if left <= 0:
                raise ClientError(
                    f"{trouble} Gave up after {self.patience:g} s: check that the server is up."
                )
            time.sleep(min(pause, left))
            pause = min(2 * pause, LONGEST_PAUSE)


def _base_url(url: str) -> httpx.URL:
    try:
        base = httpx.URL(url if "://" in url else f"http://{url}")
    except httpx.InvalidURL:
        base = httpx.URL()
    if base.scheme not in ("http", "https") or not base.host:
        raise ClientError("The server's address must look like https://audits.example.org or localhost:8000.")
    return base


def _authorization(key: str | None) -> dict[str, str]:
    key = (key or "").strip()
    if not (key.isascii() and key.isprintable()):
        raise ClientError("The API key holds characters that no key has. Copy it again.")
    return {"Authorization": f"Bearer {key}"} if key else {}


def _is_tls_fault(error: BaseException | None) -> bool:
    while error is not None:
        if isinstance(error, ssl.SSLError):
            return error.reason in ("CERTIFICATE_VERIFY_FAILED", "WRONG_VERSION_NUMBER")
        error = error.__cause__ or error.__context__
    return False


def _refusal(response: httpx.Response) -> str:
    status = f"The server answered {response.status_code} {response.reason_phrase}"
    if response.has_redirect_location:
        return f"{status}, pointing to {response.headers['Location']}. Use the server's final address."
    try:
        detail = str(response.json()["detail"])
    except (ValueError, TypeError, KeyError):
        return f"{status}."
    if response.status_code == 401:
        return f"{detail} Give the command its key in FDP_API_KEY or --key."
    return detail
