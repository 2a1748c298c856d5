"""Audits as JUnit XML, one test case each."""

from collections import Counter
from collections.abc import Sequence
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from fdp_services.contract.schemas import Audit
from fdp_services.reports.findings import Findings
from fdp_services.reports.text import printable

# An audit with no verdict must not pass for green.
ELEMENTS = {
    "violation": "failure",
    "failed": "error",
    "cancelled": "error",
    "inconclusive": "skipped",
    "queued": "skipped",
    "running": "skipped",
}


def render_junit(audits: Sequence[Audit]) -> str:
    cases = [_case(Findings(audit)) for audit in audits]
    counts = Counter(child.tag for case in cases for child in case)
    totals = {
        "name": "fdp-audit",
        "tests": str(len(cases)),
        "failures": str(counts["failure"]),
        "errors": str(counts["error"]),
        "skipped": str(counts["skipped"]),
        "time": f"{sum(map(_seconds, audits)):.3f}",
    }
    root = Element("testsuites", totals)
    SubElement(root, "testsuite", totals).extend(cases)
    indent(root)
    return f'<?xml version="1.0" encoding="utf-8"?>\n{tostring(root, encoding="unicode")}\n'


def _case(findings: Findings) -> Element:
    audit = findings.audit
    name = printable(audit.name or findings.claim or "audit")
    case = Element("testcase", classname="fdp-audit", name=name, time=f"{_seconds(audit):.3f}")
    properties = SubElement(case, "properties")
    labels = {f"label.{key}": value for key, value in audit.labels.items()}
    for key, value in {"id": audit.id, "outcome": findings.outcome, **labels}.items():
        SubElement(properties, "property", name=printable(key), value=printable(value))
    account = "\n".join(map(printable, [findings.summary, *findings.lines()]))
    if tag := ELEMENTS.get(findings.outcome):
        kind = audit.error.code if audit.error else findings.outcome
        SubElement(case, tag, type=kind, message=printable(findings.summary)).text = account
    else:
        # CI servers read `[[ATTACHMENT|path]]` in a case's output as an order to publish that file.
        SubElement(case, "system-out").text = account.replace("[[", "[ [")
    return case


def _seconds(audit: Audit) -> float:
    return (
        (audit.finished_at - audit.started_at).total_seconds()
        if audit.finished_at and audit.started_at
        else 0
    )
