"""Canary plans and the audit of one training run, over HTTP."""

import json
import uuid

import numpy as np
import pytest

import fdp_engine as fdp
from tests.jobs import finished, submit

CLAIM = {"type": "gdp", "mu": 0.5}
IDS = [f"canary {number}" for number in range(400)]


def make_plan(client, **fields):
    reply = client.post("/v1/canary-plans", json={"claim": CLAIM} | (fields or {"ids": IDS}))
    assert reply.status_code == 201, reply.text
    return reply.json()


def leaky_scores(client, plan, ids=IDS, sign=1):
    """Scores by id of a trainer that is 3-GDP, in an order of their own."""
    included = set(client.get(f"/v1/canary-plans/{plan['id']}/included").json())
    rng = np.random.default_rng(0)
    return {str(one): sign * rng.normal(3 * (one in included)) for one in reversed(ids)}


def of_plan(plan, scores, **fields):
    return {"source": {"type": "canaries", "plan": plan["id"], "scores": scores}, **fields}


def upload(client, source, text, **fields):
    request = json.dumps({"source": {"type": "canaries", **source}, **fields})
    return client.post("/v1/audits", data={"request": request}, files={"scores": ("scores.csv", text)})


@pytest.mark.parametrize(
    ("canaries", "ids"), [({"ids": IDS}, IDS), ({"count": 400}, range(400))], ids=["ids", "count"]
)
def test_the_seed_is_secret_until_the_scores_are_in_and_then_explains_everything(server, canaries, ids):
    client, terms = server.client, {"gamma": 0.01, "higher": "excluded"}
    plan = make_plan(client, **canaries, **terms, name="model", labels={"a": "b"}, options={"delta": 1e-6})
    path = f"/v1/canary-plans/{plan['id']}"
    assert (plan["status"], plan["count"], plan["reach"]["refutable"]) == ("open", 400, True)
    scores = leaky_scores(client, plan, ids, sign=-1)
    pages = (
        path,
        "/v1/canary-plans",
        f"/canary-plans/{plan['id']}",
        "/canary-plans",
        f"/new?plan={plan['id']}",
    )
    before = [client.get(page).raise_for_status().text for page in pages]
    before.append(client.post("/v1/audits", json=of_plan(plan, [1.0])).text)

    audit = finished(client, submit(client, of_plan(plan, scores, labels={"c": "d"})))
    scored = client.get(path).json()
    assert (scored["status"], scored["audit_id"]) == ("scored", audit["id"])
    assert not any(scored["seed"] in text for text in before)
    assert (audit["name"], audit["labels"]) == ("model", {"a": "b", "c": "d"})
    assert (audit["request"]["method"], audit["result"]["verdict"]) == ("one_run", "violation")

    again = fdp.plan_canaries(canaries.get("count", IDS), CLAIM, seed=scored["seed"], delta=1e-6, **terms)
    assert again.commitment == plan["commitment"]
    assert again.included_ids == client.get(f"{path}/included").json()
    assert again.audit(scores).model_dump(mode="json") == audit["result"]
    for page in ("/audits/{}", "/audits/{}/plot.svg", "/v1/audits/{}/report.md", "/history?name=model", "/"):
        assert client.get(page.format(audit["id"])).status_code == 200


def test_too_few_canaries_are_known_beforehand(server):
    reach = make_plan(server.client, count=10, claim="dp:epsilon=5")["reach"]
    assert (reach["refutable"], reach["canaries_needed"] > 10) == (False, True)


