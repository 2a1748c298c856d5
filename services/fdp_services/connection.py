"""One kept-alive HTTP connection to an address that the policy has checked.

It uses httpx's transport without its client, so nothing follows a redirect, reads a proxy from the
environment, keeps a cookie or logs the URL.
"""

import asyncio
import email.utils
import functools
import logging
import socket
import ssl
import time
import zlib
from collections.abc import Mapping
from typing import NamedTuple

import httpx

from fdp_engine.version import VERSION
from fdp_services.outbound import AddressPolicy
from fdp_services.redaction import Redactor, basic_credentials

# At the debug level httpcore logs each reply's headers, which may echo a secret.
logging.getLogger("httpcore").setLevel(logging.INFO)

# Many servers close a connection after five idle seconds; a call sent just then would be lost.
_POOL = httpx.Limits(max_connections=1, keepalive_expiry=1.5)
_ERROR_BYTES = 4096


class CallError(Exception):
    """A call that gave no usable reply. The message is free of secrets."""

    def __init__(
        self,
        message: str,
        *,
        retryable: bool = False,
        status: int | None = None,
        retry_after: float | None = None,
    ) -> None:
        super().__init__(message)
        self.retryable = retryable
        self.status = status
        self.retry_after = retry_after


class Target(NamedTuple):
    """A URL with everything that its connections share."""

    url: httpx.URL
    headers: httpx.Headers
    policy: AddressPolicy
    redactor: Redactor

    @classmethod
    def of(cls, url: str, headers: Mapping[str, str], policy: AddressPolicy) -> "Target":
        parsed = httpx.URL(url)
        sent = httpx.Headers(
            {
                "Host": parsed.netloc.decode("ascii"),
                "User-Agent": f"fdp-audit/{VERSION}",
                "Content-Type": "application/json",
                "Accept": "application/json",
                "Accept-Encoding": "gzip",
                "Cache-Control": "no-cache, no-store",
            }
        )
        if credentials := basic_credentials(url):
            sent["Authorization"] = f"Basic {credentials}"
        sent.update(headers)
        return cls(parsed, sent, policy, Redactor(url, headers))


@functools.cache
def _tls_context() -> ssl.SSLContext:
    return httpx.create_ssl_context()


