"""No route and no page shows one project anything of another's, or lets it change anything."""

import re
from types import SimpleNamespace

import pytest

from fdp_api import dashboard
from fdp_api.dashboard import access, assets
from tests.jobs import doomed, finished, get, inline, submit
from tests.recorded import record

SECRET = "confidential"
NAMED = {"name": SECRET, "labels": {"team": SECRET}}
FILTERS = [
    "",
    f"name={SECRET}",
    f"q={SECRET}",
    f"label=team:{SECRET}",
    "verdict=violation",
    "status=succeeded",
]
FILTERS += [f"name={SECRET}&label=team:{SECRET}"]


@pytest.fixture(scope="module")
def world(keyed_server):
    """An owner with audits of each kind and a plan, and a stranger."""
    owner, stranger = (
        keyed_server.client_for(keyed_server.create_key(name)) for name in ("owner", "stranger")
    )
    audit_ids = [finished(owner, submit(owner, request | NAMED))["id"] for request in (inline(), doomed())]
    audit_ids.append(record(owner, "violation", **NAMED))
    plan = owner.post("/v1/canary-plans", json={"count": 2, **NAMED}, headers={"Idempotency-Key": "k"}).json()
    documented = keyed_server.client.get("/openapi.json").json()["paths"]
    routes = [(method.upper(), path) for path, methods in documented.items() for method in methods]
    pages = [part.router.routes for part in dashboard.PARTS if part not in (access, assets)]
    routes += [(method, route.path) for part in pages for route in part for method in route.methods]
    return SimpleNamespace(owner=owner, stranger=stranger, audit_ids=audit_ids, plan=plan, routes=routes)


def test_what_has_an_id_is_not_found_and_stays_as_it_is(world):
    ids = {"{audit_id}": world.audit_ids, "{plan_id}": [world.plan["id"]]}
    # The owner asks first, so that whatever the server caches is in its cache.
    before = [get(world.owner, audit_id) for audit_id in world.audit_ids]
    with_id = [(method, path, mark) for method, path in world.routes for mark in re.findall("{.*?}", path)]
    assert len(with_id) >= 17
    for method, path, mark in with_id:
        for one in ids[mark]:
            assert world.stranger.request(method, path.replace(mark, one)).status_code == 404, path
    assert [get(world.owner, audit_id) for audit_id in world.audit_ids] == before


def test_no_list_shows_anything_under_any_filter(world):
    marks = [*world.audit_ids, world.plan["id"]]
    lists = [path for method, path in world.routes if method == "GET" and "{" not in path]
    shown_to_owner = set()
    for path in lists:
        for query in FILTERS:
            if any(mark in world.owner.get(f"{path}?{query}").text for mark in marks):
                shown_to_owner.add(path)
            text = world.stranger.get(f"{path}?{query}").text
            assert not any(mark in text for mark in marks), (path, query)
            assert SECRET in query or SECRET not in text, (path, query)
    lists_of_things = {"/", "/audits", "/history", "/canary-plans"}
    assert shown_to_owner == lists_of_things | {"/v1/audits", "/v1/mechanisms", "/v1/canary-plans"}
    assert world.stranger.get("/v1/mechanisms").json()["total"] == 0


def test_a_plan_takes_no_scores_from_another_project(world):
    source = {"type": "canaries", "plan": world.plan["id"], "scores": [1, 2, 3]}
    assert world.stranger.post("/v1/audits", json={"source": source}).status_code == 404
    assert world.owner.get(f"/v1/canary-plans/{world.plan['id']}").json() == world.plan


def test_an_idempotency_key_gives_no_other_project_s_plan(world, keyed_server):
    third = keyed_server.client_for(keyed_server.create_key("third"))
    reply = third.post("/v1/canary-plans", json={"count": 2, **NAMED}, headers={"Idempotency-Key": "k"})
    assert reply.json()["id"] != world.plan["id"]


def test_another_project_s_audit_cannot_be_edited_or_its_samples_used(world):
    failed = world.audit_ids[1]
    assert world.owner.get(f"/new?from={failed}").status_code == 200
    assert world.stranger.get(f"/new?from={failed}").status_code == 404
    fields = {"source": (None, "stored"), "claim": (None, "none"), "from": (None, failed)}
    assert world.stranger.post("/new", files=fields).status_code == 404


def test_without_a_key_every_page_leads_to_signing_in(world, keyed_server):
    for method, path in world.routes:
        if not path.startswith(("/v1/", "/healthz", "/readyz", "/metrics")):
            reply = keyed_server.client.request(method, re.sub("{.*?}", world.audit_ids[0], path))
            assert reply.headers["location"].startswith("/sign-in"), path