def test_no_bad_submission_uses_up_the_plan(server):
    client, plan = server.client, make_plan(server.client)
    scores = leaky_scores(client, plan)
    rows = [f"{one},{score}\n" for one, score in scores.items()]
    repeated = json.dumps(of_plan(plan, scores)).replace('"scores": {', '"scores": {"canary 7": 0, ')

    def post(*arguments, **fields):
        return client.post("/v1/audits", json=of_plan(plan, *arguments, **fields))

    refusals = {
        "no score": post(dict(list(scores.items())[1:])),
        "not in the plan": post(scores | {"stray": 1}),
        "no number": post(scores | {IDS[0]: "high"}),
        "3 scores": post([1, 2, 3]),
        "claim: differs": post(scores, claim="gdp:mu=0.1"),
        "gamma: differs": post(scores, gamma=0.5),
        "seed: differs": post(scores, seed=1),
        "options.delta: differs": post(scores, options={"delta": 0.1}),
        "does not apply": post(scores, options={"float_bits": True}),
        "webhook.url": post(scores, webhook={"url": "ftp://localhost/"}),
        "'canary 7' is repeated": client.post(
            "/v1/audits", content=repeated, headers={"Content-Type": "application/json"}
        ),
        "is repeated": upload(client, {"plan": plan["id"]}, "id,score\n" + "".join(rows) + rows[0]),
        "higher: differs": upload(
            client, {"plan": plan["id"], "higher": "excluded"}, "id,score\n" + "".join(rows)
        ),
    }
    for message, reply in refusals.items():
        assert reply.status_code == 422, message
        assert message in reply.json()["detail"]

    accepted = upload(client, {"plan": plan["id"]}, "id,score\n" + "".join(rows), claim=CLAIM)
    audit = finished(client, accepted.raise_for_status().json()["id"])
    assert (audit["result"]["verdict"], audit["files"][0]["name"]) == ("violation", "scores.csv")


def test_a_plan_accepts_scores_once_even_if_its_audit_is_deleted(server):
    client, plan, key = server.client, make_plan(server.client), {"Idempotency-Key": uuid.uuid4().hex}
    request = of_plan(plan, leaky_scores(client, plan))
    audit_id = submit(client, request, **key)
    assert submit(client, request, **key) == audit_id
    client.delete(f"/v1/audits/{audit_id}").raise_for_status()
    refusal = client.post("/v1/audits", json=request, headers=key)
    assert (refusal.status_code, audit_id in refusal.json()["detail"]) == (409, True)


def test_a_submission_that_is_read_in_a_process_of_its_own_finds_its_plan(server):
    plan = make_plan(server.client)
    padded = json.dumps(of_plan(plan, leaky_scores(server.client, plan))) + " " * 9 * 2**20
    reply = server.client.post("/v1/audits", content=padded, headers={"Content-Type": "application/json"})
    assert finished(server.client, reply.raise_for_status().json()["id"])["result"]["verdict"] == "violation"


def test_own_coins_inline_and_in_a_file_give_the_library_s_result(server):
    rng = np.random.default_rng(0)
    coins = rng.random(500) < 0.5
    losses = rng.normal(-3.0 * coins)
    expected = fdp.audit_one_run(losses, coins, CLAIM, higher="excluded", seed=3).model_dump(mode="json")
    source = {"type": "canaries", "scores": losses.tolist(), "included": coins.tolist(), "higher": "excluded"}
    text = "loss,member\n" + "".join(
        f"{loss},{int(coin)}\n" for loss, coin in zip(losses, coins, strict=True)
    )
    ids = [
        submit(server.client, {"source": source, "claim": CLAIM, "seed": 3}),
        upload(server.client, {"higher": "excluded"}, text, claim=CLAIM, seed=3)
        .raise_for_status()
        .json()["id"],
    ]
    assert expected["verdict"] == "violation"
    assert [finished(server.client, audit_id)["result"] for audit_id in ids] == [expected] * 2


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"scores": [0.0] * 100, "included": [True] * 95 + [False] * 5}, "fair coins"),
        ({"scores": [0, 1, 2], "included": [0, 1]}, "3 scores but 2 coins"),
        ({"scores": [0, 1]}, "your own coins"),
        ({"scores": {"a": 0, "b": 1}, "included": [0, 1]}, "as a list"),
        ({}, "as the file `scores`"),
    ],
)
def test_scores_that_cannot_be_audited_are_refused_at_once(server, source, message):
    reply = server.client.post("/v1/audits", json={"source": {"type": "canaries", **source}, "claim": CLAIM})
    assert reply.status_code == 422
    assert message in reply.json()["detail"]


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        ({}, "request"),
        ({"count": 2, "ids": [1, 2]}, "request"),
        ({"count": 10**9}, "count"),
        ({"ids": [7, "7"]}, "ids"),
        ({"ids": ["a", "\0"]}, "ids"),
        ({"count": 9, "seed": 1}, "seed"),
        (
            {"count": 9, "adjacency": "replace", "claim": "dpsgd:noise_multiplier=1,sample_rate=0.1,steps=9"},
            "claim",
        ),
    ],
)
def test_a_plan_that_cannot_be_drawn_names_the_field(server, fields, field):
    reply = server.client.post("/v1/canary-plans", json=fields)
    assert (reply.status_code, reply.json()["errors"][0]["field"]) == (422, field)
