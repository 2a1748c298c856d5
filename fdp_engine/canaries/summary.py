"""The summary of a one-run audit, in plain words."""

from fdp_engine.canaries.settings import CanarySettings
from fdp_engine.models.canaries import CanaryFindings, CanaryReach
from fdp_engine.models.results import Bounds, Verdict
from fdp_engine.wording import confidence, lower_bound, number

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
            f"{lower_bound(bounds.mu_lower)} and ε is at least {lower_bound(bounds.epsilon_lower)} at "
            f"δ = {number(bounds.delta)}, with {confidence(settings.gamma)} confidence."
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
            f"this verdict with probability at most {number(settings.gamma)}."
        )
    return (
        f"The claim of {settings.claim.describe()} was not refuted by {run}: at the closest, {observed}. "
        "That is no proof of privacy: one run shows only a part of the privacy loss, and only what these "
        "canaries and their scores bring out."
    )
