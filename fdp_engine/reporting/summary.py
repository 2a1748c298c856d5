"""A result's headline, in plain words and in the claim's own terms."""

from fdp_engine.models.explanations import CauseCode
from fdp_engine.models.results import AuditResult, Comparison, Witness
from fdp_engine.reporting.comparison import SYMBOLS, bound_in_words, delta_in_words
from fdp_engine.wording import confidence, listed, lower_bound, number, percent

CAUSES: dict[CauseCode, str] = {
    "too_little_noise": "too little noise",
    "no_noise": "a value with no noise",
    "noise_depends_on_data": "noise that depends on the data",
    "one_sided_value": "a value that occurs on one side only",
    "shape_or_order": "a shape or an order that depends on the data",
    "shared_noise": "noise that is shared between fields",
    "fails_on_one_dataset": "an exception on one of the datasets",
}

# A longer witness is left to its own line of the report.
_LONGEST_EVENT = 100


def summarise(result: AuditResult) -> str:
    """Reads everything in the result but its own `summary`."""
    few, many = sorted((result.samples.d, result.samples.d_prime))
    samples = (
        f"{few:,} samples per side"
        if few == many
        else f"{result.samples.d:,} and {result.samples.d_prime:,} samples"
    )
    assert result.bounds
    assert result.limits
    if (comparison := result.comparison) is None:
        return (
            f"No claim was given, so there is no verdict. From {samples}, μ is at least "
            f"{lower_bound(result.bounds.mu_lower)} and ε is at least "
            f"{lower_bound(result.bounds.epsilon_lower)} at δ = {number(result.bounds.delta)}, with "
            f"{confidence(result.gamma)} confidence."
        )
    claim, limits = comparison.claim, result.limits
    if result.verdict == "inconclusive":
        remedy = (
            f"That takes at least {limits.samples_needed:,} samples per side, and a real leak takes more."
            if limits.samples_needed
            else "Give more samples, or audit a stricter claim."
        )
        return (
            f"With {samples}, not even perfectly separated outputs could have refuted the claim of {claim}. "
            f"{remedy}"
        )
    if result.verdict == "no_violation":
        return (
            f"The claim of {claim} was not refuted, which is no proof of privacy. With {samples}, the audit "
            f"could not have seen events rarer than about {limits.rarest_event:.2g}, and it says nothing "
            "about other pairs of datasets."
        )
    return " ".join(
        [
            f"The claim of {claim} is violated: {_breach(result, comparison)}.",
            *_pointer(result),
            f"A true claim gets this verdict with probability at most {number(result.gamma)}.",
        ]
    )


def _breach(result: AuditResult, comparison: Comparison) -> str:
    sequential = result.e_value is not None
    if words := bound_in_words(comparison, violated=True, sequential=sequential):
        implied = comparison.claimed is not None and not sequential and not _is_stated(comparison)
        allows = f", where the claim allows {number(comparison.claimed or 0, 4)}" if implied else ""
        return f"{' '.join(words)}{_at(comparison)}{allows}"
    by_ranks = result.evidence and result.evidence.decided_by == "ranks"
    if result.witness and len(result.witness.event) <= _LONGEST_EVENT and not by_ranks and not result.e_value:
        return f"{_observation(result.witness)}, a wider gap than it allows"
    return "the outputs tell the two datasets apart better than it allows"


def _is_stated(comparison: Comparison) -> bool:
    """Whether the claim's own words give the claimed value, and its δ with it."""
    return f"{SYMBOLS[comparison.parameter]} = {comparison.claimed or 0:g}" in comparison.claim


def _at(comparison: Comparison) -> str:
    return "" if _is_stated(comparison) else delta_in_words(comparison)


def _pointer(result: AuditResult) -> list[str]:
    if result.caveat:
        return ["The way that the samples were recorded may explain this, so read the warning first."]
    if not (result.explanation and result.explanation.causes):
        return []
    cause, fields = result.explanation.causes[0], result.explanation.fields
    worst = [field.name for field in fields if field.leak == fields[0].leak]
    where = f", seen in {listed(worst) if len(worst) < 4 else 'several fields'}" if worst else ""
    where = "" if worst == ["output"] else where
    factor = f" (by a factor of about {number(cause.noise_factor)})" if cause.noise_factor else ""
    return [f"The likely cause is {CAUSES[cause.code]}{factor}{where}."]


def _observation(witness: Witness) -> str:
    """Tells whichever of the event and its absence is the rare one."""
    rates = [witness.d.hits / witness.d.n, witness.d_prime.hits / witness.d_prime.n]
    verb, rates = ("failed", [1 - rate for rate in rates]) if sum(rates) > 1.4 else ("held", rates)
    return f"“{witness.event}” {verb} in {percent(rates[0])} of runs on D and {percent(rates[1])} on D′"
