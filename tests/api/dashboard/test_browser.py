"""The dashboard in headless Chromium, against a live server."""

import json
import re
import uuid
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect

from tests import jobs
from tests.audits import HOSTILE

PHONE = {"viewport": {"width": 340, "height": 700}}


@pytest.fixture
def name():
    return uuid.uuid4().hex[:12]


def done(client, **fields):
    return jobs.finished(client, jobs.submit(client, jobs.inline(**fields)))["id"]


def choose_files(page, folder):
    page.get_by_label("Outputs on D", exact=True).set_input_files(folder / "d.csv")
    page.get_by_label("Outputs on D′", exact=True).set_input_files(folder / "d_prime.csv")


def claim_gdp(page, mu):
    page.get_by_label("Kind of claim").select_option("gdp")
    page.get_by_label("μ", exact=True).fill(mu)


def run(page):
    page.get_by_role("button", name="Run the audit").click()


def tab_to(page, locator):
    for _ in range(80):
        if locator.evaluate("element => element === document.activeElement"):
            return
        page.keyboard.press("Tab")
    pytest.fail(f"Tab never reaches {locator}")


def test_files_go_in_through_the_form_and_the_verdict_comes_out(open_page, server, folder, name):
    page = open_page(server)
    page.goto("/")
    page.get_by_role("link", name="New audit").click()
    choose_files(page, folder)
    before = page.locator(".preview .curve").get_attribute("d")
    claim_gdp(page, "0.5")
    expect(page.locator("#preview")).to_contain_text("Gaussian DP with μ = 0.5")
    assert page.locator(".preview .curve").get_attribute("d") != before
    page.get_by_label("Name (optional)").fill(name)
    run(page)

    expect(page.locator("#verdict")).to_have_text("Violation")
    expect(page.locator(".event")).to_contain_text("output")
    expect(page.locator(".plot img").last).not_to_have_js_property("naturalWidth", 0)
    with page.expect_download() as download:
        page.get_by_role("link", name="Download the report").click()
    assert name in download.value.path().read_text(encoding="utf-8")


def test_errors_show_beside_their_fields_and_the_files_stay_chosen(open_page, server, folder):
    (folder / "bad.csv").write_text("output\n" + "0.5\n" * 50 + "oops\n")
    page = open_page(server)
    page.goto("/new")
    run(page)
    expect(page.locator("#d-error")).to_have_text("Choose a file")
    expect(page.locator("#d")).to_be_focused()

    claim_gdp(page, "-1")
    expect(page.get_by_label("μ", exact=True)).to_have_accessible_description(re.compile("greater than"))
    claim_gdp(page, "2")
    expect(page.get_by_label("μ", exact=True)).not_to_have_attribute("aria-invalid", "true")

    choose_files(page, folder)
    page.locator("#d_prime").set_input_files(folder / "bad.csv")
    run(page)
    expect(page.locator("#d_prime-error")).to_contain_text("line 52")
    expect(page.locator("#d-error")).to_be_hidden()

    page.locator("#d_prime").set_input_files(folder / "d_prime.csv")
    run(page)
    expect(page.locator("#verdict")).to_have_text("No violation found")


def test_a_url_audit_is_watched_to_its_end_on_its_page_and_in_the_list(open_page, server, held, name):
    page, board = open_page(server), open_page(server)
    board.goto(f"/?name={name}")
    expect(board.locator("#audits")).to_contain_text("No audit matches")
    page.goto(f"/new?name={name}")
    page.get_by_label("Call a URL").check()
    page.get_by_label("Mechanism URL").fill(held.url)
    page.get_by_label("Runs per side").fill("500")
    page.get_by_label("Dataset D, as JSON").fill("[0]")
    page.get_by_label("Dataset D′, as JSON").fill("[1]")
    claim_gdp(page, "0.5")
    run(page)
    expect(page.locator("#verdict")).to_have_text("Running")
    expect(page.get_by_role("progressbar")).to_be_visible()
    expect(board.locator("tbody .status")).to_contain_text("Running")

    # Without polling until the audit ends, only the event stream can tell the page.
    page.clock.install()
    page.reload()
    page.clock.pause_at(page.evaluate("Date.now()") / 1000 + 3600)
    held.release.set()
    expect(page.locator("#verdict")).to_have_text("Violation")
    expect(page.locator("#announcer")).to_have_text("Violation")
    expect(board.locator("tbody .status")).to_have_text("Violation")


