import csv
import io
import shlex
from decimal import Decimal
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from markdown_it import MarkdownIt

import fdp_engine as fdp
from fdp_engine.models.results import Caveat
from fdp_services.errors import ConflictError
from fdp_services.reports import render, text
from fdp_services.reports.findings import LABELS, Findings, overview
from fdp_services.reports.junit import render_junit
from fdp_services.reports.markdown import code, prose
from tests.audits import (
    CONTROLS,
    FINISHED,
    HOSTILE,
    WITHOUT_RESULT,
    in_state,
    saying,
    unfinished,
    with_result,
)

MARKDOWN = MarkdownIt("commonmark").enable(["table", "strikethrough"])
quick = settings(max_examples=300, derandomize=True, deadline=None)


class Page(HTMLParser):
    """The tags with their attributes' names, and the text."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, [name for name, _ in attributes]))
        self.addresses += [value for name, value in attributes if name in ("src", "srcset", "href")]

    def handle_data(self, data):
        self.text += data


def explaining(words):
    explanation = fdp.Explanation(
        fields=[fdp.LeakingField(name=words, leak=1, finding=words)],
        causes=[fdp.Cause(code="no_noise", message=words)],
    )
    return with_result(saying(words), explanation=explanation, notes=[words], difference=words)


@pytest.fixture
def no_plot(monkeypatch):
    """Drawing is what takes the time."""
    monkeypatch.setattr("fdp_engine.reporting.plots.render_plot", lambda *_, **__: b"")


@pytest.mark.usefixtures("no_plot")
@pytest.mark.parametrize("state", FINISHED + WITHOUT_RESULT)
def test_every_state_is_named_in_every_text_form(state):
    audit = in_state(state)
    outcome = "estimate" if state == "bare" else state
    assert LABELS[outcome] in Page(render(audit, "html").decode()).text
    assert LABELS[outcome] in render(audit, "md").decode()
    assert ElementTree.fromstring(render(audit, "xml")).find(".//*[@name='outcome']").get("value") == outcome


@pytest.mark.parametrize("suffix", ["svg", "png", "csv"])
@pytest.mark.parametrize("state", WITHOUT_RESULT)
def test_curves_need_a_result(state, suffix):
    with pytest.raises(ConflictError, match=state):
        render(in_state(state), suffix)


def test_the_report_holds_the_evidence_and_loads_nothing():
    audit = in_state("violation").model_copy(update={"sample_hashes": {"d": "ab" * 32, "d_prime": "cd" * 32}})
    result, page = audit.result, Page(render(audit, "html").decode())
    for evidence in (
        "Gaussian DP with μ = 0.5",
        result.witness.event,
        f"{result.witness.d_prime.hits:,} of {result.witness.d_prime.n:,}",
        f"μ is at least{text.lower_bound(result.bounds.mu_lower)}",
        Findings(audit).account.reasoning,
        "Seed1",
        f"Engine version{result.engine_version}",
        "ab" * 32,
        "cd" * 32,
    ):
        assert evidence in page.text
    assert page.addresses
    assert all(address.startswith("data:") for address in page.addresses)


def test_a_box_that_does_not_refute_the_claim_is_not_said_to():
    stopped_early = with_result(in_state("no_violation"), verdict="violation", e_value=25.0, evidence=None)
    assert "cannot hold" not in Findings(stopped_early).account.reasoning
    assert "cannot hold" not in Findings(in_state("no_violation")).account.reasoning


def test_junit_counts_each_outcome():
    states = ["violation", "no_violation", "inconclusive", "estimate", "failed", "cancelled", "running"]
    suite = ElementTree.fromstring(render_junit([in_state(state) for state in states])).find("testsuite")
    assert [suite.get(key) for key in ("tests", "failures", "errors", "skipped")] == ["7", "1", "2", "2"]
    assert [case[-1].tag for case in suite.iter("testcase")][:5] == [
        "failure",
        "system-out",
        "skipped",
        "system-out",
        "error",
    ]


def test_csv_gives_the_curves_exactly():
    curves = in_state("violation").result.curves
    rows = list(csv.DictReader(io.StringIO(render(in_state("violation"), "csv").decode())))
    assert {name: [float(row[name]) for row in rows] for name in rows[0]} == curves.model_dump(
        exclude={"critical_alpha"}
    )
    assert render(in_state("bare"), "csv").splitlines()[1].endswith(b",,")


@pytest.mark.usefixtures("no_plot")
@pytest.mark.parametrize("hostile", [*HOSTILE, CONTROLS])
def test_users_text_stays_text_in_every_report(hostile):
    audit, tame, shown = explaining(hostile), explaining("tame"), text.printable(hostile)

    page = Page(render(audit, "html").decode())
    assert page.tags == Page(render(tame, "html").decode()).tags
    assert page.text.count(shown) >= 8

    comment, plain = (Page(MARKDOWN.render(render(one, "md").decode())) for one in (audit, tame))
    assert [tag for tag in comment.tags if tag[0] != "code"] == [
        tag for tag in plain.tags if tag[0] != "code"
    ]
    assert comment.text.count(shown) >= 6

    case = ElementTree.fromstring(render(audit, "xml")).find(".//testcase")
    assert (case.get("name"), case.find("failure").get("message")) == (shown, shown)

    assert render(audit, "csv") == render(tame, "csv")
    assert hostile in shlex.split(Findings(audit).command)


@pytest.mark.usefixtures("no_plot")
@pytest.mark.parametrize("suffix", ["html", "md", "xml"])
def test_every_report_explains_a_violation_and_shows_its_caveat(suffix):
    audit = with_result(in_state("violation"), caveat=Caveat(message="Column t is a clock."))
    document = render(audit.model_copy(update={"client_run": True}), suffix).decode()
    shown = Page(MARKDOWN.render(document) if suffix == "md" else document).text
    explanation = audit.result.explanation
    for part in (
        explanation.causes[0].message,
        explanation.fields[0].finding,
        "not certified",
        "only recorded",
    ):
        assert part in shown
    assert shown.index("Column t is a clock.") < shown.index("not certified")


def test_markdown_links_to_the_dashboard_and_nowhere_else():
    def links(page):
        return Page(MARKDOWN.render(render(in_state("violation"), "md", page).decode())).addresses

    assert links("https://fdp.test/a b)[x](y") == ["https://fdp.test/a%20b%29%5Bx%5D%28y"]
    assert links("javascript:alert(1)") == links(None) == []


def test_an_overview_names_the_audits_that_gate_nothing():
    audits = [in_state("violation"), in_state("estimate").model_copy(update={"name": "draft"})]
    assert "“draft” has no claim, so it gates nothing." in overview(audits, 0.05)


@pytest.mark.parametrize("claim", ["gdp:mu=1", None])
def test_one_training_run_is_reported_by_its_guesses(claim):
    rng = np.random.default_rng(0)
    coins = rng.random(2000) < 0.5
    result = fdp.audit_one_run(rng.normal(3 * coins), coins, claim, seed=1)
    audit = unfinished("succeeded", claim and fdp.parse_claim(claim)).model_copy(update={"result": result})
    guesses = result.canaries.sets[result.canaries.decisive]
    for suffix in ("md", "xml"):
        assert f"{guesses.right:,} of {guesses.guesses:,} guesses" in render(audit, suffix).decode()
    assert ("The claim allows" in render(audit, "svg").decode()) == bool(claim)
    rows = list(csv.DictReader(io.StringIO(render(audit, "csv").decode())))
    assert [int(row["right"]) for row in rows] == [one.right for one in result.canaries.sets]


@quick
@given(st.text(st.sampled_from(list("\\`*_[]()<>|~&#!@:/-+=.1a $w;\n\t\x00"))).filter(str.strip))
@example("1. a")
@example("- a")
@example("---")
@example("`a")
def test_any_text_survives_markdown(value):
    shown = text.printable(value).strip()
    for escaped in (prose(value), f"x{code(value)}"):
        page = Page(MARKDOWN.render(escaped))
        assert {tag for tag, _ in page.tags} <= {"p", "code"}
        assert page.text.strip() == shown or page.text[1:].strip() == shown


@pytest.mark.parametrize("word", ["@team", "#12", "https://a.example", "www.a.example", ":smile:"])
def test_what_a_forge_would_link_is_set_as_code(word):
    assert prose(f"see {word} now") == f"see `{word}` now"


@quick
@given(st.floats(1e-4, 1e5))
def test_a_bound_is_never_rounded_up(value):
    shown = Decimal(text.lower_bound(value).replace(",", ""))
    assert Decimal(repr(value)) * Decimal("0.99") <= shown <= Decimal(repr(value))


def test_numbers_keep_the_digits_that_matter():
    assert (text.one_in(0.06), text.one_in(1e-5)) == ("1 in 16", "1 in 100,000")
    shares = [0, 1, 0.5, 0.30949, 1.234e-5, 1 - 1.234e-5]
    assert list(map(text.percent, shares)) == ["0%", "100%", "50%", "30.9%", "0.00123%", "99.99877%"]
    assert list(map(text.number, [1e-5, 2.5e-7, 1234.5, 0, 3e9])) == [
        "10⁻⁵",
        "2.5×10⁻⁷",
        "1,230",
        "0",
        "3×10⁹",
    ]
    assert list(map(text.one_in, [0.05, 0.4, 1e-6, 1e-30])) == [
        "1 in 20",
        "1 in 2.5",
        "1 in 1,000,000",
        "1 in 10³⁰",
    ]
