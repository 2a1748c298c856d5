"""Who may call, and what they may make the server call."""

import socket

import pytest

from tests.jobs import inline, submit
from tests.servers import fdp_audit

FOREIGN = "https://evil.example"


def routes(server):
    paths = server.client.get("/openapi.json").json()["paths"]
    return [(method, path) for path in paths for method in paths[path]]


def test_every_route_but_health_needs_a_valid_key(keyed_server):
    for key in (None, "fdp_wrong"):
        with keyed_server.client_for(key) as client:
            statuses = {route: client.request(*route).status_code for route in routes(keyed_server)}
        assert {path for (_, path), status in statuses.items() if status != 401} == {"/healthz", "/readyz"}


def test_the_key_is_checked_before_the_body_is_read(keyed_server):
    with socket.create_connection(("127.0.0.1", keyed_server.settings["port"]), timeout=60) as connection:
        connection.sendall(
            b"POST /v1/audits HTTP/1.1\r\nHost: localhost\r\nContent-Length: 1000000\r\n"
            b"Content-Type: multipart/form-data; boundary=x\r\n\r\n"
        )
        assert connection.recv(12) == b"HTTP/1.1 401"


def test_the_keys_command(keyed_server):
    def keys(*arguments):
        return fdp_audit("keys", *arguments, "--data-dir", keyed_server.settings["data_dir"])

    key = keys("create", "--project", "short-lived", "--name", "nightly").stdout.strip()
    client = keyed_server.client_for(key)
    assert client.get("/v1/audits").status_code == 200
    listing = keys("list").stdout
    assert key not in listing
    (key_id,) = [line.split()[0] for line in listing.splitlines() if "nightly" in line]
    assert keys("revoke", key_id).returncode == 0
    assert client.get("/v1/audits").status_code == 401


def test_the_keys_command_shows_a_wrong_data_folder(tmp_path):
    listing = fdp_audit("keys", "list", data_dir=tmp_path / "typo")
    assert (listing.returncode, list(tmp_path.iterdir())) == (2, [])
    assert "no database" in listing.stderr
    assert "typo/audits.db" in fdp_audit("keys", "create", data_dir=tmp_path / "typo").stderr


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "localhost:1"}, 200),
        ({"Host": "[::1]:1", "Origin": "http://[::1]:1"}, 200),
        ({"Host": "evil.example"}, 403),
        ({"Host": "localhost.evil.example", "Sec-Fetch-Site": "same-origin"}, 403),
        ({"Origin": FOREIGN}, 403),
        ({"Origin": FOREIGN, "Authorization": "Bearer anything"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
    ],
    ids=str,
)
def test_with_no_keys_foreign_hosts_and_origins_are_refused(server, headers, status):
    reply = server.client.post("/v1/claims/curve", json={"type": "gdp", "mu": 1}, headers=headers)
    assert reply.status_code == status


def test_with_keys_any_host_name_will_do(keyed_server):
    client = keyed_server.client_for(keyed_server.create_key())
    assert client.get("/v1/audits", headers={"Host": "audits.example.org"}).status_code == 200


def test_cors_admits_the_listed_origin_only(keyed_server):
    listed = keyed_server.settings["cors_origins"]
    asks = {"Access-Control-Request-Method": "POST", "Access-Control-Request-Headers": "authorization,prefer"}
    for origin, allowed in ((listed, listed), (FOREIGN, None)):
        reply = keyed_server.client.options("/v1/audits", headers=asks | {"Origin": origin})
        assert reply.headers.get("Access-Control-Allow-Origin") == allowed
    refusal = keyed_server.client.get("/v1/audits", headers={"Origin": listed})
    assert refusal.status_code == 401
    assert "ETag" in refusal.headers["Access-Control-Expose-Headers"]


def test_a_session_cookie_works_from_our_own_pages_only(keyed_server):
    key, browser = keyed_server.create_key("browser"), keyed_server.client_for(None)
    cookie = browser.post("/sign-in", data={"key": key}).headers["Set-Cookie"]
    assert "HttpOnly" in cookie
    assert key not in cookie
    audit_id = submit(browser, inline(), Origin=keyed_server.url)
    for origin, status in ((FOREIGN, 403), (keyed_server.settings["cors_origins"], 401)):
        assert browser.delete(f"/v1/audits/{audit_id}", headers={"Origin": origin}).status_code == status
    browser.post("/sign-out")
    assert browser.get("/v1/audits", headers={"Cookie": cookie.partition(";")[0]}).status_code == 401


def test_a_port_in_use_is_explained(server, tmp_path):
    refusal = fdp_audit("serve", "--port", server.settings["port"], "--data-dir", tmp_path)
    assert refusal.returncode == 2
    assert "another --host or --port" in refusal.stderr
