"""An audit in plain words. Every report, the dashboard and the command line show these.

The strings hold users' text as it came: whatever shows them escapes them.
"""

import shlex
from collections import Counter
from collections.abc import Sequence
from typing import Any
from urllib.parse import quote, urlsplit

from fdp_engine.internal import account, wording
from fdp_services.contract.schemas import Audit, AuditSummary
from fdp_services.reports.text import compact_json, duration, number, one_in, timestamp

Fact = account.Fact

LABELS = {
    **account.VERDICT_LABELS,
    "failed": "Failed",
    "cancelled": "Cancelled",
    "queued": "Queued",
    "running": "Running",
}
MEANINGS = {
    "violation": (
        "The outputs tell two neighbouring datasets apart better than the claim allows. If the claim were "
        "true and the runs independent, this verdict would come up in at most {odds} audits."
    ),
    "no_violation": (
        "These outputs do not contradict the claim. That is not proof of privacy: other datasets, or more "
        "runs, could still show a leak."
    ),
    "inconclusive": (
        "With so few runs, not even a mechanism with no privacy at all could have been shown to break this "
        "claim. Audit again with more runs."
    ),
    "estimate": "No claim was given, so there is no verdict: only a measure of what the outputs reveal.",
    "failed": "There is no verdict, for or against the claim.",
    "cancelled": "There is no verdict, for or against the claim.",
    "queued": "There is no verdict yet.",
    "running": "There is no verdict yet.",
}
UNFINISHED = {
    "failed": "The audit failed.",
    "cancelled": "The audit was cancelled before it finished.",
    "queued": "The audit is waiting for a worker.",
    "running": "The audit is still running.",
}
ONE_RUN_MEANINGS = {
    "violation": (
        "The canaries' scores give away which of them were trained on, more than the claim allows. If the "
        "claim were true and the coins fair, this verdict would come up in at most {odds} audits."
    ),
    "no_violation": (
        "These scores do not contradict the claim. That is not proof of privacy: other canaries, or better "
        "scores, could still show a leak."
    ),
    "inconclusive": (
        "With so few canaries, not even scores that gave every one of them away could have been shown to "
        "break this claim. Audit again with more canaries."
    ),
}
RAN_ON_CLIENT = "On the client. The server only recorded the outcome, and could not check it."


def outcome(audit: Audit | AuditSummary) -> str:
    """The verdict where there is one, or else why there is none: a key of `LABELS`."""
    return (audit.result.verdict or "estimate") if audit.result else audit.status


def title(audit: Audit | AuditSummary) -> str:
    return audit.name or "Unnamed audit"


def overview(audits: Sequence[Audit], gamma: float | None) -> str:
    """Several audits in a line. `gamma` is the level that they share."""
    counts = Counter(map(outcome, audits))
    tally = "; ".join(f"{label}: {counts[key]}" for key, label in LABELS.items() if counts[key]) + "."
    if doubtful := sum(bool(audit.result and audit.result.caveat) for audit in audits):
        tally += f" The way that the samples were recorded may explain {doubtful} of the violations."
    if idle := [f"“{title(audit)}”" for audit in audits if outcome(audit) == "estimate"]:
        has = "has no claim, so it gates" if len(idle) == 1 else "have no claim, so they gate"
        tally += f" {wording.listed(idle)} {has} nothing."
    if gamma is None:
        return tally
    return f"{tally} If every claim is true, the chance of any violation is at most {number(gamma)}."