def test_by_keyboard_alone_an_audit_is_found_cancelled_and_deleted(open_page, server, held, name):
    audit_id = jobs.submit(server.client, held.request(name=name))
    page = open_page(server)
    page.goto("/audits")
    tab_to(page, page.get_by_label("Name", exact=True))
    page.keyboard.type(f"{name}\n")
    page.wait_for_url(re.compile(name))
    row = page.locator(f"#audit-{audit_id}")
    tab_to(page, row)
    done(server.client, name=name)
    expect(page.locator("tbody tr")).to_have_count(2)
    expect(row).to_be_focused()

    for control in ("Cancel the audit", "Delete this audit", "Delete it for good"):
        page.keyboard.press("Enter")
        expect(page.get_by_text(control)).to_be_visible()
        tab_to(page, page.get_by_text(control))
    expect(page.locator("#verdict")).to_have_text("Cancelled")
    page.keyboard.press("Enter")
    page.wait_for_url("/")
    assert server.client.get(f"/v1/audits/{audit_id}").status_code == 404


def test_signing_in_shows_one_project_and_signing_out_ends_it(open_page, keyed_server, folder, name):
    key = keyed_server.create_key(f"p{name}")
    audit_id = done(keyed_server.client_for(key), name="ours")
    foreign = done(keyed_server.client_for(keyed_server.create_key("other")), name="theirs")
    page = open_page(keyed_server)
    page.goto(f"/audits/{audit_id}")
    page.get_by_label("API key").fill("fdp_wrong")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("unknown or revoked")
    page.get_by_label("API key").fill(key)
    page.keyboard.press("Enter")
    expect(page.locator("#verdict")).to_have_text("Violation")
    expect(page.locator(".plot img").last).not_to_have_js_property("naturalWidth", 0)
    assert key not in json.dumps(page.context.storage_state())

    page.goto("/new")
    choose_files(page, folder)
    run(page)
    expect(page.locator("#verdict")).to_have_text("Violation")
    page.goto("/")
    expect(page.locator("#audits .row")).to_have_text(["Unnamed audit", "ours"])
    assert page.goto(f"/audits/{foreign}").status == 404

    page.goto("/")
    page.get_by_role("button", name="Sign out").click()
    page.wait_for_url("/sign-in")
    page.goto("/")
    expect(page.get_by_label("API key")).to_be_visible()


def test_the_form_works_without_scripts(open_page, server, folder):
    page = open_page(server, java_script_enabled=False)
    page.goto("/new")
    claim_gdp(page, "oops")
    choose_files(page, folder)
    run(page)
    expect(page.get_by_label("μ", exact=True)).to_have_accessible_description(re.compile("number"))
    claim_gdp(page, "0.5")
    choose_files(page, folder)
    run(page)
    page.wait_for_url(re.compile("/audits/"))
    assert jobs.finished(server.client, page.url.rpartition("/")[2])["result"]["verdict"] == "violation"


def test_hostile_and_endless_text_stays_text_and_fits_a_phone(open_page, server):
    name, category = HOSTILE[0] + HOSTILE[1], HOSTILE[1]
    labels = {"<i>key</i>": HOSTILE[2], "formula": HOSTILE[3], "w" * 100: "w" * 500}
    request = {"name": name, "labels": labels, "claim": {"type": "gdp", "mu": 0.1}}
    files = {
        "d": ("<u>d.json", json.dumps(["x"] * 200)),
        "d_prime": ("<u>e.json", json.dumps(["x", category] * 100)),
    }
    reply = server.client.post("/v1/audits", data={"request": json.dumps(request)}, files=files)
    audit = jobs.finished(server.client, reply.raise_for_status().json()["id"])
    assert "</title>" in audit["result"]["witness"]["event"]

    # With the policy off, it is the escaping alone that is tested.
    page = open_page(server, bypass_csp=True, color_scheme="dark", **PHONE)
    query = urlencode({"name": name})
    paths = [
        f"/?{urlencode({'q': name})}",
        f"/?{query}",
        f"/history?{query}",
        f"/new?{query}",
        f"/audits/{audit['id']}",
    ]
    for path in [*paths, f"/v1/audits/{audit['id']}/report.html"]:
        page.goto(path)
        assert page.evaluate("window.owned") is None, path
        assert page.locator("#owned, u, b, main i:not(.strip i), img[src=x]").count() == 0, path
        shown = page.locator("#name").input_value() if "/new" in path else page.locator("main").inner_text()
        assert name in shown, path
        assert page.evaluate("document.documentElement.scrollWidth") <= 340, path
    page.goto(paths[-1])
    assert "layout=tall&theme=dark" in page.locator(".plot img").last.evaluate("image => image.currentSrc")


def test_the_one_file_report_is_whole_on_its_own(open_page, server):
    report = server.client.get(f"/v1/audits/{done(server.client)}/report.html").text
    page = open_page(server, offline=True)
    page.set_content(report)
    expect(page.locator(".plot img").last).not_to_have_js_property("naturalWidth", 0)
    expect(page.locator(".verdict")).to_have_css("display", "flex")


def test_a_page_says_when_the_server_is_away_and_recovers(open_page, server):
    page = open_page(server)
    page.clock.install()
    page.goto("/")
    for offline in (True, False):
        page.context.set_offline(offline)
        page.clock.fast_forward(6000)
        expect(page.locator("#offline")).to_be_visible(visible=offline)
