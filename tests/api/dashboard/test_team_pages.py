"""The home page, canary plans, resubmission and path prefixes, in headless Chromium."""

import contextlib
import json
import re
import threading
import time
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import httpx
import numpy as np
import pytest
from playwright.sync_api import expect

from fdp_cli.mechanism import serving
from tests import jobs
from tests.audits import HOSTILE
from tests.recorded import record

PHONE = {"viewport": {"width": 340, "height": 700}}


@pytest.fixture
def team(keyed_server, open_page):
    """A project of its own: its client, and `open()` for a page that is signed in."""
    key = keyed_server.create_key(f"p{uuid.uuid4().hex[:12]}")

    def open_(**settings):
        page = open_page(keyed_server, **settings)
        page.request.post("/sign-in", form={"key": key})
        return page

    return SimpleNamespace(key=key, client=keyed_server.client_for(key), open=open_)


def press(page, name):
    page.get_by_role("button", name=name).click()


def follow(page, name):
    page.get_by_role("link", name=name, exact=True).first.click()


def test_failing_mechanisms_lead_and_a_label_keeps_pull_requests_apart(team):
    main, pull = {"labels": {"branch": "main"}}, {"labels": {"branch": "pr"}}
    for number in range(28):
        record(team.client, "no_violation", name=f"count-{number:02}", **main)
    record(team.client, "no_violation", name="zip-codes", **main)
    first = record(team.client, "violation", name="zip-codes", **main)
    record(team.client, "violation", caveat="Column 'seed' may be bookkeeping.", name="zip-codes", **main)
    record(team.client, "inconclusive", name="zip-codes", **main)
    record(team.client, "violation", name="count-27", **pull)

    page = team.open(**PHONE)
    page.goto("/")
    rows = page.locator("#mechanisms tbody tr")
    expect(page.locator("h1")).to_have_text("2 of 29 mechanisms are failing")
    expect(rows).to_have_count(29)
    expect(rows.first).to_be_in_viewport()
    expect(page.locator("tr.failing .row")).to_have_text(["count-27", "zip-codes"])
    for words in ("Violation", "check the recording", "ran on the client", "'seed' may be bookkeeping"):
        expect(rows.nth(1)).to_contain_text(words)
    expect(rows.nth(1).locator(".since")).to_have_attribute("href", re.compile(first))
    expect(rows.nth(1).get_by_role("img")).to_have_accessible_name(
        re.compile("found, Violation, Violation, Inc")
    )
    assert page.evaluate("document.documentElement.scrollWidth") <= 340

    page.get_by_label("Part of a name").fill("NT-2")
    page.get_by_label("Label").fill("branch:main")
    press(page, "Filter")
    expect(page.locator("h1")).to_have_text("8 mechanisms, none failing")
    follow(page, "count-27")
    expect(page.locator("tbody .status")).to_have_text(["No violation found"])
    follow(page, "Clear")
    expect(page.locator("tbody .status")).to_have_text(["Violation", "No violation found"])


def test_the_home_page_shows_a_new_violation_by_itself(team):
    record(team.client, "no_violation", name="count")
    page = team.open()
    page.clock.install()
    page.goto("/")
    record(team.client, "violation", name="count")
    page.clock.fast_forward(6000)
    expect(page.locator("h1")).to_have_text("1 of 1 mechanism is failing")
    expect(page).to_have_title(re.compile("^1 failing"))


def test_a_plan_is_made_trained_on_and_scored(team, tmp_path):
    page = team.open(color_scheme="dark", bypass_csp=True, **PHONE)
    page.goto("/new")
    expect(page.locator(".notice")).to_contain_text("not independent runs")
    follow(page, "Canaries")
    follow(page, "New plan")
    page.get_by_label("Number of canaries").fill("1")
    press(page, "Draw the coins")
    expect(page.locator("#count-error")).to_contain_text("2")
    page.get_by_label("Number of canaries").fill("500")
    page.get_by_label("Name (optional)").fill(HOSTILE[0])
    press(page, "Draw the coins")
    expect(page.locator("#reach")).to_contain_text("500 canaries")
    expect(page.locator("h1")).to_have_text(HOSTILE[0])
    expect(page.locator("#seed")).to_have_count(0)
    assert page.evaluate("document.documentElement.scrollWidth") <= 340

    with page.expect_download() as download:
        follow(page, "included.json")
    included = set(json.loads(download.value.path().read_text()))
    rows = [f"{canary},{canary in included:d}.{canary}\n" for canary in range(500)]
    follow(page, "Submit the scores")
    expect(page.get_by_label("Kind of claim")).to_be_hidden()
    for count in (499, 500):
        (path := tmp_path / f"{count}.csv").write_text("id,score\n" + "".join(rows[:count]))
        page.get_by_label("Scores of all canaries").set_input_files(path)
        press(page, "Run the audit")
        if count == 499:
            expect(page.locator("#scores-error")).to_contain_text("'499' has no score")
    expect(page.locator("#verdict")).to_have_text("Violation")
    follow(page, "Canary plan")
    expect(page.locator("#seed")).to_have_text(re.compile("[0-9a-f]{64}"))
    follow(page, "Canaries")
    expect(page.locator("tbody tr")).to_contain_text("Scored")
    assert page.evaluate("window.owned") is None


