"""The API under a path prefix."""

import pytest
from starlette.testclient import TestClient

from fdp_api.app import create_app
from tests.recorded import recorded
from tests.services.test_service import idle_service


@pytest.mark.parametrize("sent", ["", "/privacy"], ids=["stripped", "passed on"])
def test_a_configured_prefix_may_be_stripped_or_passed_on(tmp_path, sent):
    app = create_app(idle_service(tmp_path, path_prefix="/privacy/"))
    with TestClient(app, "http://localhost", follow_redirects=False) as client:
        reply = client.post(f"{sent}/v1/audits", json=recorded("violation"))
        assert reply.headers["location"] == f"/privacy/v1/audits/{reply.json()['id']}"
        assert client.get(f"{sent}/v1/audits/{reply.json()['id']}").json() == reply.json()
        for home in {f"{sent}/", sent or "/"}:
            assert 'href="/privacy/new"' in client.get(home).text
        assert "/privacy/openapi.json" in client.get(f"{sent}/docs").text
        assert client.get(f"{sent}/static-offline-docs/swagger-ui.css").status_code == 200
        assert client.put(f"{sent}/v1/audits").headers["allow"] == "GET, HEAD, POST"


@pytest.mark.parametrize("forged", ["//a.example", "https://a.example", '/"><b>', "/\\a.example"])
def test_a_forwarded_prefix_that_is_no_plain_path_is_ignored(server, forged):
    assert 'href="./new"' in server.client.get("/", headers={"X-Forwarded-Prefix": forged}).text
