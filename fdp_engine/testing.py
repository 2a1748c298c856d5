"""An assertion for a DP library's own test suite."""

from collections.abc import Sequence
from typing import Any

from fdp_engine.auditor import audit
from fdp_engine.inference.bounds import rounded_down
from fdp_engine.live import audit_mechanism
from fdp_engine.models.errors import InputError
from fdp_engine.models.results import AuditResult
from fdp_engine.sampling.calls import quoted

__all__ = ["assert_private"]


def assert_private(*arguments: Any, gamma: float = 1e-9, **keywords: Any) -> AuditResult:
    """Fails if the claim is refuted, or if there are too few samples for that to be possible.

    Call it like `audit_mechanism(run, claim, pairs=...)` or like `audit(d, d_prime, claim)`. At the
    default γ a correct mechanism fails at most once in a billion runs.
    """
    __tracebackhide__ = True
    live = "run" in keywords or (bool(arguments) and callable(arguments[0]))
    claim: Sequence[Any] = arguments[1 if live else 2 :] or [keywords.get("claim")]
    if claim[0] is None:
        raise InputError("assert_private needs a claim: (run, claim, pairs=...) or (d, d_prime, claim)")
    result = (audit_mechanism if live else audit)(*arguments, gamma=gamma, **keywords)
    if result.verdict != "no_violation":
        raise AssertionError("\n".join(_explanation(result)))
    return result


def _explanation(result: AuditResult) -> list[str]:
    lines = [result.summary]
    if result.verdict == "violation" and (witness := result.witness) and (bounds := result.bounds):
        mu, epsilon = rounded_down(bounds.mu_lower), rounded_down(bounds.epsilon_lower)
        lines += [
            f"Witness: {witness.event}, in {witness.d.hits:,} of {witness.d.n:,} runs on D "
            f"and {witness.d_prime.hits:,} of {witness.d_prime.n:,} on D′",
            f"Certified: μ ≥ {mu:g}, ε ≥ {epsilon:g} at δ = {bounds.delta:g}",
        ]
    if result.pair:
        lines.append(f"D = {quoted(result.pair.d)}, D′ = {quoted(result.pair.d_prime)}")
    return [*lines, f"Seed: {result.seed}", *(f"Warning: {warning}" for warning in result.warnings)]
