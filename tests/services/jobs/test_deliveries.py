"""Each webhook is sent once its audit has finished, and again until it is delivered or given up."""

import threading

import pytest

from fdp_services.jobs import deliveries
from fdp_services.jobs.deliveries import WebhookSender
from tests.receivers import SECRET, receiving


@pytest.fixture
def receiver():
    with receiving() as receiver:
        yield receiver


def send_due(store, **settings):
    """One sweep, to the end of the attempts that it starts."""
    settings = store.settings.model_copy(update={"webhook_retry_seconds": 100, **settings})
    before = set(threading.enumerate())
    WebhookSender(store.database, store.audits, settings).send_due()
    for thread in set(threading.enumerate()) - before:
        if thread.name == "webhook" and thread.is_alive():
            thread.join()


def ended(store, receiver):
    store.jobs.cancel("p", audit_id := store.add(webhook=receiver.webhook))
    return audit_id


def test_a_webhook_is_sent_after_the_end_and_only_once(store, receiver):
    audit_id = store.add(webhook=receiver.webhook)
    send_due(store)
    assert receiver.messages == []
    store.jobs.cancel("p", audit_id)
    for _ in range(2):
        send_due(store)
        store.let_pass(10**6)
    assert len(receiver.messages) == 1
    assert store.get(audit_id).webhook.status == "delivered"
    assert SECRET not in store.dump()


def test_the_pause_triples_until_the_attempts_are_used_up(store, receiver):
    receiver.status, audit_id = 500, ended(store, receiver)
    sent = []
    for seconds in (0, 50, 51, 200, 101, 10**6):
        store.let_pass(seconds)
        send_due(store, webhook_attempts=3)
        sent.append(len(receiver.messages))
    assert sent == [1, 1, 2, 2, 3, 3]
    assert store.get(audit_id).webhook.status == "failed"
    assert SECRET not in store.dump()


def test_gone_ends_the_attempts(store, receiver):
    receiver.status, audit_id = 410, ended(store, receiver)
    send_due(store)
    assert store.get(audit_id).webhook.status == "failed"


def test_an_attempt_under_way_keeps_other_servers_off_until_it_must_be_dead(store, receiver, monkeypatch):
    audit_id, deliver, seen = ended(store, receiver), deliveries.deliver, []

    def stall_then_fail(*_, **__):
        monkeypatch.setattr(deliveries, "deliver", deliver)
        for seconds in (0, 2000):
            store.let_pass(seconds)
            send_due(store)
            seen.append(len(receiver.messages))
        raise TimeoutError

    monkeypatch.setattr(deliveries, "deliver", stall_then_fail)
    send_due(store)
    assert seen == [0, 1]
    assert store.get(audit_id).webhook.model_dump() == {"status": "delivered", "attempts": 2, "error": None}


def test_two_servers_that_find_the_same_webhook_due_send_it_once(store, receiver, monkeypatch):
    receiver.status, send = 500, WebhookSender._send
    ended(store, receiver)

    def send_too_late(sender, row):
        monkeypatch.setattr(WebhookSender, "_send", send)
        send_due(store)
        send(sender, row)

    monkeypatch.setattr(WebhookSender, "_send", send_too_late)
    send_due(store)
    assert len(receiver.messages) == 1
