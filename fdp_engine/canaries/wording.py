"""The summary of a one-run audit, in plain words."""

from fdp_engine.canaries.settings import CanarySettings
from fdp_engine.inference.bounds import rounded_down
from fdp_engine.models.canaries import CanaryFindings, CanaryReach
from fdp_engine.models.results import Bounds, Verdict

_GUESSED = {
    "both": "the canaries with the most extreme scores",
    "top": "the canaries that look most like included ones",
    "bottom": "the canaries that look most like excluded ones",
}


def summary(
    settings: CanarySettings,
    verdict: Verdict | None,
    findings: CanaryFindings,
    bounds: Bounds,
    reach: CanaryReach,
) -> str:
    run = f"one run with {findings.count:,} canaries"
    if settings.claim is None:
        return (
            f"No claim was given, so there is no verdict. From {run}, μ is at least "
            f"{rounded_down(bounds.mu_lower):g} and ε is at least {rounded_down(bounds.epsilon_lower):g} at "
            f"δ = {bounds.delta:g}, with {100 * (1 - settings.gamma):.10g}% confidence."
        )
    if verdict == "inconclusive":
        return reach.summary
    guesses = findings.sets[findings.decisive]
    observed = (
        f"{guesses.right:,} of {guesses.guesses:,} guesses about {_GUESSED[guesses.kind]} were right, and "
        f"the claim allows {guesses.allowed:,}"
    )
    if verdict == "violation":
        return (
            f"The claim of {settings.claim.describe()} is violated: in {run}, {observed}. A true claim gets "
            f"this verdict with probability at most {settings.gamma:g}."
        )
    return (
        f"The claim of {settings.claim.describe()} was not refuted by {run}: at the closest, {observed}. "
        "That is no proof of privacy: one run shows only a part of the privacy loss, and only what these "
        "canaries and their scores bring out."
    )