class Connection:
    """Sends one call at a time. The name is resolved and checked anew after any failure to reach it."""

    def __init__(self, target: Target) -> None:
        self._target = target
        self._host = target.url.raw_host.decode("ascii")
        self._pinned: httpx.URL | None = None
        verify = _tls_context() if target.url.scheme == "https" else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        self._transport = httpx.AsyncHTTPTransport(verify=verify, limits=_POOL)

    async def post(self, body: bytes, *, timeout: float, max_bytes: int | None) -> tuple[int, bytes]:
        """The status and body of a 2xx reply, within `timeout`. With no `max_bytes` no body is read."""
        try:
            async with asyncio.timeout(timeout):
                response = await self._send(body, timeout)
                try:
                    if not response.is_success:
                        raise await self._refusal(response)
                    return response.status_code, await _whole_body(response, max_bytes) if max_bytes else b""
                finally:
                    await response.aclose()
        except (OSError, httpx.TransportError) as error:
            self._pinned = None
            failure = self._failure(error, timeout)
        # Raised out here, so that it carries no trace of the original, which may quote the reply.
        raise failure

    async def close(self) -> None:
        await self._transport.aclose()

    async def _send(self, body: bytes, timeout: float) -> httpx.Response:
        if self._pinned:
            return await self._send_to(self._pinned, body)
        addresses = await asyncio.to_thread(self._target.policy.addresses, self._host)
        *spares, last = (self._target.url.copy_with(host=address) for address in addresses)
        for url in spares:
            try:
                return await self._send_to(url, body, connect_timeout=timeout / len(addresses))
            except (httpx.ConnectError, httpx.ConnectTimeout):
                continue
        return await self._send_to(last, body)

    async def _send_to(
        self, url: httpx.URL, body: bytes, connect_timeout: float | None = None
    ) -> httpx.Response:
        extensions = {"sni_hostname": self._host.rstrip("."), "timeout": {"connect": connect_timeout}}
        request = httpx.Request(
            "POST", url, headers=self._target.headers, content=body, extensions=extensions
        )
        response = await self._transport.handle_async_request(request)
        self._pinned = url
        return response

    async def _refusal(self, response: httpx.Response) -> CallError:
        status = response.status_code
        message = f"HTTP {status} {httpx.codes.get_reason_phrase(status)}".strip()
        if 300 <= status < 400:
            return CallError(f"{message}: redirects are not followed, so give the final URL", status=status)
        try:
            said = (await _read(response, _ERROR_BYTES)).decode(errors="replace")
        except CallError:
            said = ""
        if said := self._target.redactor.excerpt(said):
            message += f": {said}"
        return CallError(
            message,
            retryable=status in (408, 425, 429) or (status >= 500 and status not in (501, 505)),
            status=status,
            retry_after=parse_retry_after(response.headers.get("Retry-After", "")),
        )

    def _failure(self, error: Exception, timeout: float) -> CallError:
        if isinstance(error, TimeoutError | httpx.TimeoutException):
            return CallError(f"no whole reply within the timeout of {timeout:g} s", retryable=True)
        if isinstance(error, socket.gaierror):
            return CallError(f"the name {self._host} does not resolve", retryable=True)
        cause: BaseException | None = error
        while cause and not isinstance(cause, ssl.SSLError):
            cause = cause.__cause__ or cause.__context__
        if isinstance(cause, ssl.SSLCertVerificationError):
            return CallError(
                f"the TLS certificate is not trusted ({cause.verify_message}); "
                "name a private authority's certificate in SSL_CERT_FILE"
            )
        if isinstance(error, httpx.ConnectError):
            reason = "the TLS handshake failed" if cause else "the connection was refused or has no route"
            return CallError(f"could not connect: {reason}", retryable=True)
        detail = self._target.redactor.excerpt(str(error)).rstrip(".") or type(error).__name__
        return CallError(f"the connection broke: {detail}", retryable=True)


async def _whole_body(response: httpx.Response, max_bytes: int) -> bytes:
    body = await _read(response, max_bytes)
    if len(body) > max_bytes:
        raise CallError(f"the reply is larger than the limit of {max_bytes:,} bytes; ask for smaller batches")
    return body


async def _read(response: httpx.Response, max_bytes: int) -> bytes:
    """The decoded body, cut one byte past `max_bytes`. httpx would inflate each piece without bound."""
    coding = response.headers.get("Content-Encoding", "").strip().lower()
    if coding not in ("", "identity", "gzip", "x-gzip", "deflate"):
        raise CallError("the reply has a Content-Encoding other than gzip, the only one offered")
    inflater = None if coding in ("", "identity") else zlib.decompressobj(zlib.MAX_WBITS | 32)
    body = bytearray()
    async for piece in response.aiter_raw():
        room = max_bytes + 1 - len(body)
        try:
            body += inflater.decompress(piece, room) if inflater else piece[:room]
        except zlib.error:
            raise CallError("the reply is marked as compressed but does not inflate") from None
        if len(body) > max_bytes or (inflater and inflater.unused_data):
            break
    return bytes(body)


def parse_retry_after(value: str) -> float | None:
    """The seconds that a Retry-After header asks for, given as a number or as a date."""
    try:
        seconds = float(value)
    except ValueError:
        try:
            date = email.utils.parsedate_tz(value)
            seconds = email.utils.mktime_tz(date) - time.time() if date else float("nan")
        except (OverflowError, ValueError):
            return None
    return max(seconds, 0.0) if abs(seconds) < 1e12 else None
