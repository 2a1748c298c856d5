"""Webhooks through failures and restarts, and the secrets that audits carry."""

import json
import sqlite3

import pytest
import standardwebhooks

from tests.jobs import finished, get, inline, running, submit
from tests.receivers import SECRET, receiving
from tests.servers import Server, wait_until


@pytest.fixture
def receiver():
    with receiving() as receiver:
        yield receiver


def settled(server, audit_id):
    wait_until(lambda: get(server.client, audit_id)["webhook"]["status"] != "pending")
    return get(server.client, audit_id)["webhook"]


def test_a_signed_message_tells_of_the_result(server, receiver):
    audit_id = submit(server.client, inline(webhook=receiver.webhook))
    assert settled(server, audit_id) == {"status": "delivered", "attempts": 1, "error": None}
    ((body, headers),) = receiver.messages
    message = standardwebhooks.Webhook(SECRET).verify(body, headers)
    assert (message["type"], message["data"]["id"]) == ("audit.succeeded", audit_id)
    assert message["data"]["result"]["verdict"] == "violation"
    assert "curves" not in message["data"]["result"]


def test_retries_survive_a_restart_and_end(tmp_path, receiver):
    receiver.status = 503
    settings = {"workers": 1, "sweep_seconds": 0.05, "webhook_retry_seconds": 0.5, "lease_seconds": 3}
    with Server(tmp_path, **settings) as server:
        audit_id = submit(server.client, inline(webhook=receiver.webhook))
        wait_until(lambda: get(server.client, audit_id)["webhook"]["error"])
    receiver.status = 200
    with Server(tmp_path, **settings | {"webhook_attempts": 3, "webhook_retry_seconds": 0.05}) as server:
        assert settled(server, audit_id)["status"] == "delivered"
        assert len(receiver.messages) >= 2
        assert {headers["webhook-id"] for _, headers in receiver.messages} == {f"msg_{audit_id}"}

        receiver.status = 500
        delivery = settled(server, submit(server.client, inline(webhook=receiver.webhook)))
        assert (delivery["status"], delivery["attempts"]) == ("failed", 3)
        assert "500" in delivery["error"]


@pytest.mark.parametrize("outcome", ["succeeded", "cancelled", "failed"])
def test_secrets_never_show_and_are_erased(server, held, receiver, outcome):
    def stored():
        with sqlite3.connect(server.folder / "data" / "audits.db") as database:
            query = "SELECT * FROM audits JOIN deliveries ON audit_id = id WHERE id = ?"
            return str(database.execute(query, [audit_id.replace("-", "")]).fetchall())

    secrets = ["header-secret", "url-password", "query-token", "hook-token", SECRET]
    request = held.request(webhook=receiver.webhook | {"url": receiver.webhook["url"] + "?t=hook-token"})
    url = held.url.replace("//", "//user:url-password@") + "?token=query-token"
    request["source"] |= {"url": url, "headers": {"X-Key": "header-secret"}}
    if outcome == "failed":
        request["source"] |= {"params": {"unexpected": 1}, "retries": 0}
    audit_id = submit(server.client, request)
    shown = [json.dumps(get(server.client, audit_id))]
    if outcome != "failed":
        running(server.client, audit_id)
        assert all(secret in stored() for secret in secrets)
    if outcome == "cancelled":
        server.client.post(f"/v1/audits/{audit_id}/cancel")
    held.release.set()

    assert finished(server.client, audit_id)["status"] == outcome
    assert settled(server, audit_id)["status"] == "delivered"
    paths = ["/v1/audits", f"/v1/audits/{audit_id}/report.html", f"/audits/{audit_id}"]
    shown += [server.client.get(path).raise_for_status().text for path in paths]
    shown += [server.log(), stored(), receiver.messages[0][0].decode()]
    assert [secret for secret in secrets if secret in "".join(shown)] == []
