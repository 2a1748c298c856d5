"""A result in plain words. The terminal, pytest, notebooks and every report show these same sentences.

The strings hold users' text as it came: whatever shows them escapes them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fdp_engine.claims import BaseClaim
from fdp_engine.models.results import AuditResult, Box, Comparison
from fdp_engine.reporting.comparison import bound_in_words, compare, delta_in_words
from fdp_engine.reporting.summary import CAUSES
from fdp_engine.wording import compact_json, confidence, lower_bound, number, one_in, percent, printable

VERDICT_LABELS = {
    "violation": "Violation",
    "no_violation": "No violation found",
    "inconclusive": "Inconclusive",
    "estimate": "Estimate only",
}
NOT_CERTIFIED = "Read from the samples after the verdict, and not certified."
GATES_NOTHING = "This audit has no claim, so it gates nothing."
_COUNTED_APART = "These counts leave out the runs that chose the event."
_NO_LEAK_SHOWN = "This is only the most telling event found. It does not refute the claim."
TEXT_COLUMN = 12
"""Where a line's text starts, after its label."""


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


def claimed_curve(result: AuditResult, claim: BaseClaim | None) -> Callable[[Any], Any] | None:
    """The claim's own curve if it is at hand, and otherwise the one that the result holds."""
    if claim:
        return claim.tradeoff
    grid, stored = result.curves.alpha, result.curves.claim
    return (lambda alpha: np.interp(alpha, grid, stored)) if stored else None


def own_terms(result: AuditResult, claim: BaseClaim | None) -> Comparison | None:
    """Results of earlier versions hold no comparison, so it is made from their claim."""
    return result.comparison or (compare(claim, result) if claim and result.verdict else None)


def deciding_test(result: AuditResult) -> str | None:
    """A value of `Evidence.decided_by`, also for results that hold no `evidence`."""
    if result.verdict != "violation":
        return None
    if result.evidence and result.evidence.decided_by:
        return result.evidence.decided_by
    return "e_value" if result.e_value is not None else "box"


