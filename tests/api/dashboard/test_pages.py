"""The dashboard and the report routes over HTTP, and what needs no browser."""

import html
import re
import uuid

import pytest

from fdp_api.dashboard.history import charts
from fdp_api.dashboard.lists import PAGE_LENGTH
from fdp_api.dashboard.readings import readings
from fdp_services.reports import FORMATS
from tests import jobs
from tests.audits import audit_of, gaussians, in_state, with_result
from tests.recorded import record

URL_FORM = {"source": "url", "url": "http://localhost:1/run", "dataset": "[0]", "dataset_prime": "[1]"}
URL_FORM |= {"claim": "gdp", "gdp.mu": "1"}


def post_form(client, fields, path="/new", **options):
    return client.post(path, files={name: (None, value) for name, value in fields.items()}, **options)


def errors_of(reply):
    slots = re.findall(r'data-error="([^"]+)"[^>]*>([^<]+)<', reply.text)
    return {field: html.unescape(message) for field, message in slots}


def test_each_report_has_its_type_and_waits_for_a_result_only_if_it_must(server, held):
    finished = jobs.finished(server.client, jobs.submit(server.client, jobs.inline()))["id"]
    waiting = jobs.submit(server.client, held.request())
    for suffix, media_type in FORMATS.items():
        reply = server.client.get(f"/v1/audits/{finished}/report.{suffix}")
        assert (reply.status_code, reply.headers["content-type"].split(";")[0]) == (200, media_type)
        assert "default-src 'none'" in reply.headers["content-security-policy"]
        early = server.client.get(f"/v1/audits/{waiting}/report.{suffix}")
        assert early.status_code == (409 if suffix in ("svg", "png", "csv") else 200)
    server.client.post(f"/v1/audits/{waiting}/cancel").raise_for_status()


def test_reports_link_to_the_page_by_the_address_that_the_caller_used(server):
    audit_id = record(server.client, "violation")
    proxied = {"X-Forwarded-Proto": "https", "X-Forwarded-Host": "a.example", "X-Forwarded-Prefix": "/dp"}
    for suffix in ("md", "xml"):
        path = f"/v1/audits/{audit_id}/report.{suffix}"
        assert f"{server.url}/audits/{audit_id}" in server.client.get(path).text
        assert f"https://a.example/dp/audits/{audit_id}" in server.client.get(path, headers=proxied).text


def test_a_caveat_and_the_client_s_mark_show_wherever_the_verdict_does(server):
    name = uuid.uuid4().hex
    audit_id = record(server.client, "violation", caveat="It may be bookkeeping.", name=name)
    for path in (f"/?q={name}", f"/audits?name={name}", f"/history?name={name}", f"/audits/{audit_id}"):
        text = server.client.get(path).text.lower()
        assert all(
            words in text for words in ("may be bookkeeping", "check the recording", "on the client")
        ), path


def test_a_failed_audits_page_gives_the_cause(server):
    audit = jobs.finished(server.client, jobs.submit(server.client, jobs.doomed()))
    page = html.unescape(server.client.get(f"/audits/{audit['id']}").text)
    assert audit["error"]["message"] in page
    assert "no verdict" in page


@pytest.mark.parametrize(
    ("changes", "field", "message"),
    [
        ({"gdp.mu": ""}, "gdp.mu", "required"),
        ({"gdp.mu": "0,5"}, "gdp.mu", "number"),
        ({"claim": "json", "json": "{"}, "json", "line 1"),
        ({"claim": "json", "json": "null"}, "json", "type"),
        ({"claim": "json", "json": '{"type": "dp", "epsilon": 1, "detla": 0}'}, "json", "detla: unknown"),
        ({"claim": "other"}, "form", "one of"),
        ({"gamma": "2"}, "gamma", "0.5"),
        ({"seed": "1.5"}, "seed", "integer"),
        ({"options": "float_bit=true"}, "options", "float_bit: unknown"),
        ({"labels": "main"}, "labels", "key:value"),
        ({"name": "n" * 201}, "name", "200"),
        ({"url": ""}, "url", "Fill this in"),
        ({"url": "ftp://localhost/"}, "url", "http"),
        ({"runs": "-5"}, "runs", "greater"),
        ({"dataset_prime": "[1,"}, "dataset_prime", "JSON"),
        ({"datasets": "search", "neighbours": "relation=one_query"}, "base", "required"),
        (
            {"datasets": "search", "relation": "replace_record", "base": "[0]", "domain": "[]"},
            "domain",
            "dict",
        ),
        ({"datasets": "list", "pairs": '[{"d": 0}]'}, "pairs", "d_prime"),
        ({"calls": "url=x"}, "calls", "takes only"),
        ({"calls": "timeout=0"}, "calls", "greater"),
        ({"protocol": "single", "output_pointer": "count"}, "output_pointer", "/"),
        ({"source": "file"}, "samples", "Choose a file"),
    ],
)
def test_each_mistake_in_the_form_is_shown_at_its_field(server, changes, field, message):
    reply = post_form(server.client, URL_FORM | changes)
    errors = errors_of(reply)
    assert (reply.status_code, list(errors)) == (422, [field])
    assert message in errors[field]


