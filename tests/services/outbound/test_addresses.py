"""The guard is tested by classification and with a fake resolver. Only this test's own server is called."""

import ipaddress
import socket
import threading
import time

import pytest
from pydantic import ValidationError

from fdp_services.outbound import connection
from fdp_services.outbound.addresses import AddressPolicy, ForbiddenAddressError, classify, redact_url
from fdp_services.outbound.webhooks import Webhook, deliver
from tests.certificates import Authority
from tests.services.outbound.endpoints import LOOPBACK, Reply

KINDS = {
    "public": "93.184.216.34 2606:4700::1111 ::ffff:93.184.216.34 64:ff9b::5db8:d822",
    "loopback": "127.0.0.1 127.9.9.9 ::1 ::ffff:127.0.0.1",
    "private": "10.0.0.1 172.16.0.1 192.168.1.1 100.64.0.1 198.18.0.1 fc00::1 :: ::ffff:10.0.0.1 2001:db8::1",
    "link-local": "169.254.1.1 fe80::1 fe80::1%eth0",
    "metadata": "169.254.169.254 ::ffff:169.254.169.254 100.100.100.200 168.63.129.16 fd00:ec2::254 "
    "169.254.170.23 fd00:ec2::23 fd20:ce::254 192.0.0.192 64:ff9b::a9fe:a9fe fe80::a9fe:a9fe%eth0",
    "multicast": "224.0.0.1 ff02::1 ff0e::1",
    "tunnel": "64:ff9b::a00:1 2002:a00:1:: 2001::1 64:ff9b:1::1",
    "reserved": "0.0.0.0 0.1.2.3 255.255.255.255 192.0.0.8 ::10.0.0.1 ::ffff:0:a00:1 fec0::1",
}


def policy(*allowed, addresses=(), **keywords):
    return AddressPolicy(allowed, resolver=lambda host: list(addresses), **keywords)


@pytest.mark.parametrize("kind", KINDS)
def test_classification(kind):
    addresses = KINDS[kind].split()
    assert {text: classify(ipaddress.ip_address(text)) for text in addresses} == dict.fromkeys(
        addresses, kind
    )


@pytest.mark.parametrize(
    "host",
    ["127.0.0.1", "2130706433", "0x7f.1", "127.1", "[::1]", "[::ffff:a00:1]", "example.org@10.0.0.1", "0"],
)
def test_no_spelling_of_an_address_gets_past(host):
    with pytest.raises(ForbiddenAddressError, match="FDP_ALLOWED_HOSTS"):
        policy(addresses=["93.184.216.34"]).check(f"http://{host}/")


def test_a_submission_does_not_wait_for_a_silent_resolver_but_a_connection_is_still_refused(monkeypatch):
    answering = threading.Event()
    guard = AddressPolicy(resolver=lambda host: answering.wait(60) and ["10.0.0.1"])
    monkeypatch.setattr("fdp_services.outbound.addresses._CHECK_SECONDS", 0.01)
    start = time.monotonic()
    guard.check("http://a.test/")
    assert time.monotonic() - start < 59
    answering.set()
    with pytest.raises(ForbiddenAddressError):
        guard.addresses("a.test")


def test_one_forbidden_address_among_several_is_enough():
    assert policy(addresses=["93.184.216.34"]).addresses("a.test") == ["93.184.216.34"]
    with pytest.raises(ForbiddenAddressError, match="resolves to a private address"):
        policy(addresses=["93.184.216.34", "10.0.0.1"]).addresses("a.test")


@pytest.mark.parametrize(
    ("entry", "host", "address", "allowed"),
    [
        ("Stats.Internal", "stats.internal.", "10.0.0.1", True),
        ("stats.internal", "evil-stats.internal", "10.0.0.1", False),
        ("*.internal", "a.b.internal", "10.0.0.1", True),
        ("*.internal", "notinternal", "10.0.0.1", False),
        ("10.0.0.0/24", "a.test", "::ffff:10.0.0.7", True),
        ("10.0.0.0/24", "a.test", "10.0.1.7", False),
        ("[fd00::1]", "a.test", "fd00::1", True),
        ("stats.internal", "stats.internal", "169.254.169.254", False),
        ("0.0.0.0/0", "a.test", "169.254.169.254", False),
        ("fd00::/8", "a.test", "fd20:ce::254", False),
        ("*.internal", "pods.internal", "169.254.170.23", False),
        ("169.254.169.254", "a.test", "169.254.169.254", True),
    ],
)
def test_listed_hosts(entry, host, address, allowed):
    guard = policy(entry, addresses=[address])
    if allowed:
        assert len(guard.addresses(host)) == 1
    else:
        with pytest.raises(ForbiddenAddressError):
            guard.addresses(host)


