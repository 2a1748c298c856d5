"""The form, filled in from an audit that gave no result, asks for the same again."""

import re

import pytest
from lxml import html
from starlette.testclient import TestClient

from fdp_api.app import create_app
from tests import jobs
from tests.audits import HOSTILE
from tests.recorded import record
from tests.services.test_service import idle_service

MECHANISM = {"type": "mechanism", "url": "http://127.0.0.1:1/run", "pairs": [{"d": "7", "d_prime": None}]}
TABLE = [{"user": 1, "age": 34, "note": "a\u2028b"}, {"user": 2, "age": 51, "note": "é"}]
NEIGHBOURS = {
    "relation": "replace_record",
    "base": TABLE,
    "domain": {"age": {"low": 0, "high": 99}},
    "unit": "user",
}
REQUESTS = {
    "inline": jobs.inline(20, name=HOSTILE[1], labels={"a": "b=c", "d": ""}, options={"delta": 1e-7}),
    "no claim": jobs.inline(20, claim=None, method="sequential", labels={"a=b": " c, d"}),
    "dpsgd": jobs.inline(20, claim="dpsgd:noise_multiplier=2,sample_rate=0.1,steps=3"),
    "single": {"source": MECHANISM | {"protocol": "single", "output_pointer": "/n", "timeout": 2.5}},
    "table": {"source": MECHANISM | {"pairs": None, "neighbours": NEIGHBOURS, "params": {"epsilon": 1}}},
}


@pytest.fixture
def service(tmp_path):
    return idle_service(tmp_path)


@pytest.fixture
def client(service):
    with TestClient(create_app(service), "http://localhost", follow_redirects=False) as client:
        yield client


def cancelled(client, request):
    return client.post(f"/v1/audits/{jobs.submit(client, request)}/cancel").json()


def resubmit(client, audit):
    (form,) = html.fromstring(client.get(f"/new?from={audit['id']}").text).forms
    return client.post("/new", files={name: (None, value) for name, value in form.form_values()})


@pytest.mark.parametrize("kind", REQUESTS)
def test_an_unchanged_form_repeats_the_request(client, service, kind):
    earlier = cancelled(client, REQUESTS[kind])
    reply = resubmit(client, earlier)
    assert reply.status_code == 303, re.findall(r'data-error="[^>]*>[^<]+', reply.text)
    again = jobs.get(client, reply.headers["location"].rpartition("/")[2])
    assert (again["request"], again["sample_hashes"]) == (earlier["request"], earlier["sample_hashes"])
    if earlier["samples_stored"]:
        assert service.storage.get(again["id"], "d_prime") == REQUESTS[kind]["source"]["d_prime"]


def test_samples_that_are_gone_are_asked_for_again(client, service):
    earlier = cancelled(client, jobs.inline(20))
    service.storage.delete(earlier["id"])
    assert "no longer holds those samples" in resubmit(client, earlier).text


def test_a_url_with_a_secret_is_asked_for_again(client):
    earlier = cancelled(client, {"source": MECHANISM | {"url": "http://127.0.0.1:1/?token=hunter2"}})
    assert re.search('data-error="url">Fill this in', resubmit(client, earlier).text)


def test_samples_that_gave_a_result_or_may_still_give_one_cannot_be_tried_again(client):
    for audit_id in (
        jobs.submit(client, jobs.inline(20)),
        record(client, "violation"),
        record(client, "failed"),
    ):
        assert client.get(f"/new?from={audit_id}").status_code == 409
        fields = {"source": (None, "stored"), "claim": (None, "none"), "from": (None, audit_id)}
        assert client.post("/new", files=fields).status_code == 409
