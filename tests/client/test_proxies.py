"""The choice of a proxy. Only a proxy that the test runs is ever connected to."""

import os
import socket
import socketserver
import threading

import httpx
import pytest

from fdp_client import Client, ClientError
from fdp_client.proxies import proxy_for


@pytest.fixture(autouse=True)
def no_inherited_proxies(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)


@pytest.mark.parametrize(
    ("no_proxy", "server", "direct"),
    [
        ("fd00::/8", "http://audits.test", False),
        ("fd00::/8", "http://[fd00::7]:8000", True),
        ("[fd00::]/8", "http://[fd00::7]", True),
        ("[fd00::7]:8000", "http://[fd00::7]:8000", True),
        ("::1, fd00::7", "http://[fd00::7]", True),
        ("192.0.2.0/24", "http://192.0.2.7", True),
        ("192.0.2.0/24", "http://198.51.100.7", False),
        ("audits.test", "https://eu.audits.test", True),
        ("*.AUDITS.test", "https://eu.audits.test", True),
        ("audits.test", "https://notaudits.test", False),
        ("audits.test:443", "https://audits.test", True),
        ("audits.test:8000", "https://audits.test", False),
        ("http://audits.test", "https://audits.test", False),
        ("<local>,[,a:b:c,.,*", "https://audits.test", True),
        ("<local>,[,a:b:c,.,", "https://audits.test", False),
        ("", "http://localhost:8000", True),
    ],
)
def test_no_proxy_names_hosts_domains_and_networks(monkeypatch, no_proxy, server, direct):
    monkeypatch.setenv("ALL_PROXY", "socks5://proxy.test:1080")
    monkeypatch.setenv("NO_PROXY", no_proxy)
    assert (proxy_for(httpx.URL(server)) is None) == direct


def test_only_the_proxy_that_is_used_must_make_sense(monkeypatch):
    monkeypatch.setenv("ALL_PROXY", "socks4://me:hunter2@proxy.test")
    monkeypatch.setenv("HTTPS_PROXY", "proxy.test:3128")
    assert proxy_for(httpx.URL("https://audits.test")).url == "http://proxy.test:3128"
    with pytest.raises(ClientError, match="ALL_PROXY must look like") as raised:
        Client("http://audits.test")
    assert "hunter2" not in str(raised.value)


@pytest.fixture
def socks(server, monkeypatch):
    """A SOCKS5 proxy that leads every name to the test's server, or hangs up if `socks.broken`."""

    class Handler(socketserver.StreamRequestHandler):
        def handle(self):
            self.rfile.read(3)
            if proxy.broken:
                return
            self.wfile.write(b"\5\0")
            proxy.names.append(self.rfile.read(self.rfile.read(5)[4] + 2)[:-2].decode())
            self.wfile.write(b"\5\0\0\1" + bytes(6))
            head = b"".join(iter(self.rfile.readline, b"\r\n")).replace(b"audits.test", b"127.0.0.1")
            with socket.create_connection(("127.0.0.1", server.settings["port"])) as upstream:
                upstream.sendall(head.replace(b"keep-alive", b"close") + b"\r\n")
                self.wfile.write(upstream.makefile("rb").read())

    with socketserver.TCPServer(("127.0.0.1", 0), Handler) as proxy:
        proxy.names, proxy.broken = [], False
        threading.Thread(target=proxy.serve_forever, args=(0.02,)).start()
        monkeypatch.setenv("ALL_PROXY", f"socks5://127.0.0.1:{proxy.server_address[1]}")
        monkeypatch.setenv("NO_PROXY", "fd00::/8")
        yield proxy
        proxy.shutdown()


def test_requests_pass_through_a_socks_proxy(socks):
    with Client("http://audits.test", patience=0) as client:
        assert client.list(name="nothing has this name") == []
        assert socks.names == ["audits.test"]
        socks.broken = True
        with pytest.raises(ClientError, match=r"Cannot reach http://audits\.test through the proxy socks5"):
            client.list()
