"""Replies and certificates as real gateways send them."""

import asyncio
import gzip
import ssl
import zlib

import certifi
import httpx
import pytest

from fdp_services.errors import SetupError
from fdp_services.outbound import trust
from fdp_services.outbound.connection import CallError, Connection, Target
from tests.certificates import Authority
from tests.services.outbound.endpoints import LOOPBACK, Reply

BODY = b'{"outputs": [1, 2, 3]}'


def post(url, max_bytes=1000):
    async def call():
        connection = Connection(Target.of(url, {}, LOOPBACK))
        try:
            return (await connection.post(b"{}", timeout=30, max_bytes=max_bytes))[1]
        finally:
            connection.close()

    return asyncio.run(call())


@pytest.fixture(autouse=True)
def fresh_trust(monkeypatch):
    for name in ("SSL_CERT_FILE", "SSL_CERT_DIR", "FDP_CA_FILE"):
        monkeypatch.delenv(name, raising=False)
    trust.tls_context.cache_clear()
    yield
    trust.tls_context.cache_clear()


@pytest.mark.parametrize(
    ("body", "headers"),
    [
        (BODY, {"Set-Cookie": "a" * 45_000, "Content-Security-Policy": "b" * 45_000}),
        (BODY, {"Content-Encoding": "UTF-8"}),
        (BODY, {"Content-Encoding": "none"}),
        (gzip.compress(BODY), {"Content-Encoding": "utf-8, GZIP"}),
        (gzip.compress(BODY), {"Content-Encoding": "identity", "content-encoding": "gzip"}),
        (gzip.compress(gzip.compress(BODY)), {"Content-Encoding": "gzip, gzip"}),
        (zlib.compress(BODY), {"Content-Encoding": "deflate"}),
        (zlib.compress(BODY, wbits=-15), {"Content-Encoding": "deflate"}),
    ],
    ids=lambda value: str(value)[:50] if isinstance(value, dict) else "",
)
def test_what_httpx_reads_is_read(serve, body, headers):
    url = serve(lambda request: Reply(body, headers=headers)).url
    assert post(url) == httpx.post(url, json={}, trust_env=False, verify=False).content == BODY


@pytest.mark.parametrize(
    ("body", "headers", "cause"),
    [
        (BODY, {"Set-Cookie": "a" * 400_000}, "headers are larger"),
        (BODY, {"Content-Encoding": "br"}, "only gzip was offered"),
        (gzip.compress(gzip.compress(b" " * 10**5)), {"Content-Encoding": "gzip, gzip"}, "larger than"),
        (gzip.compress(BODY) + b" " * 2000, {"Content-Encoding": "gzip"}, "larger than"),
    ],
    ids=["headers", "brotli", "twice compressed", "padded"],
)
def test_the_limits_still_hold(serve, body, headers, cause):
    with pytest.raises(CallError, match=cause):
        post(serve(lambda request: Reply(body, headers=headers)).url)


def test_a_private_authority_is_added_to_the_public_ones(serve, tmp_path, monkeypatch):
    authority = Authority(tmp_path)
    url = serve(lambda request: Reply(BODY), authority.server_context("127.0.0.1")).url.replace("p:", "ps:")
    with pytest.raises(CallError, match=r"not trusted.*FDP_CA_FILE"):
        post(url)
    trust.tls_context.cache_clear()
    monkeypatch.setenv("FDP_CA_FILE", str(authority.path))
    assert post(url) == BODY
    public = ssl.create_default_context(cafile=certifi.where()).get_ca_certs(binary_form=True)
    assert set(trust.tls_context().get_ca_certs(binary_form=True)) > set(public)


@pytest.mark.parametrize("variable", ["FDP_CA_FILE", "SSL_CERT_FILE", "SSL_CERT_DIR"])
@pytest.mark.parametrize("name", ["mistyped.pem", "empty.pem"])
def test_a_wrong_path_is_named(serve, tmp_path, monkeypatch, variable, name):
    (tmp_path / "empty.pem").write_text("no certificate")
    monkeypatch.setenv(variable, str(tmp_path / name))
    with pytest.raises(SetupError, match=f"{variable} names .*{name}"):
        trust.check_trust()
    with pytest.raises(CallError, match=f"{variable} names .*{name}") as failure:
        post(serve(lambda request: {}).url.replace("p:", "ps:"))
    assert not failure.value.retryable
