"""Audits as JUnit XML, one test case each, in the form that the xUnit plugin of Jenkins accepts.

That schema (junit-10.xsd) allows no `skipped` count on `testsuites`, and `properties` only in a `testsuite`.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from fdp_engine.internal import account
from fdp_services.contract.schemas import Audit
from fdp_services.reports.findings import Findings
from fdp_services.reports.text import for_a_log

# An audit with no verdict must not pass for green.
ELEMENTS = {
    "violation": "failure",
    "failed": "error",
    "cancelled": "error",
    "inconclusive": "skipped",
    "queued": "skipped",
    "running": "skipped",
}
# CI servers read `[[ATTACHMENT|path]]` anywhere in a case as an order to publish that file.
_DOUBLE_BRACKET = re.compile(r"\[(?=\[)")


def render_junit(
    audits: Sequence[Audit], pages: Mapping[str, str] | None = None, *, gate: bool = False
) -> str:
    """`pages` gives the dashboard's address for an audit's id.

    If the audits are a `gate`, as those of a configuration file are, one without a claim is skipped.
    """
    everything = [Findings(audit, (pages or {}).get(audit.id)) for audit in audits]
    cases = [_case(findings, gate) for findings in everything]
    counts = Counter(child.tag for case in cases for child in case)
    totals = {
        "name": "fdp-audit",
        "tests": str(len(cases)),
        "failures": str(counts["failure"]),
        "errors": str(counts["error"]),
        "time": f"{sum(map(_seconds, audits)):.3f}",
    }
    root = Element("testsuites", totals)
    suite = SubElement(root, "testsuite", totals, skipped=str(counts["skipped"]))
    properties = SubElement(suite, "properties")
    for place, findings in enumerate(everything, 1):
        prefix = f"{place}." if len(everything) > 1 else ""
        for key, value in _properties(findings).items():
            SubElement(properties, "property", name=_inert(prefix + key), value=_inert(value))
    suite.extend(cases)
    indent(root)
    return f'<?xml version="1.0" encoding="utf-8"?>\n{tostring(root, encoding="unicode")}\n'


def _properties(findings: Findings) -> dict[str, str]:
    labels = {f"label.{key}": value for key, value in findings.audit.labels.items()}
    page = {"page": findings.page} if findings.page else {}
    return {"id": findings.audit.id, "outcome": findings.outcome, **page, **labels}


def _case(findings: Findings, gate: bool) -> Element:
    audit = findings.audit
    name = _inert(audit.name or findings.claim or "audit")
    case = Element("testcase", classname="fdp-audit", name=name, time=f"{_seconds(audit):.3f}")
    text = "\n".join(map(_inert, [findings.summary, *findings.lines()]))
    if tag := ELEMENTS.get(findings.outcome):
        kind = audit.error.code if audit.error else findings.outcome
        SubElement(case, tag, type=_inert(kind), message=_inert(findings.summary)).text = text
    elif gate and findings.outcome == "estimate":
        SubElement(case, "skipped", type="estimate", message=account.GATES_NOTHING).text = text
    else:
        SubElement(case, "system-out").text = text
    return case


def _inert(text: str) -> str:
    return _DOUBLE_BRACKET.sub("[ ", for_a_log(text))


def _seconds(audit: Audit) -> float:
    if not (audit.finished_at and audit.started_at):
        return 0.0
    return max((audit.finished_at - audit.started_at).total_seconds(), 0.0)
