"""`fdp_client.Client` against a real server."""

import json
import uuid

import numpy as np
import pandas as pd
import pytest

import fdp_engine as fdp
from fdp_client import Audit, Client, ClientError, submissions


@pytest.fixture
def client(server):
    with Client(server.url) as client:
        yield client


@pytest.fixture
def sides():
    rng = np.random.default_rng(0)
    return rng.normal(0, 1, 600), rng.normal(2, 1, 600)


@pytest.fixture
def result(sides):
    return fdp.audit(*sides, "gdp:mu=0.5", seed=1)


def test_arrays_give_the_librarys_result_inline_and_as_uploads(client, sides, result, monkeypatch):
    inline = client.audit(*sides, "gdp:mu=0.5", seed=1, name="sum", labels={"branch": "main"})
    monkeypatch.setattr(submissions, "_MOST_INLINE_NUMBERS", 10)
    uploaded = client.audit(*sides, fdp.GaussianClaim(mu=0.5), seed=np.int64(1))
    assert inline.result == uploaded.result == result
    assert (inline.name, inline.labels, inline.files) == ("sum", {"branch": "main"}, [])
    assert [reading.format for reading in uploaded.files] == ["npy", "npy"]


def test_series_with_nan_and_paths_are_audited(client, sides, folder):
    with_nan = [pd.Series(side).mask(side > 1) for side in sides]
    assert client.audit(*with_nan, "gdp:mu=0.5").result.verdict == "violation"
    assert client.audit("d.csv", folder / "d_prime.csv", "gdp:mu=0.5").result.verdict == "violation"
    with pytest.raises(ClientError, match="both sides as paths"):
        client.audit("d.csv", sides[1])


def test_a_refusal_carries_its_status_code_and_fields(client, sides):
    with pytest.raises(ClientError, match="gamma") as raised:
        client.audit(*sides, gamma=0.9)
    assert (raised.value.status, raised.value.code) == (422, "invalid_request")
    assert list(raised.value.faults) == ["gamma"]
    with pytest.raises(ClientError) as raised:
        client.get("no such?audit#")
    assert raised.value.code == "not_found"


def test_recorded_audits_are_listed_across_pages_and_reported(client, result, monkeypatch):
    name = uuid.uuid4().hex
    first = client.record(result, "gdp:mu=0.5", name=name, labels={"branch": "main"})
    crashed = client.record(KeyError("age"), name=name)
    failed = client.record(fdp.ReplayError("It repeats."), name=name)
    assert first.client_run
    assert first.result == result
    assert (crashed.error.message, failed.error.code) == ("KeyError: 'age'", "mechanism_replays")

    monkeypatch.setattr("fdp_client.connection._LARGEST_PAGE", 2)
    assert {audit.id for audit in client.list(name=name)} == {first.id, crashed.id, failed.id}
    assert len(client.list(name=name, limit=1)) == 1
    assert [audit.id for audit in client.list(name=name, label={"branch": "main"})] == [first.id]
    assert [(one.name, one.state) for one in client.mechanisms(q=name[3:], label="branch:main")] == [
        (name, "violation")
    ]
    assert name.encode() in client.report(first, "md")
    client.delete(first)
    assert len(client.list(name=name)) == 2


def test_fields_of_a_newer_server_are_passed_over(client, result):
    audit = client.record(result, "gdp:mu=0.5")
    reply = audit.model_dump(mode="json") | {"new": 1}
    reply["result"]["bounds"]["new"] = reply["request"]["options"]["new"] = [2]
    assert client._connection.parse(Audit, json.dumps(reply).encode()) == audit


def test_waiting_times_out_and_the_audit_can_be_cancelled(client, held):
    source = {"type": "mechanism", "url": held.url, "pairs": [{"d": [0], "d_prime": [1]}], "samples": 500}
    audit = client.submit({"source": source, "claim": "gdp:mu=0.5"})
    with pytest.raises(TimeoutError, match=audit.id):
        client.wait(audit.id, timeout=0)
    client.cancel(audit)
    assert client.wait(audit.id).status == "cancelled"


def test_a_plan_is_drawn_by_the_server_and_can_be_recomputed_afterwards(client):
    ids = [f"c{number}" for number in range(500)]
    plan = client.canaries.plan(np.array(ids), "gdp:mu=0.5", delta=1e-6, name="model")
    assert plan.seed is None
    assert plan in client.canaries.list()
    scores = pd.Series(0.0, ids[::-1])
    scores[client.canaries.included(plan)] = 1
    audit = client.canaries.audit(plan, scores)
    again = fdp.plan_canaries(ids, "gdp:mu=0.5", delta=1e-6, seed=client.canaries.get(plan.id).seed)
    assert (audit.name, audit.result.verdict) == ("model", "violation")
    assert (plan.commitment, audit.result) == (again.commitment, again.audit(scores))
    with pytest.raises(ClientError) as raised:
        client.canaries.audit(plan, scores)
    assert raised.value.status == 409


def test_own_coins_give_the_librarys_result(client):
    coins = np.random.default_rng(0).random(500) < 0.5
    losses = np.where(coins, np.nan, np.arange(500.0))
    audit = client.canaries.audit_own_coins(losses, coins, "gdp:mu=0.5", higher="excluded", seed=1)
    assert audit.result == fdp.audit_one_run(losses, coins, "gdp:mu=0.5", higher="excluded", seed=1)
