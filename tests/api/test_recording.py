"""Audits that ran on the client."""

import uuid

import pytest

from fdp_services.reports import FORMATS
from tests.audits import GDP, in_state
from tests.jobs import get
from tests.recorded import record, recorded


def test_a_result_is_stored_whole_and_marked(server):
    result, name = in_state("violation").result.model_dump(mode="json"), uuid.uuid4().hex
    source = {"type": "result", "result": result, "origin": {"function": "stats:count"}, "seconds": 12}
    reply = server.client.post(
        "/v1/audits", json={"name": name, "claim": GDP, "gamma": 0.2, "source": source}
    )
    audit = reply.json()
    assert (reply.status_code, audit["status"], audit["client_run"]) == (201, "succeeded", True)
    assert (audit["result"], audit["samples_stored"]) == (result, False)
    assert (audit["request"]["gamma"], audit["request"]["seed"]) == (result["gamma"], result["seed"])
    assert audit["request"]["source"] == {"type": "result", "origin": {"function": "stats:count"}}
    assert get(server.client, audit["id"]) == audit

    (listed,) = server.client.get("/v1/audits", params={"name": name, "verdict": "violation"}).json()["items"]
    (mechanism,) = server.client.get("/v1/mechanisms", params={"q": name[3:20]}).json()["items"]
    assert listed["client_run"]
    assert mechanism["latest"] == listed
    assert mechanism["recent"] == [
        {"id": audit["id"], "status": "succeeded", "verdict": "violation", "client_run": True}
    ]


def test_a_failure_is_recorded_too(server):
    audit = get(server.client, record(server.client, "failed"))
    assert (audit["status"], audit["error"]["code"], audit["client_run"]) == (
        "failed",
        "mechanism_failed",
        True,
    )


def test_a_result_without_its_claim_has_every_report(server):
    audit_id = record(server.client, "violation", claim=None)
    for suffix in FORMATS:
        assert server.client.get(f"/v1/audits/{audit_id}/report.{suffix}").status_code == 200, suffix


def test_a_repeated_key_gives_the_first_record_only_for_the_same_result(server):
    headers = {"Idempotency-Key": uuid.uuid4().hex}
    first, again, other = (
        server.client.post("/v1/audits", json=recorded(outcome), headers=headers)
        for outcome in ("violation", "violation", "no_violation")
    )
    assert (again.json()["id"], other.status_code) == (first.json()["id"], 422)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"verdict": "fine"}, "source.result.verdict"),
        ({"gamma": 0}, "gamma must be"),
        ({"seed": -1}, "seed must be"),
        ({"curves": {"alpha": [0, 1], "estimate": [1]}}, "curves.estimate"),
        ({"curves": {"alpha": [1, 0], "estimate": [0, 1]}}, "rising"),
        ({"bounds": {"mu_lower": 1e308, "epsilon_lower": 0, "delta": 0.1}}, "mu_lower"),
        ({"bounds": {"mu_lower": 1, "epsilon_lower": 0, "delta": -1}}, "delta"),
    ],
)
def test_what_no_audit_could_give_is_refused(server, changes, message):
    request = recorded("violation")
    request["source"]["result"] |= changes
    reply = server.client.post("/v1/audits", json=request)
    assert reply.status_code == 422
    assert message in reply.json()["detail"]


def test_a_record_needs_an_outcome(server):
    reply = server.client.post("/v1/audits", json={"source": {"type": "result"}})
    assert "either result" in reply.json()["detail"]


def test_figures_that_cannot_be_shown_spoil_only_their_own_audit(server):
    name, request = uuid.uuid4().hex, recorded("violation")
    request["source"]["result"]["witness"] = {
        "event": "x",
        "d": {"hits": 10**400, "n": 1},
        "d_prime": {"hits": 1, "n": 1},
    }
    audit_id = server.client.post("/v1/audits", json=request | {"name": name}).json()["id"]
    for path in (f"/audits/{audit_id}", f"/v1/audits/{audit_id}/report.md"):
        assert server.client.get(path).status_code == 409
    for path in ("/", "/audits", f"/history?name={name}"):
        assert server.client.get(path).status_code == 200
    server.client.delete(f"/v1/audits/{audit_id}").raise_for_status()
