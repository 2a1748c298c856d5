"""An audit in plain words. Every report, the dashboard and the command line show these.

The strings hold users' text as it came: whatever shows them escapes them.
"""

import shlex
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

from fdp_services.contract.schemas import Audit, AuditSummary
from fdp_services.reports.text import (
    compact_json,
    duration,
    lower_bound,
    number,
    one_in,
    percent,
    timestamp,
)

LABELS = {
    "violation": "Violation",
    "no_violation": "No violation found",
    "inconclusive": "Inconclusive",
    "estimate": "Estimate only",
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


class Fact(NamedTuple):
    label: str
    value: str
    note: str = ""


class Rate(NamedTuple):
    """How often the witness's event happened, or may happen."""

    kind: str
    label: str
    share: float
    note: str


def outcome(audit: Audit | AuditSummary) -> str:
    """The verdict where there is one, or else why there is none: a key of `LABELS`."""
    return (audit.result.verdict or "estimate") if audit.result else audit.status


def title(audit: Audit | AuditSummary) -> str:
    return audit.name or "Unnamed audit"


def overview(audits: Sequence[Audit], gamma: float | None) -> str:
    """Several audits in a line. `gamma` is the level that they share."""
    counts = Counter(map(outcome, audits))
    tally = "; ".join(f"{label}: {counts[key]}" for key, label in LABELS.items() if counts[key]) + "."
    if gamma is None:
        return tally
    return f"{tally} If every claim is true, the chance of any violation is at most {number(gamma)}."


class Findings:
    def __init__(self, audit: Audit) -> None:
        self.audit = audit
        self.result = audit.result
        self.title = title(audit)
        self.outcome = outcome(audit)
        self.label = LABELS[self.outcome]
        self.meaning = MEANINGS[self.outcome].format(odds=one_in(audit.request.gamma))
        self.claim = audit.request.claim.describe() if audit.request.claim else None
        self.witness = audit.result.witness if audit.result else None
        self.warnings = audit.result.warnings if audit.result else []

    @property
    def summary(self) -> str:
        if self.result:
            return self.result.summary
        return self.audit.error.message if self.audit.error else UNFINISHED[self.outcome]

    @cached_property
    def _allowed(self) -> float | None:
        """The most often that the claim lets the event happen on D′."""
        claim, box = self.audit.request.claim, self.result and self.result.box
        return 1 - float(claim.tradeoff(box.alpha_high)) if claim and box else None

    @property
    def rates(self) -> list[Rate]:
        if not self.witness:
            return []
        sides = (("d", "On D", self.witness.d), ("d_prime", "On D′", self.witness.d_prime))
        rates = [
            Rate(kind, label, tally.hits / max(tally.n, 1), f"{tally.hits:,} of {tally.n:,} runs")
            for kind, label, tally in sides
        ]
        if self._allowed is not None:
            rates.append(Rate("allowed", "The claim allows", self._allowed, "on D′, at most"))
        return rates

    @property
    def reasoning(self) -> str | None:
        """From the witness's counts to the verdict."""
        if not (self.result and (box := self.result.box)):
            return None
        least = 1 - box.beta_high
        text = (
            f"Allowing for chance, the event happens in at most {percent(box.alpha_high)} of runs on D, "
            f"and in at least {percent(least)} on D′."
        )
        if self._allowed is None:
            return text
        text += f" Given the first figure, the claim allows at most {percent(self._allowed)} on D′"
        if self.outcome == "violation" and least > self._allowed:
            return f"{text}, so it cannot hold."
        if self.outcome == "violation":
            return f"{text}. The verdict rests on the evidence of all runs together, not on this one event."
        return f"{text}."

    @property
    def bounds(self) -> list[Fact]:
        """What is certified."""
        if not (self.result and (bounds := self.result.bounds)):
            return []
        return [
            Fact("ε is at least", lower_bound(bounds.epsilon_lower), f"at δ = {number(bounds.delta)}"),
            Fact("μ is at least", lower_bound(bounds.mu_lower), "in Gaussian DP"),
        ]

    @property
    def estimates(self) -> list[Fact]:
        facts = []
        if self.result and (fit := self.result.fit):
            note = f"ε ≈ {number(fit.epsilon)}; an estimate, with no guarantee"
            facts.append(Fact("Nearest Gaussian curve", f"μ ≈ {number(fit.mu)}", note))
        if self.result and self.result.e_value is not None:
            note = f"e-value; {number(1 / self.result.gamma)} or more is a violation"
            facts.append(Fact("Evidence against the claim", number(self.result.e_value), note))
        return facts

    @property
    def confidence(self) -> str:
        gamma = self.audit.request.gamma
        return percent(1 - gamma) if gamma >= 1e-7 else f"1\xa0−\xa0{number(gamma)}"

    @property
    def unseen(self) -> list[str]:
        """What the audit could not have seen."""
        if not self.result:
            return []
        blind = []
        if limits := self.result.limits:
            blind += [
                f"An output rarer than about {one_in(limits.rarest_event)} runs may never have come up.",
                f"This many runs can certify no ε above {number(limits.epsilon_ceiling)}, however much the "
                "mechanism leaks.",
            ]
        blind.append("The result is about one pair of datasets. Another pair may leak more.")
        if not self.audit.request.options.float_bits:
            blind.append("Leaks through the lowest bits of floating-point numbers were not looked for.")
        return [*blind, "Only the outputs were seen: not the code, the running time or the logs."]

    @property
    def runs(self) -> str | None:
        if not self.result:
            return None
        return f"{self.result.samples.d:,} on D, {self.result.samples.d_prime:,} on D′"

    @property
    def record(self) -> list[Fact]:
        """What was audited, how and when."""
        audit, request, result = self.audit, self.audit.request, self.result
        pair = result.pair if result else None
        seed = result.seed if result else request.seed
        options = request.options.model_dump(exclude_defaults=True)
        took = audit.finished_at - audit.started_at if audit.finished_at and audit.started_at else None
        rows = {
            "Audit": audit.id,
            "Submitted": timestamp(audit.created_at),
            "Took": None if took is None else duration(took.total_seconds()),
            "Mechanism": request.source.get("url") or request.source.get("function"),
            "Dataset D": pair and compact_json(pair.d, 300),
            "Dataset D′": pair and compact_json(pair.d_prime, 300),
            "Runs": self.runs,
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
    def command(self) -> str | None:
        """The shell command that repeats an audit of files."""
        request, result = self.audit.request, self.result
        if not (result and self.audit.files):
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
        """The short account, as plain text."""
        facts = [("Claim", self.claim)]
        if self.witness:
            facts.append(("Witness", self.witness.event))
            facts += [("", f"{rate.label} {percent(rate.share)} ({rate.note})") for rate in self.rates[:2]]
        if self.result and (pair := self.result.pair):
            facts.append(("Datasets", f"{compact_json(pair.d, 80)} and {compact_json(pair.d_prime, 80)}"))
        if self.bounds:
            epsilon, mu = self.bounds
            text = f"μ ≥ {mu.value}; ε ≥ {epsilon.value} {epsilon.note} (confidence {self.confidence})"
            facts.append(("Bounds", text))
        if result := self.result:
            facts.append(("Runs", f"{self.runs}; method {result.method}, seed {result.seed}"))
        for reading in self.audit.files:
            facts.append(("Read", " ".join([reading.describe(), *reading.notes])))
        facts += [("Warning", warning) for warning in self.warnings]
        return [f"{label:<9} {text}" for label, text in facts if text]
