"""Audits as Markdown, for a pull-request comment or a job summary."""

import re
from collections.abc import Mapping, Sequence

from fdp_engine.internal import account
from fdp_services.contract.schemas import Audit
from fdp_services.reports.findings import RAN_ON_CLIENT, Findings, overview
from fdp_services.reports.text import percent, printable

ICONS = {"violation": "❌", "no_violation": "✅", "inconclusive": "⚠️", "estimate": "📈", "failed": "🛑"}
MARKUP = re.compile(r"[\\`*_\[\]<>|~&$#]")
LIST_MARKER = re.compile(r"^(\d*)([-+=.)])(?!\d)")
# Forges turn these into links, mentions, references and emoji even when escaped. Only code is left alone.
AUTOLINK = re.compile(r"@|://|www\.|[#!]\d|GH-\d|:[\w+-]+:", re.IGNORECASE)


def render_markdown(
    audits: Sequence[Audit], gamma: float | None = None, pages: Mapping[str, str] | None = None
) -> str:
    """`gamma` is the level that several audits share. `pages` gives the dashboard's address for an id."""
    everything = [Findings(audit, (pages or {}).get(audit.id)) for audit in audits]
    blocks = []
    if len(audits) > 1:
        headings = _bullets([_heading(findings) for findings in everything])
        blocks = [f"## {len(audits)} privacy audits", prose(overview(audits, gamma)), headings]
    for findings in everything:
        blocks += _section(findings)
    return "\n\n".join(blocks) + "\n"


def code(text: str) -> str:
    text = printable(text)
    fence = "`" * (1 + max(map(len, re.findall("`+", text)), default=0))
    padding = " " if len(fence) > 1 or not text.strip() else ""
    return f"{fence}{padding}{text}{padding}{fence}"


def prose(text: str) -> str:
    """A sentence that may quote users' text."""
    words = printable(text).strip().split(" ")
    escaped = " ".join(code(w) if AUTOLINK.search(w) else MARKUP.sub(r"\\\g<0>", w) for w in words)
    return LIST_MARKER.sub(r"\1\\\2", escaped)


def _bullets(items: Sequence[str]) -> str:
    return "\n".join(f"- {item}" for item in items)


def _heading(findings: Findings) -> str:
    name = f": {code(findings.audit.name)}" if findings.audit.name else ""
    return f"{ICONS.get(findings.outcome, '⏸️')} {findings.label}{name}"


def _facts(findings: Findings) -> list[str]:
    no_claim = account.GATES_NOTHING if findings.outcome == "estimate" else "none"
    facts = [f"**Warning:** {prose(warning)}" for warning in findings.warnings]
    facts.append(f"**Claim:** {prose(findings.claim or no_claim)}")
    if told := findings.account:
        if told.bounds:
            bounds = "; ".join(" ".join(fact) for fact in told.bounds)
            facts.append(f"**Bounds** (confidence {told.confidence}): {bounds}.")
        if told.event:
            rates = "; ".join(f"{rate.label} {percent(rate.share)} ({rate.note})" for rate in told.rates[:2])
            facts.append(
                f"**{'Witness' if told.violated else 'Most telling event'}:** {code(told.event)}. {rates}."
            )
        facts += [f"**Evidence:** {prose(told.evidence)}"] if told.evidence else []
        facts += [f"**Datasets:** {code(told.datasets)}"] if told.datasets else []
        facts += [f"**Note:** {prose(note)}" for note in told.result.notes]
    if findings.audit.client_run:
        facts.append(f"**Ran:** {RAN_ON_CLIENT}")
    if labels := findings.audit.labels:
        facts.append("**Labels:** " + ", ".join(code(f"{key}:{value}") for key, value in labels.items()))
    return facts


def _explanation(findings: Findings) -> list[str]:
    if not ((told := findings.account) and (told.fields or told.causes)):
        return []
    fields = [f"**Leaks:** {code(fact.label)}: {prose(fact.value)}" for fact in told.fields]
    causes = [f"**{fact.label}** (`{fact.note}`). {prose(fact.value)}" for fact in told.causes]
    return [f"**Where to look.** {account.NOT_CERTIFIED}", _bullets(causes + fields)]


def _section(findings: Findings) -> list[str]:
    record = [f"{fact.label}: {code(fact.value)}" for fact in findings.record]
    record += [f"SHA-256 of {code(fact.note or fact.label)}: {code(fact.value)}" for fact in findings.hashes]
    record += [prose(reading) for reading in findings.readings]
    details = ["**Record**", _bullets(record)]
    if findings.unseen:
        details = ["**What could not have been seen**", _bullets(findings.unseen), *details]
    return [
        f"### {_heading(findings)}",
        prose(findings.summary),
        _bullets(_facts(findings)),
        *_explanation(findings),
        *([f"[Open in the dashboard]({findings.page})"] if findings.page else []),
        "<details><summary>Details</summary>",
        findings.meaning,
        *details,
        "</details>",
    ]
