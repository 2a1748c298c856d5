"""Requests to one server, which ride out its restarts and turn its refusals into `ClientError`."""

import json
import ssl
import time
import uuid
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from typing import Any, TypeVar
from urllib.parse import quote

import httpx
from pydantic import TypeAdapter, ValidationError

from fdp_client.errors import ClientError
from fdp_client.proxies import proxy_for
from fdp_client.submissions import File, as_json, name_of, rewindable
from fdp_services.errors import SetupError
from fdp_services.outbound.trust import tls_context

T = TypeVar("T")

REPLY_SECONDS = 30
# The server answers an upload only after it has read the files.
_UPLOAD_SECONDS = 600
_LARGEST_PAGE = 200
_PASSING_STATUSES = {429, 502, 503, 504}
_FIRST_PAUSE, _LONGEST_PAUSE = 0.2, 5.0
_CONNECT_SECONDS = 10


class Connection:
    """Retries an outage for `patience` seconds, and tells `notify` when one begins."""

    def __init__(
        self, url: str, key: str | None, patience: float, notify: Callable[[str], None] | None
    ) -> None:
        base = _base_url(url)
        proxy = proxy_for(base)
        self.url = str(base.copy_with(userinfo=b"")).rstrip("/")
        self._route = f"{self.url} through the proxy {proxy.url}" if proxy else self.url
        self.patience = patience
        self._notify = notify
        self._outages = _outages(proxy)
        try:
            trusted = tls_context() if base.scheme == "https" else True
        except SetupError as error:
            raise ClientError(str(error)) from None
        transport = httpx.HTTPTransport(verify=trusted, proxy=proxy, trust_env=False)
        self._http = httpx.Client(base_url=base, headers=_authorization(key), transport=transport)

    def close(self) -> None:
        self._http.close()

    def parse(self, kind: type[T], reply: bytes, expected: str = "an audit") -> T:
        try:
            return _without_unknown_fields(TypeAdapter(kind), reply)
        except ValueError:
            raise ClientError(
                f"{self.url} did not answer with {expected}. Check the address, and that the server runs "
                "this version of fdp-audit."
            ) from None

    def items(self, page_type: Any, path: str, wanted: dict[str, Any], limit: int | None) -> list[Any]:
        """The items of as many pages as it takes."""
        items: list[Any] = []
        while limit is None or len(items) < limit:
            wanted["limit"] = _LARGEST_PAGE if limit is None else min(limit - len(items), _LARGEST_PAGE)
            page = self.parse(page_type, self.send("GET", path, params=wanted), "a list")
            items += page.items
            if page.next_cursor is None:
                break
            wanted["cursor"] = page.next_cursor
        return items

    def post(
        self, path: str, document: Mapping[str, Any], files: Mapping[str, File | bytes] | None = None
    ) -> bytes:
        """Every attempt carries one Idempotency-Key, so a lost reply never creates anything twice."""
        headers, body = {"Idempotency-Key": uuid.uuid4().hex}, as_json(document)
        if not files:
            headers["Content-Type"] = "application/json"
            return self.send("POST", path, seconds=_UPLOAD_SECONDS, headers=headers, content=body)
        with ExitStack() as stack:
            # httpx rewinds each file for every attempt.
            parts = {
                part: (name_of(part, file), stack.enter_context(rewindable(file)))
                for part, file in files.items()
            }
            return self.send(
                "POST", path, seconds=_UPLOAD_SECONDS, headers=headers, data={"request": body}, files=parts
            )

    def send(
        self, method: str, path: str, *, seconds: float = REPLY_SECONDS, retry: bool = True, **request: Any
    ) -> bytes:
        """The body of a successful reply. Each attempt waits up to `seconds` for it."""
        timeout = httpx.Timeout(seconds, connect=_CONNECT_SECONDS)
        patience = self.patience if retry else 0
        deadline, pause = None, _FIRST_PAUSE
        while True:
            try:
                response = self._http.request(method, path, timeout=timeout, **request)
            except self._outages as error:
                trouble = self._unreachable(error)
            else:
                if response.is_success:
                    return response.content
                trouble = _refusal(response)
                if response.status_code not in _PASSING_STATUSES:
                    raise trouble
                asked = response.headers.get("Retry-After", "")
                pause = max(pause, float(asked)) if asked.isdecimal() else pause
            if deadline is None:
                deadline = time.monotonic() + patience
                if self._notify and patience:
                    self._notify(f"{trouble} Retrying for up to {patience:g} s.")
            left = deadline - time.monotonic()
            if left <= 0:
                message = f"{trouble} Gave up after {patience:g} s: check that the server is up."
                raise ClientError(message, status=trouble.status, code=trouble.code)
            time.sleep(min(pause, left))
            pause = min(2 * pause, _LONGEST_PAUSE)

    def _unreachable(self, error: Exception) -> ClientError:
        """Raises at once for what no retry would mend."""
        if _is_tls_fault(error):
            raise ClientError(
                f"No secure connection to {self._route}: {error}. Check the scheme, or name your "
                "certificate authority's file in FDP_CA_FILE."
            ) from None
        return ClientError(f"Cannot reach {self._route}: {str(error).rstrip('.') or type(error).__name__}.")


def segment(item: Any) -> str:
    """The id of an audit or a plan, as one segment of a path."""
    return quote(str(getattr(item, "id", item)), safe="")


def _without_unknown_fields(model: TypeAdapter[T], reply: bytes) -> T:
    """The models refuse fields that they do not know, but a newer server may send some."""
    try:
        return model.validate_json(reply)
    except ValidationError as error:
        unknown = [fault["loc"] for fault in error.errors() if fault["type"] == "extra_forbidden"]
    document = json.loads(reply)
    for *path, field in unknown:
        holder = document
        for step in path:
            # A location also names the members of unions, which are no keys.
            with suppress(KeyError, TypeError):
                holder = holder[step]
        holder.pop(field, None)
    return model.validate_json(json.dumps(document))


def _outages(proxy: httpx.Proxy | None) -> tuple[type[Exception], ...]:
    """httpx lets the errors of its SOCKS library through as they are."""
    if proxy is None or not proxy.url.scheme.startswith("socks"):
        return (httpx.RequestError,)
    try:
        from socksio import SOCKSError
    except ImportError:
        raise ClientError(
            "A SOCKS proxy needs `pip install socksio`, or name the server in NO_PROXY."
        ) from None
    return (httpx.RequestError, SOCKSError)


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


def _refusal(response: httpx.Response) -> ClientError:
    status = response.status_code
    answered = f"The server answered {status} {response.reason_phrase}"
    if response.has_redirect_location:
        location = response.headers["Location"]
        return ClientError(
            f"{answered}, pointing to {location}. Use the server's final address.", status=status
        )
    try:
        problem = response.json()
        detail, code = str(problem["detail"]), problem.get("code")
        faults = {fault["field"]: fault["message"] for fault in problem.get("errors", [])}
    except (ValueError, TypeError, KeyError):
        return ClientError(f"{answered}.", status=status)
    if status == 401:
        detail += " Give the command its key in FDP_API_KEY or --key, and `Client` as its second argument."
    return ClientError(detail, status=status, code=code, faults=faults)