@pytest.mark.parametrize("columns", ["columns.kind=mixed", "kind=mixed, columns.d_file.encoding=cp850"])
def test_the_form_takes_settings_as_its_errors_spell_them(server, columns):
    outputs = "output\n" + "0.5\n1.5\n" * 50 + "oops\n"
    files = dict.fromkeys(("d", "d_prime"), ("outputs.csv", outputs))
    refusal = server.client.post("/new", data={"claim": "none"}, files=files)
    assert "columns.kind" in errors_of(refusal)["d"]
    assert (
        server.client.post("/new", data={"claim": "none", "columns": columns}, files=files).status_code == 303
    )


def test_a_refused_form_never_repeats_a_secret(server):
    secrets = {"url": "http://user:hunter2@localhost:1/", "headers": "Authorization: hunter2", "gamma": "9"}
    reply = post_form(server.client, URL_FORM | secrets)
    assert reply.status_code == 422
    assert "hunter2" not in reply.text


def test_paging_keeps_the_filter_and_misses_nothing(keyed_server):
    client = keyed_server.client_for(keyed_server.create_key(f"p{uuid.uuid4().hex[:8]}"))
    assert "No audits yet" in client.get("/").text
    jobs.submit(client, jobs.inline(2))
    ids = [jobs.submit(client, jobs.inline(2, labels={"a": "b&c"})) for _ in range(PAGE_LENGTH + 2)]
    first = client.get("/audits", params={"label": "a:b&c", "status": "", "name": ""}).text
    second = client.get(html.unescape(re.search(r'href="([^"]+)" rel="next"', first)[1])[1:]).text
    assert re.findall(r'id="audit-([^"]+)"', first + second) == ids[::-1]
    assert 'rel="next"' not in second


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("/?label=x", 422),
        ("/?cursor=%00", 422),
        ("/history", 422),
        ("/history?name=%00", 422),
        ("/audits/x", 404),
    ],
)
def test_a_bad_address_gets_a_page_under_the_policy(server, path, status):
    reply = server.client.get(path)
    assert (reply.status_code, reply.headers["content-type"]) == (status, "text/html; charset=utf-8")
    assert "unsafe" not in reply.headers["content-security-policy"]


def test_another_sites_form_cannot_use_the_session(keyed_server):
    browser = keyed_server.client_for(None)
    key = keyed_server.create_key("sessions")
    audit_id = jobs.submit(keyed_server.client_for(key), jobs.inline())
    assert browser.post("/sign-in", data={"key": key}).status_code == 303
    # The second origin is one that CORS admits, which must not lend it the session.
    for origin in ("https://elsewhere.example", "https://board.example.org"):
        browser.post(f"/audits/{audit_id}/delete", headers={"Origin": origin})
    assert browser.get(f"/audits/{audit_id}").status_code == 200


@pytest.mark.parametrize(
    "wanted", ["//a.example", "/\\a.example", "https://a.example", "/\t/a.example", "/new"]
)
def test_signing_in_leads_only_to_this_server(keyed_server, wanted):
    fields = {"key": keyed_server.create_key("sessions"), "next": wanted}
    reply = keyed_server.client_for(None).post("/sign-in", data=fields)
    assert reply.headers["location"] == ("/new" if wanted == "/new" else "/")


def test_a_pass_is_never_shown_with_a_bound_above_its_claim():
    audit = audit_of(*gaussians(20_000), {"type": "dp", "epsilon": 1.3, "delta": 0.1})
    assert (audit.result.verdict, audit.result.bounds.epsilon_lower > 1.3) == ("no_violation", True)
    for stored in (audit, with_result(audit, comparison=None)):
        (reading,) = readings(stored)
        assert (reading.symbol, reading.delta, reading.claimed) == ("ε", 0.1, 1.3)
        assert 0 < reading.bound <= 1.3


def test_a_violation_that_the_number_does_not_show_is_still_on_the_chart():
    audit = in_state("violation")
    unshown = with_result(audit, comparison=audit.result.comparison.model_copy(update={"lower": None}))
    (chart,) = charts([unshown, audit])
    assert (len(chart.points), chart.points[1].y, "L" in chart.bound_path) == (2, 0, False)


def test_a_regression_rises_above_the_claim():
    claim = {"type": "gdp", "mu": 1}
    good, bad = (audit_of(*gaussians(shift=shift), claim) for shift in (0.8, 1.5))
    (first,) = charts([bad, in_state("failed"), good])
    line = float(re.match(r"M\S+ ([\d.]+)H", first.claim_path)[1])
    assert first.symbol == "μ"
    assert [point.reading.audit for point in first.points] == [good, bad]
    assert 100 > first.points[0].y > line > first.points[1].y > 0
    assert charts([in_state("estimate")])[0].claim_path == ""
    assert charts([in_state("queued")]) == []