class Account:
    """What there is to say about one result. `claim` is the one that was audited, if the caller has it."""

    def __init__(self, result: AuditResult, claim: BaseClaim | None = None) -> None:
        self.result, self._curve = result, claimed_curve(result, claim)
        self.outcome: str = result.verdict or "estimate"
        self.violated = result.verdict == "violation"
        self.label = VERDICT_LABELS[self.outcome] + (", but check the recording" if result.caveat else "")
        self.comparison = own_terms(result, claim)
        self.claim = claim.describe() if claim else self.comparison and self.comparison.claim
        self.confidence = confidence(result.gamma)
        self.decided_by = deciding_test(result)
        doubt = [result.caveat.message] if result.caveat else []
        self.warnings = list(dict.fromkeys(doubt + result.warnings))

    @property
    def bounds(self) -> list[Fact]:
        """What is certified. With a claim, only in its own terms: any other could seem to contradict it."""
        if comparison := self.comparison:
            sequential = self.result.e_value is not None
            if not (words := bound_in_words(comparison, violated=self.violated, sequential=sequential)):
                return []
            claimed = "no limit" if comparison.claimed is None else number(comparison.claimed, 4)
            return [Fact(*words, f"{delta_in_words(comparison)} where the claim says {claimed}".strip())]
        if self.result.verdict or not (bounds := self.result.bounds):
            return []
        return [
            Fact("μ is at least", lower_bound(bounds.mu_lower), "in Gaussian DP"),
            Fact("ε is at least", lower_bound(bounds.epsilon_lower), f"at δ = {number(bounds.delta)}"),
        ]

    @property
    def figures(self) -> list[Fact]:
        """The other figures that are worth a glance."""
        result, facts = self.result, []
        # Below the bound on μ, the nearest Gaussian curve only shows that the true curve is not Gaussian.
        if not result.verdict and result.fit and result.bounds and result.fit.mu >= result.bounds.mu_lower:
            facts.append(Fact("Nearest Gaussian curve", f"μ ≈ {number(result.fit.mu)}", "with no guarantee"))
        if result.e_value is not None:
            note = f"e-value; {number(1 / result.gamma)} or more is a violation"
            facts.append(Fact("Evidence against the claim", number(result.e_value), note))
        if result.verdict == "inconclusive" and result.limits and result.limits.samples_needed:
            label, note = (
                ("Canaries needed", "at least")
                if result.canaries
                else ("Samples needed", "per side, at least")
            )
            facts.append(Fact(label, f"{result.limits.samples_needed:,}", note))
        return facts

    @property
    def fields(self) -> list[Fact]:
        """The fields that leak, the worst first."""
        found = self.result.explanation.fields if self.result.explanation else []
        return [Fact(field.name, field.finding) for field in found]

    @property
    def causes(self) -> list[Fact]:
        """Each likely cause's name and message, with its code as the note."""
        found = self.result.explanation.causes if self.result.explanation else []
        return [Fact(CAUSES[cause.code].capitalize(), cause.message, cause.code) for cause in found]

    @property
    def event(self) -> str | None:
        """The witness, or for one training run the set of guesses that tells most against the claim."""
        if canaries := self.result.canaries:
            guesses = canaries.sets[canaries.decisive]
            ends = {
                "both": f"“in” for the {guesses.guesses // 2:,} canaries that look most included, and “out” "
                "for as many that look least so",
                "top": f"“in” for the {guesses.guesses:,} canaries that look most included",
                "bottom": f"“out” for the {guesses.guesses:,} canaries that look least included",
            }
            return f"guessing {ends[guesses.kind]}"
        return self.result.witness.event if self.result.witness else None

    @property
    def rates(self) -> list[Rate]:
        if canaries := self.result.canaries:
            one = canaries.sets[canaries.decisive]
            total = max(one.guesses, 1)
            rates = [Rate("right", "Right", one.right / total, f"{one.right:,} of {one.guesses:,} guesses")]
            if one.allowed is not None:
                rates.append(
                    Rate("allowed", "The claim allows", one.allowed / total, f"{one.allowed:,} at most")
                )
            return rates
        if not (witness := self.result.witness):
            return []
        sides = (("d", "On D", witness.d), ("d_prime", "On D′", witness.d_prime))
        rates = [
            Rate(kind, label, tally.hits / max(tally.n, 1), f"{tally.hits:,} of {tally.n:,} runs")
            for kind, label, tally in sides
        ]
        # Where another test decided, or chance lifts the count, this limit would seem to say otherwise.
        if self._curve and self.result.box:
            allowed = 1 - float(self._curve(self.result.box.alpha_high))
            if (rates[1].share > allowed) == self.violated:
                rates.append(Rate("allowed", "The claim allows", allowed, "on D′, at most"))
        return rates

    @property
    def other_runs(self) -> str | None:
        """A witness that nearly always holds looks harmless, until its exceptions are compared."""
        if not (self.violated and self.result.witness):
            return None
        d, d_prime = (1 - rate.share for rate in self.rates[:2])
        if d + d_prime > 0.6:
            return None
        return f"The leak is in the other runs: {percent(d)} on D against {percent(d_prime)} on D′."

    @property
    def reasoning(self) -> str | None:
        """From the counts to the verdict."""
        result, evidence = self.result, self.result.evidence
        if result.canaries:
            return (
                f"{len(result.canaries.sets)} sets of guesses were fixed in advance, each with its share of "
                "γ. The claim is refuted if any of them is right more often than the claim allows."
            )
        if self.decided_by == "ranks" and evidence and (test := evidence.rank_test):
            return (
                f"A rank test decided, and not this one event. Ranked by {test.score}, the runs on D′ lie "
                f"too far above those on D: p = {number(test.p_value, 2)}, and {number(test.gamma, 2)} or "
                "less refutes the claim. The clearest threshold, chosen on the same runs, is "
                f"“{test.event}”: {test.hits:,} of {test.n:,} runs on D, and {test.hits_prime:,} of "
                f"{test.n_prime:,} on D′."
            )
        if self.decided_by == "region" and evidence and evidence.region:
            return (
                "Allowing for chance, the event's two rates lie in a joint confidence region. Everywhere in "
                "it the rate on D′ is higher than the claim allows for the rate on D, so the claim cannot "
                "hold."
            )
        return self._box_reasoning(result.box) if result.box else None

    @property
    def evidence(self) -> str | None:
        """What decided a violation, where the witness's counts did not."""
        result = self.result
        if self.decided_by == "e_value" and result.e_value is not None:
            needed = number(1 / result.gamma)
            return (
                f"The e-value is {number(result.e_value)}, and {needed} or more refutes the claim. The audit "
                "stopped as soon as it was sure, so the true loss may be far larger than its bound."
            )
        return self.reasoning if self.decided_by == "ranks" else None

    def _box_reasoning(self, box: Box) -> str:
        least = 1 - box.beta_high
        text = (
            f"Allowing for chance, the event happens in at most {percent(box.alpha_high)} of runs on D, "
            f"and in at least {percent(least)} on D′."
        )
        if self._curve is None:
            return text
        allowed = 1 - float(self._curve(box.alpha_high))
        if self.violated and least <= allowed:
            return "The verdict rests on the evidence of all runs together, and not on this one event."
        ending = ", so it cannot hold." if self.violated else "."
        return f"{text} Given the first figure, the claim allows at most {percent(allowed)} on D′{ending}"

    @property
    def unseen(self) -> list[str]:
        """What the audit could not have seen."""
        limits, canaries, blind = self.result.limits, self.result.canaries, []
        if limits and limits.rarest_event:
            blind.append(
                f"An output rarer than about {one_in(limits.rarest_event)} runs may never have come up."
            )
        if limits and (ceiling := self._ceiling(limits.epsilon_ceiling)):
            size = "This many canaries" if canaries else "This many runs"
            blind.append(f"{size} can certify no {ceiling}, however much the mechanism leaks.")
        if canaries:
            return [*blind, "One run shows only a part of the loss. Other canaries or scores may show more."]
        return [*blind, "The result is about one pair of datasets. Another pair may leak more."]

    def _ceiling(self, epsilon: float) -> str | None:
        """Only where it is in the terms that the report uses, and agrees with its other figures."""
        comparison, bounds, canaries = self.comparison, self.result.bounds, self.result.canaries
        if comparison and comparison.parameter == "mu" and canaries:
            return f"μ above {number(canaries.mu_ceiling)}"
        if comparison is None:
            return f"ε above {number(epsilon)}"
        same_terms = comparison.delta is not None and bounds and comparison.delta <= bounds.delta
        floor = (comparison.claimed if self.outcome == "no_violation" else comparison.lower) or 0.0
        return f"ε above {number(epsilon)}" if same_terms and epsilon >= floor else None

    @property
    def runs(self) -> str:
        samples = self.result.samples
        if self.result.canaries:
            return f"one, with {samples.d_prime:,} canaries included and {samples.d:,} left out"
        return f"{samples.d:,} on D, {samples.d_prime:,} on D′"

    @property
    def datasets(self) -> str | None:
        result, pair = self.result, self.result.pair
        if pair is None:
            return result.difference
        written = [compact_json(dataset, 80) for dataset in (pair.d, pair.d_prime)]
        if result.difference and any(text.endswith("…") for text in written):
            return result.difference
        return f"D = {written[0]}, D′ = {written[1]}"

    def lines(self) -> list[tuple[str, str]]:
        """The short account, as labels and texts. A text with no label goes on from the one above."""
        result = self.result
        lines = [("Warning", warning) for warning in self.warnings]
        lines += [("Claim", self.claim or GATES_NOTHING)] if self.claim or not result.verdict else []
        if self.event:
            lines.append(("Witness", self.event))
            lines += [("", f"{rate.label} {percent(rate.share)} ({rate.note})") for rate in self.rates[:2]]
            lines += [("", self.other_runs)] if self.other_runs else []
            lines += [("", _COUNTED_APART)] if result.witness else []
            lines += [("", _NO_LEAK_SHOWN)] if result.verdict and not self.violated else []
        if bounds := "; ".join(" ".join(fact).strip() for fact in self.bounds):
            in_signs = bounds.replace("is at least", "≥").replace("is above", ">")
            lines.append(("Bounds", f"{in_signs} (confidence {self.confidence})"))
        lines += [("Evidence", self.evidence)] if self.evidence else []
        lines += [("Datasets", self.datasets)] if self.datasets else []
        lines.append(("Runs", f"{self.runs}; method {result.method}, seed {result.seed}"))
        return lines + [("Note", note) for note in result.notes]

    def advice(self) -> list[tuple[str, str]]:
        """The explanation, in the form of `lines`."""
        fields = [f"{fact.label}: {fact.value}" for fact in self.fields]
        lines = [("" if place else "Leaks", text) for place, text in enumerate(fields)]
        for place, fact in enumerate(self.causes):
            lines.append(("Or" if place else "Cause", f"{fact.note}: {fact.value}"))
        return lines


def text_lines(lines: list[tuple[str, str]], advice: list[tuple[str, str]]) -> list[str]:
    """An account's lines and advice as plain text, each line safe to print."""

    def aligned(entries: list[tuple[str, str]]) -> list[str]:
        return [printable(f"  {label}".ljust(TEXT_COLUMN) + text) for label, text in entries]

    return aligned(lines) + ([f"Where to look. {NOT_CERTIFIED}", *aligned(advice)] if advice else [])


def describe(result: AuditResult) -> str:
    account = Account(result)
    return "\n".join([printable(result.summary), *text_lines(account.lines(), account.advice())])