def test_a_failed_audit_is_edited_and_resubmitted(team, held):
    held.release.set()
    request = jobs.doomed() | {"name": "count", "labels": {"note": "a, b"}, "gamma": 0.01, "seed": 5}
    request |= {"claim": {"type": "composition", "claims": [{"type": "gdp", "mu": 0.25}], "times": 4}}
    request["source"] |= {"samples": 500, "headers": {"Authorization": "hunter2"}, "pairs": jobs.PAIRS * 2}
    failed = jobs.finished(team.client, jobs.submit(team.client, request))

    page = team.open()
    page.goto(f"/audits/{failed['id']}")
    follow(page, "Edit and resubmit")
    expect(page.locator("#earlier")).to_contain_text("the headers Authorization")
    assert "hunter2" not in page.content()
    page.get_by_label("Mechanism URL").fill(held.url)
    press(page, "Run the audit")
    expect(page.locator("#verdict")).to_have_text("Violation")
    expect(page.get_by_text("Edit and resubmit")).to_have_count(0)
    failed["request"]["source"] |= {"url": held.url, "headers": {}}
    assert jobs.get(team.client, page.url.rpartition("/")[2])["request"] == failed["request"]


def test_a_running_audit_shows_its_runs_its_evidence_and_the_time_left(team):
    def slow(_, n):
        time.sleep(0.05)
        return np.random.default_rng().normal(0, 1, n)

    with serving(slow) as url:
        source = {"type": "mechanism", "url": url, "pairs": jobs.PAIRS, "samples": 10**6, "batch_size": 100}
        audit_id = jobs.submit(team.client, {"source": source, "claim": "gdp:mu=1", "method": "sequential"})
        page = team.open()
        page.goto(f"/audits/{audit_id}")
        expect(page.locator("#so-far")).to_contain_text(
            re.compile(
                r"Runs per side[\d,]+ of at most 1,000,000\s*Evidence.*20 is a violation.*Time left", re.S
            )
        )
        press(page, "Cancel the audit")
        expect(page.locator("#verdict")).to_have_text("Cancelled")


@contextlib.contextmanager
def proxy(server, prefix, headers):
    """Serves `server` under the prefix, which it strips, and nothing outside it."""

    class Forward(BaseHTTPRequestHandler):
        def forward(self):
            if not self.path.startswith(f"{prefix}/"):
                strays.append(self.path)
                return self.send_error(404)
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            url = server.url + self.path.removeprefix(prefix)
            reply = upstream.send(
                httpx.Request(self.command, url, headers=dict(self.headers) | headers, content=body)
            )
            self.send_response_only(reply.status_code)
            for name, value in reply.headers.multi_items():
                if name != "transfer-encoding":
                    self.send_header(name, value)
            self.end_headers()
            return self.wfile.write(reply.content)

        do_GET = do_POST = forward

    strays = []
    with server.client_for(None) as upstream, ThreadingHTTPServer(("127.0.0.1", 0), Forward) as front:
        threading.Thread(target=front.serve_forever, daemon=True).start()
        yield SimpleNamespace(url=f"http://127.0.0.1:{front.server_port}")
        front.shutdown()
    assert strays == []


@pytest.mark.parametrize("named", [False, True], ids=["prefix unknown", "prefix forwarded"])
def test_the_dashboard_works_under_a_path_prefix(team, keyed_server, open_page, folder, named):
    # The prefix is one of our own paths, which must not confuse the routes.
    with proxy(keyed_server, "/audits", {"X-Forwarded-Prefix": "/audits"} if named else {}) as front:
        page = open_page(front)
        page.goto("/audits/new/")
        page.get_by_label("API key").fill(team.key)
        press(page, "Sign in")
        page.get_by_label("Outputs on D", exact=True).set_input_files(folder / "d.csv")
        page.get_by_label("Outputs on D′", exact=True).set_input_files(folder / "d_prime.csv")
        page.get_by_label("Kind of claim").select_option("gdp")
        page.get_by_label("μ", exact=True).fill("0.5")
        expect(page.locator("#preview")).to_contain_text("μ = 0.5")
        page.get_by_label("Name (optional)").fill("count")
        press(page, "Run the audit")
        expect(page.locator("#verdict")).to_have_text("Violation")
        expect(page.locator(".verdict")).to_have_css("display", "flex")
        expect(page.locator(".plot img").first).not_to_have_js_property("naturalWidth", 0)

        links = "all => all.map(one => one.href ?? one.action).map(url => url.baseVal ?? url)"
        for link in ("History", "Mechanisms", "Audits", "Canaries", "New plan"):
            for url in page.locator("a, form").evaluate_all(links):
                assert httpx.URL(page.url).join(url).path.startswith("/audits/"), url
            follow(page, link)
            page.wait_for_load_state()
        assert [cookie["path"] for cookie in page.context.cookies()] == ["/audits" if named else "/"]
        press(page, "Sign out")
        page.wait_for_url("/audits/sign-in")
