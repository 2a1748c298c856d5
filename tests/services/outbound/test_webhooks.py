import base64
import email.utils
import threading
import time

import pytest
import standardwebhooks
from pydantic import ValidationError

from fdp_services.outbound.connection import parse_retry_after
from fdp_services.outbound.webhooks import Webhook, deliver
from tests.services.outbound.endpoints import LOOPBACK, Reply

SECRET = "whsec_" + base64.b64encode(bytes(range(100, 132))).decode()
PAYLOAD = {"type": "audit.succeeded", "data": {"name": "ε = 1 \0"}}


@pytest.mark.parametrize("secret", [SECRET, SECRET.removeprefix("whsec_").rstrip("=")])
def test_the_reference_library_accepts_the_message_and_no_other(serve, secret):
    receiver = serve(lambda request: Reply(status=204))
    attempt = deliver(Webhook(url=receiver.url, secret=secret), "msg_1", PAYLOAD, LOOPBACK)
    (request,) = receiver.requests
    assert (attempt.delivered, attempt.status, request.headers["webhook-id"]) == (True, 204, "msg_1")
    assert standardwebhooks.Webhook(SECRET).verify(request.body, request.headers) == PAYLOAD
    with pytest.raises(standardwebhooks.WebhookVerificationError):
        standardwebhooks.Webhook(SECRET).verify(request.body + b" ", request.headers)


def test_without_a_secret_nothing_is_signed(serve):
    receiver = serve(lambda request: {})
    assert deliver(Webhook(url=receiver.url), "msg_1", PAYLOAD, LOOPBACK).delivered
    assert "webhook-signature" not in receiver.requests[0].headers


@pytest.mark.parametrize(
    ("reply", "retryable", "retry_after"),
    [
        (Reply(status=500), True, None),
        (Reply(status=404), True, None),
        (Reply(status=429, headers={"Retry-After": "120"}), True, 120),
        (Reply(status=0), True, None),
        (Reply(status=410), False, None),
    ],
)
def test_failures_say_whether_to_retry(serve, reply, retryable, retry_after):
    attempt = deliver(Webhook(url=serve(lambda request: reply).url), "msg_1", PAYLOAD, LOOPBACK)
    assert (attempt.delivered, attempt.retryable, attempt.retry_after) == (False, retryable, retry_after)


def test_a_silent_receiver_times_out(serve):
    release = threading.Event()
    attempt = deliver(
        Webhook(url=serve(lambda request: release.wait(60)).url), "m", {}, LOOPBACK, timeout=0.1
    )
    release.set()
    assert attempt.retryable
    assert "timeout" in attempt.error


def test_secrets_show_nowhere(serve):
    receiver = serve(lambda request: Reply(f"no: {request.path} {SECRET}".encode(), 400))
    webhook = Webhook(url=f"{receiver.url}?token=tok-0123456789", secret=SECRET)
    shown = f"{webhook!r} {webhook.redacted()} {deliver(webhook, 'm', {}, LOOPBACK)}"
    assert "HTTP 400" in shown
    assert "0123456789" not in shown
    assert SECRET[8:20] not in shown


@pytest.mark.parametrize("secret", ["", "whsec_", "not base64!", "whsec_é"])
def test_a_secret_must_hold_a_key(secret):
    with pytest.raises(ValidationError, match="openssl rand"):
        Webhook(url="https://a.test/", secret=secret)


def test_retry_after_in_either_form():
    assert 50 < parse_retry_after(email.utils.formatdate(time.time() + 100, usegmt=True)) <= 100
    assert [parse_retry_after(text) for text in ("2", "-1", "", "soon", "nan", "inf")] == [2, 0, *[None] * 4]
