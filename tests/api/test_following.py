"""Reading, waiting for, listing, cancelling and deleting audits."""

import json

import pytest
from prometheus_client.parser import text_string_to_metric_families

from fdp_api.following import preferred_wait
from fdp_services.contract.ids import new_id
from tests.jobs import finished, get, inline, running, submit
from tests.servers import wait_until


def test_etag_and_retry_after_follow_the_audit(server, held):
    reply = server.client.post("/v1/audits", json=held.request(), headers={"Prefer": "wait=1"})
    assert (reply.status_code, reply.headers["Retry-After"]) == (202, "1")
    path = reply.headers["Location"]
    before = server.client.get(path).headers["ETag"]
    held.release.set()
    after = server.client.get(path, headers={"Prefer": "wait=120", "If-None-Match": before})
    assert after.json()["status"] == "succeeded"
    assert "Retry-After" not in after.headers
    again = server.client.get(path, headers={"If-None-Match": f"{before}, W/{after.headers['ETag']}"})
    assert (again.status_code, again.content) == (304, b"")


@pytest.mark.parametrize(
    ("prefer", "seconds"),
    [
        (None, 0),
        ("wait=7", 7),
        ('respond-async, Wait = "7"', 7),
        ("wait=9999", 300),
        ("wait=-1", 0),
        ("await=3", 0),
    ],
)
def test_prefer(prefer, seconds):
    assert preferred_wait(prefer) == seconds


def test_events_show_progress_and_end_with_the_audit(server, held):
    audit_id = submit(server.client, held.request())
    events = []
    with server.client.stream("GET", f"/v1/audits/{audit_id}/events") as stream:
        assert stream.headers["Content-Type"].startswith("text/event-stream")
        lines = filter(None, stream.iter_lines())
        for name in lines:
            events.append((name.removeprefix("event: "), json.loads(next(lines).removeprefix("data: "))))
            if events[-1][1]["status"] == "running":
                held.release.set()
    assert {name for name, _ in events[:-1]} == {"progress"}
    assert events[-1] == ("audit", get(server.client, audit_id))
    assert events[-1][1]["status"] == "succeeded"


@pytest.mark.parametrize(("method", "suffix", "status"), [("POST", "/cancel", 200), ("DELETE", "", 204)])
def test_cancelling_or_deleting_stops_a_waiting_worker(server, held, method, suffix, status):
    audit_id = submit(server.client, held.request())
    running(server.client, audit_id)
    assert server.client.request(method, f"/v1/audits/{audit_id}{suffix}").status_code == status
    wait_until(lambda: server.events("audit abandoned", audit_id=audit_id))


def test_delete_removes_the_audit_and_its_samples(server):
    audit_id = submit(server.client, inline())
    finished(server.client, audit_id)
    assert server.client.post(f"/v1/audits/{audit_id}/cancel").status_code == 409
    samples = server.folder / "data" / "samples"
    assert list(samples.glob(f"{audit_id}*"))
    assert server.client.delete(f"/v1/audits/{audit_id}").status_code == 204
    assert not list(samples.glob(f"{audit_id}*"))
    assert server.client.get(f"/v1/audits/{audit_id}").status_code == 404


def test_lists_page_by_cursor_and_leave_curves_out(server):
    ids = [submit(server.client, inline(labels={"list": "it's"})) for _ in range(3)]
    audits = [finished(server.client, audit_id) for audit_id in ids]
    query = {"label": "list:it's", "verdict": "violation", "limit": 2}
    first = server.client.get("/v1/audits", params=query)
    last = server.client.get("/v1/audits", params=query | {"cursor": first.json()["next_cursor"]}).json()
    for audit in audits:
        del audit["result"]["curves"]
    assert first.json()["items"] + last["items"] == audits[::-1]
    assert last["next_cursor"] is None
    unchanged = server.client.get(
        "/v1/audits", params=query, headers={"If-None-Match": first.headers["ETag"]}
    )
    assert unchanged.status_code == 304


@pytest.mark.parametrize("query", ["status=done", "label=x", "name=%00", "cursor=1", "limit=201", "verdit=x"])
def test_a_bad_filter_is_named(server, query):
    reply = server.client.get(f"/v1/audits?{query}")
    assert (reply.status_code, reply.json()["errors"][0]["field"]) == (422, query.partition("=")[0])


@pytest.mark.parametrize(
    "path", [f"/v1/audits/{new_id()}", "/v1/audits/%00", "/v2"], ids=["id", "no id", "route"]
)
def test_what_is_not_there_is_a_problem_document(server, path):
    reply = server.client.get(path)
    assert (reply.status_code, reply.json()["code"]) == (404, "not_found")


def test_head_answers_as_get_does_and_leaves_the_connection_usable(server, held):
    audit_id = submit(server.client, held.request())
    for path in ("/", "/healthz", "/readyz", f"/v1/audits/{audit_id}/events", f"/v1/audits/{audit_id}"):
        reply = server.client.head(path, timeout=30)
        assert (reply.status_code, reply.content) == (200, b"")
    server.client.post(f"/v1/audits/{audit_id}/cancel").raise_for_status()
    head, whole = (server.client.request(method, f"/v1/audits/{audit_id}") for method in ("HEAD", "GET"))
    assert (head.headers["ETag"], int(head.headers["Content-Length"])) == (
        whole.headers["ETag"],
        len(whole.content),
    )


def test_a_trailing_slash_makes_no_difference(server):
    reply = server.client.post("/v1/audits/", json=inline())
    assert reply.status_code == 202
    for path in (reply.headers["Location"], "/v1/audits", "/healthz", "/docs", "/new"):
        assert server.client.get(f"{path}/").status_code == 200


@pytest.mark.parametrize(
    ("path", "allowed"),
    [("/v1/audits", "GET, HEAD, POST"), ("/v1/audits/1", "GET, HEAD, DELETE"), ("/v1/claims/curve", "POST")],
)
def test_a_wrong_method_is_told_all_the_right_ones(server, path, allowed):
    reply = server.client.put(path)
    assert (reply.status_code, reply.headers["Allow"]) == (405, allowed)


def test_metrics_count_queue_time_and_verdicts(server, held):
    def scrape():
        families = text_string_to_metric_families(server.client.get("/metrics").text)
        return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}

    wait_until(lambda: not any(value for key, value in scrape().items() if key[0] == "fdp_audits_running"))
    before = scrape()
    ids = [submit(server.client, held.request()) for _ in range(3)]
    running(server.client, ids[1])
    during = scrape()
    assert (during["fdp_queue_depth", "mechanisms"], during["fdp_audits_running", "mechanisms"]) == (1, 2)
    held.release.set()
    for audit_id in ids:
        finished(server.client, audit_id)
        server.client.delete(f"/v1/audits/{audit_id}")
    rise = {key: value - before[key] for key, value in scrape().items()}
    assert rise["fdp_verdicts_total", "violation"] == rise["fdp_audits_finished_total", "succeeded"] == 3
    assert rise["fdp_waiting_seconds_count",] == rise["fdp_running_seconds_bucket", "+Inf"] == 3
    assert rise["fdp_running_seconds_sum",] > 0


def test_readiness_and_the_offline_reference(server):
    wait_until(lambda: server.client.get("/readyz").json()["slots"] == 3)
    expected = {
        "ready": True,
        "database": "ok",
        "storage": "ok",
        "broker": "unused",
        "workers": 1,
        "slots": 3,
    }
    assert server.client.get("/readyz").json() == expected
    assert "https://" not in server.client.get("/docs").raise_for_status().text