class Findings:
    """`page` is the audit's address in the dashboard, if it has one."""

    def __init__(self, audit: Audit, page: str | None = None) -> None:
        self.audit = audit
        self.result = audit.result
        self.account = account.Account(audit.result, audit.request.claim) if audit.result else None
        self.page = page and _link(page)
        self.title = title(audit)
        self.outcome = outcome(audit)
        self.label = self.account.label if self.account else LABELS[self.outcome]
        meanings = MEANINGS | (ONE_RUN_MEANINGS if audit.request.method == "one_run" else {})
        self.meaning = meanings[self.outcome].format(odds=one_in(audit.request.gamma))
        asked = audit.request.claim and audit.request.claim.describe()
        self.claim = self.account.claim if self.account else asked
        self.warnings = self.account.warnings if self.account else []

    @property
    def summary(self) -> str:
        if self.result:
            return self.result.summary
        return self.audit.error.message if self.audit.error else UNFINISHED[self.outcome]

    @property
    def unseen(self) -> list[str]:
        """What the audit could not have seen."""
        if not self.account:
            return []
        blind = self.account.unseen
        if self.account.result.canaries:
            return [*blind, "Only the scores were seen: not the training, nor how they were computed."]
        if not self.audit.request.options.float_bits:
            blind.append("Leaks through the lowest bits of floating-point numbers were not looked for.")
        return [*blind, "Only the outputs were seen: not the code, the running time or the logs."]

    @property
    def record(self) -> list[Fact]:
        """What was audited, how and when."""
        audit, request, result = self.audit, self.audit.request, self.result
        pair, canaries = (result.pair, result.canaries) if result else (None, None)
        source = request.source.get("origin") or request.source
        seed = result.seed if result else request.seed
        options = request.options.model_dump(exclude_defaults=True)
        took = audit.finished_at - audit.started_at if audit.finished_at and audit.started_at else None
        rows = {
            "Audit": audit.id,
            "Submitted": timestamp(audit.created_at),
            "Took": None if took is None else duration(took.total_seconds()),
            "Ran": RAN_ON_CLIENT if audit.client_run else None,
            "Mechanism": source.get("url") or source.get("function"),
            "Dataset D": pair and compact_json(pair.d, 300),
            "Dataset D′": pair and compact_json(pair.d_prime, 300),
            "They differ": result and result.difference,
            "Runs": self.account and self.account.runs,
            "Coins": canaries and ("drawn by the plan" if canaries.commitment else "drawn by the user"),
            "Commitment": canaries and canaries.commitment,
            "Seed of the coins": canaries and canaries.seed,
            "Method": request.method,
            "False-alarm level γ": repr(request.gamma),
            "Seed": seed,
            "Options": compact_json(options) if options else None,
            "Engine version": result and result.engine_version,
        }
        return [Fact(label, str(value)) for label, value in rows.items() if value is not None]

    @property
    def hashes(self) -> list[Fact]:
        """Each part's SHA-256, with its file's name as the note."""
        names: dict[str, str] = {reading.part: reading.name for reading in self.audit.files}
        return [Fact(part, digest, names.get(part, "")) for part, digest in self.audit.sample_hashes.items()]

    @property
    def request(self) -> dict[str, Any]:
        """What was asked, with the seed that was drawn for it."""
        asked = self.audit.request.model_dump(mode="json", exclude_none=True)
        asked["source"] = {key: value for key, value in asked["source"].items() if value not in (None, {})}
        return asked | ({"seed": self.result.seed} if self.result else {})

    @property
    def readings(self) -> list[str]:
        """How each file was read, followed by the reader's notes on it."""
        return [" ".join([f"{file.describe()}.", *file.notes]) for file in self.audit.files]

    @property
    def command(self) -> str | None:
        """The shell command that repeats an audit of files."""
        request, result = self.audit.request, self.result
        if not (result and self.audit.files) or result.canaries:
            return None
        names = {reading.part: reading.name for reading in self.audit.files}.values()
        words = ["fdp-audit", "audit", *(f"./{name}" if name.startswith("-") else name for name in names)]
        documents = {
            "--claim": request.claim and request.claim.model_dump(mode="json"),
            "--columns": request.columns and request.columns.model_dump(mode="json", exclude_defaults=True),
            "--options": request.options.model_dump(mode="json", exclude_defaults=True),
        }
        for flag, document in documents.items():
            words += [flag, compact_json(document)] if document else []
        words += ["--method", result.method, "--gamma", repr(result.gamma), "--seed", str(result.seed)]
        return shlex.join(words)

    def lines(self) -> list[str]:
        """The short account and the explanation, as plain text."""
        facts = self.account.lines() if self.account else [("Claim", self.claim)] if self.claim else []
        facts += [("Read", reading) for reading in self.readings]
        facts += [("Ran", RAN_ON_CLIENT)] if self.audit.client_run else []
        facts += [("Page", self.page)] if self.page else []
        return account.text_lines(facts, self.account.advice() if self.account else [])


def _link(page: str) -> str | None:
    """Without a password, and with nothing in it that could end a link."""
    parts = urlsplit(page)
    if parts.scheme not in ("http", "https"):
        return None
    return quote(parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl(), safe=":/?&=%[]")
