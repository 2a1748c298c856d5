"""One kept-alive HTTP connection to an address that the policy has checked.

It is h11 on an asyncio stream. Unlike a full client, that has no redirects, proxies, cookies or logs to
turn off, inflates nothing unasked, and is cheap enough for hundreds of calls a second on one core.
"""

import asyncio
import email.utils
import http.client
import os
import socket
import ssl
import time
from collections.abc import Mapping
from typing import NamedTuple

import h11
import httpx

from fdp_engine.internal import VERSION
from fdp_services.errors import SetupError
from fdp_services.outbound.addresses import AddressPolicy
from fdp_services.outbound.decoding import DecodingError, decode
from fdp_services.outbound.redaction import Redactor, basic_credentials
from fdp_services.outbound.trust import tls_context

# Many servers close a connection after a few idle seconds; a call sent just then would be lost.
_IDLE_SECONDS = 1.5
_ERROR_BYTES = 4096
_PIECE = 1 << 16
# httpx takes 100 KiB and browsers 256. Gateways do send long cookies and security policies.
_HEADER_BYTES = 256 * 1024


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
    headers: list[tuple[str, str]]
    policy: AddressPolicy
    redactor: Redactor

    @classmethod
    def of(cls, url: str, headers: Mapping[str, str], policy: AddressPolicy) -> "Target":
        parsed = httpx.URL(url)
        usual = {
            "Host": parsed.netloc.decode("ascii"),
            "User-Agent": f"fdp-audit/{VERSION}",
            "Content-Type": "application/json",
            "Accept": "application/json",
            "Accept-Encoding": "gzip",
            "Cache-Control": "no-cache, no-store",
        }
        if credentials := basic_credentials(url):
            usual["Authorization"] = f"Basic {credentials}"
        given = {name.lower() for name in headers}
        sent = [*(entry for entry in usual.items() if entry[0].lower() not in given), *headers.items()]
        return cls(parsed, sent, policy, Redactor(url, headers))


class _Link(NamedTuple):
    reader: asyncio.StreamReader
    writer: asyncio.StreamWriter
    http: h11.Connection

    async def next_event(self) -> object:
        while (event := self.http.next_event()) is h11.NEED_DATA:
            self.http.receive_data(await self.reader.read(_PIECE))
        return event