def test_allowing_loopback_allows_nothing_else():
    assert policy(allow_loopback=True).addresses("::1") == ["::1"]
    with pytest.raises(ForbiddenAddressError):
        policy(allow_loopback=True).addresses("10.0.0.1")


@pytest.mark.parametrize("entry", ["http://a.test", "a.test:8000", "10.0.0.0/33", "10.0.0", "*"])
def test_a_malformed_entry_is_refused(entry):
    with pytest.raises(ValueError, match="no host name, address or network"):
        AddressPolicy([entry])


def test_an_unknown_name_passes_at_submission_and_fails_at_the_call():
    def resolver(host):
        raise socket.gaierror

    guard = AddressPolicy(resolver=resolver)
    guard.check("http://a.test/")
    assert deliver(Webhook(url="http://a.test/"), "m", {}, guard).error == "the name a.test does not resolve"


@pytest.mark.parametrize(
    "url",
    [
        "file:///hunter2",
        "//a.test/hunter2",
        "http:///hunter2",
        "http://u:hunter2@a.test:99999",
        "http://a.test\\@b.test/hunter2",
        "http://a.test/hunter2\r\nX: 1",
        "http://[::1/hunter2",
        "http://xn--/hunter2",
        "http://u:12/hunter2@a.test/",
        "http://a.test/\ud800hunter2",
    ],
)
def test_a_malformed_url_is_refused_without_being_quoted(url):
    with pytest.raises(ValidationError) as caught:
        Webhook(url=url)
    assert "hunter2" not in str(caught.value)


def test_redaction():
    url = "https://me:p%40ss@a.test:8443/run?key=abc&token&sig=YQ==#part"
    assert redact_url(url) == "https://a.test:8443/run?key=***&***&sig=***"


def test_the_checked_address_is_the_one_called(serve):
    endpoint, asked = serve(lambda request: {}), []

    def resolver(host):
        asked.append(host)
        return ["127.0.0.1"]

    guard = AddressPolicy(["hooks.test"], resolver=resolver)
    assert deliver(Webhook(url=f"http://hooks.test:{endpoint.port}/"), "m", {}, guard).delivered
    assert asked == ["hooks.test"]
    assert endpoint.requests[0].headers["host"] == f"hooks.test:{endpoint.port}"


def test_a_name_that_changes_after_submission_is_not_called(serve):
    endpoint, answers = serve(lambda request: {}), iter([["93.184.216.34"], ["127.0.0.1"]])
    guard, url = AddressPolicy(resolver=lambda host: next(answers)), f"http://hooks.test:{endpoint.port}/"
    guard.check(url)
    attempt = deliver(Webhook(url=url), "m", {}, guard)
    assert (attempt.delivered, attempt.retryable, endpoint.requests) == (False, False, [])


def test_redirects_and_proxies_are_not_used(serve, monkeypatch):
    bystander = serve(lambda request: {})
    endpoint = serve(lambda request: Reply(status=307, headers={"Location": bystander.url}))
    for name in ("http_proxy", "HTTP_PROXY", "ALL_PROXY"):
        monkeypatch.setenv(name, bystander.url)
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    assert "redirects are not followed" in deliver(Webhook(url=endpoint.url), "m", {}, LOOPBACK).error
    assert (len(endpoint.requests), bystander.requests) == (1, [])


def test_the_certificate_is_checked_against_the_name(serve, tmp_path, monkeypatch):
    authority = Authority(tmp_path)
    tls, names = authority.server_context("hooks.test"), []
    tls.sni_callback = lambda _socket, name, _context: names.append(name)
    port, guard = serve(lambda request: {}, tls).port, policy("*.test", addresses=["127.0.0.1"])
    monkeypatch.setattr(connection, "tls_context", connection.tls_context.__wrapped__)

    def attempt(host):
        return deliver(Webhook(url=f"https://{host}:{port}/"), "m", {}, guard)

    assert "not trusted" in attempt("hooks.test").error
    monkeypatch.setenv("SSL_CERT_FILE", str(authority.path))
    assert attempt("hooks.test").delivered
    assert "Hostname mismatch" in attempt("other.test").error
    assert names == ["hooks.test", "hooks.test", "other.test"]
