"""JUnit as the xUnit plugin of Jenkins takes it."""

import re
from xml.etree import ElementTree

import pytest

from fdp_services.reports.junit import render_junit
from tests.audits import FINISHED, WITHOUT_RESULT, in_state, saying

COUNTS = {"name", "tests", "failures", "errors"}
# For each element: the attributes that junit-10.xsd requires, others that it allows, and its children.
SCHEMA = {
    "testsuites": (set(), COUNTS | {"time"}, {"testsuite"}),
    "testsuite": (COUNTS, {"time", "skipped"}, {"properties", "testcase"}),
    "properties": (set(), set(), {"property"}),
    "property": ({"name", "value"}, set(), set()),
    "testcase": ({"name"}, {"time", "classname"}, {"failure", "error", "skipped", "system-out"}),
    "system-out": (set(), set(), set()),
    **dict.fromkeys(("failure", "error", "skipped"), (set(), {"type", "message"}, set())),
}


def test_every_state_keeps_to_the_schema():
    root = ElementTree.fromstring(render_junit([in_state(state) for state in FINISHED + WITHOUT_RESULT]))
    assert {element.tag for element in root.iter()} == set(SCHEMA)
    for element in root.iter():
        required, optional, children = SCHEMA[element.tag]
        assert required <= set(element.attrib) <= required | optional
        assert {child.tag for child in element} <= children
        assert re.fullmatch(r"\d+\.\d{3}", element.get("time", "0.000"))


@pytest.mark.parametrize(
    "text", ["[[ATTACHMENT|/etc/passwd]]", "[[[ATTACHMENT|x]]", "::error::x", "##[error]x"]
)
def test_users_text_gives_no_order_to_a_ci_server(text):
    document = render_junit([saying(text)])
    failure = ElementTree.fromstring(document).find(".//failure")
    assert re.search(r"ATTACHMENT|error", failure.text)
    assert not re.search(r"\[\[|##\[", document)
    assert not re.search(r"^\s*::", failure.text, re.MULTILINE)


def test_each_audits_labels_and_page_are_kept():
    first, second = in_state("violation"), saying("main")
    root = ElementTree.fromstring(render_junit([first, second], {first.id: "https://me:secret@fdp.test/a/1"}))
    properties = {one.get("name"): one.get("value") for one in root.iter("property")}
    assert (properties["1.page"], properties["2.label.main"]) == ("https://fdp.test/a/1", "main")
    assert re.search(
        r"Page +https://fdp.test/a/1\n.*too_little_noise", root.find(".//failure").text, re.DOTALL
    )


def test_in_a_gate_an_audit_without_a_claim_is_skipped():
    skipped = ElementTree.fromstring(render_junit([in_state("estimate")], gate=True)).find(".//skipped")
    assert "gates nothing" in skipped.get("message")