class Connection:
    """Sends one call at a time. The name is resolved and checked each time that it connects."""

    def __init__(self, target: Target) -> None:
        self._target = target
        self._host = target.url.raw_host.decode("ascii")
        self._link: _Link | None = None
        self._fresh_until = 0.0

    async def post(self, body: bytes, *, timeout: float, max_bytes: int | None) -> tuple[int, bytes]:
        """The status and body of a 2xx reply, within `timeout`. With no `max_bytes` no body is read."""
        if self._link and (time.monotonic() > self._fresh_until or self._link.reader.at_eof()):
            self.close()
        try:
            async with asyncio.timeout(timeout):
                self._link = self._link or await self._connect(timeout)
                return await self._exchange(self._link, body, max_bytes)
        except (OSError, h11.RemoteProtocolError, SetupError) as error:
            failure = self._failure(error, timeout)
        finally:
            if self._link and self._link.http.our_state is self._link.http.their_state is h11.DONE:
                self._link.http.start_next_cycle()
                self._fresh_until = time.monotonic() + _IDLE_SECONDS
            else:
                self.close()
        # Raised out here, so that it carries no trace of the original, which may quote the reply.
        raise failure

    def close(self) -> None:
        if self._link:
            self._link.writer.transport.abort()
            self._link = None

    async def _connect(self, timeout: float) -> _Link:
        *spares, last = await asyncio.to_thread(self._target.policy.addresses, self._host)
        for address in spares:
            try:
                return await asyncio.wait_for(self._connect_to(address), timeout / (len(spares) + 1))
            except ssl.SSLError:
                raise
            except OSError:
                continue
        return await self._connect_to(last)

    async def _connect_to(self, address: str) -> _Link:
        secure = self._target.url.scheme == "https"
        reader, writer = await asyncio.open_connection(
            address,
            self._target.url.port or (443 if secure else 80),
            ssl=tls_context() if secure else None,
            server_hostname=self._host.rstrip(".") if secure else None,
        )
        return _Link(reader, writer, h11.Connection(h11.CLIENT, max_incomplete_event_size=_HEADER_BYTES))

    async def _exchange(self, link: _Link, body: bytes, max_bytes: int | None) -> tuple[int, bytes]:
        headers = [*self._target.headers, ("Content-Length", str(len(body)))]
        request = h11.Request(method="POST", target=self._target.url.raw_path, headers=headers)
        link.writer.write(link.http.send(request) + link.http.send(h11.Data(body)))
        link.http.send(h11.EndOfMessage())
        while isinstance(response := await link.next_event(), h11.InformationalResponse):
            pass
        if not isinstance(response, h11.Response):
            raise ConnectionResetError
        if not 200 <= response.status_code < 300:
            raise await self._refusal(link, response)
        if max_bytes is None:
            return response.status_code, b""
        content = await _read(link, response, max_bytes)
        if len(content) > max_bytes:
            raise CallError(f"the reply is larger than the limit of {max_bytes:,} bytes; lower batch_size")
        return response.status_code, content

    async def _refusal(self, link: _Link, response: h11.Response) -> CallError:
        status = response.status_code
        message = f"HTTP {status} {http.client.responses.get(status, '')}".strip()
        if 300 <= status < 400:
            return CallError(f"{message}: redirects are not followed, so give the final URL", status=status)
        try:
            said = (await _read(link, response, _ERROR_BYTES)).decode(errors="replace")
        except (CallError, OSError, h11.RemoteProtocolError):
            said = ""
        if said := self._target.redactor.excerpt(said):
            message += f": {said}"
        return CallError(
            message,
            retryable=status in (408, 425, 429) or (status >= 500 and status not in (501, 505)),
            status=status,
            retry_after=parse_retry_after(_header(response, b"retry-after")),
        )

    def _failure(self, error: Exception, timeout: float) -> CallError:
        if isinstance(error, SetupError):
            return CallError(str(error).rstrip("."))
        if isinstance(error, h11.RemoteProtocolError) and error.error_status_hint == 431:
            return CallError(f"the reply's headers are larger than the limit of {_HEADER_BYTES:,} bytes")
        if isinstance(error, ssl.SSLCertVerificationError):
            return CallError(
                f"the TLS certificate is not trusted ({error.verify_message}); "
                "name a private authority's certificate in FDP_CA_FILE"
            )
        if isinstance(error, TimeoutError):
            problem = f"no whole reply within the timeout of {timeout:g} s"
        elif isinstance(error, socket.gaierror):
            problem = f"the name {self._host} does not resolve"
        elif self._link:
            problem = "the connection broke: it was closed early, or the reply is not HTTP"
        elif isinstance(error, ssl.SSLError):
            problem = (
                f"could not connect: the TLS handshake failed ({error.reason}); does the port speak https?"
            )
        else:
            number = getattr(error, "errno", None)
            problem = (
                f"could not connect: {os.strerror(number).lower() if number else 'it was closed at once'}"
            )
        return CallError(problem, retryable=True)


def _header(response: h11.Response, name: bytes) -> str:
    return next((value.decode("latin-1") for key, value in response.headers if key == name), "")


async def _read(link: _Link, response: h11.Response, max_bytes: int) -> bytes:
    """The decoded body, cut one byte past `max_bytes`."""
    body = bytearray()
    while len(body) <= max_bytes and isinstance(piece := await link.next_event(), h11.Data):
        body += piece.data
    codings = b",".join(value for name, value in response.headers if name == b"content-encoding")
    try:
        content = decode(bytes(body), codings.decode("latin-1"), max_bytes)
    except DecodingError as error:
        raise CallError(f"the reply {error}") from None
    # What was cut off on the wire must not pass for whole because it inflates to less.
    return (content.ljust(max_bytes + 1) if len(body) > max_bytes else content)[: max_bytes + 1]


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
