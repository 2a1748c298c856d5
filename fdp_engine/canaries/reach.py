"""What a number of canaries could show at best, which is when no guess is wrong."""

from bisect import bisect_left
from functools import lru_cache

from fdp_engine.canaries.settings import CanarySettings
from fdp_engine.claims import BaseClaim
from fdp_engine.inference.guesses import guess_sets
from fdp_engine.inference.one_run import bound_of, epsilon_lower, mu_lower
from fdp_engine.models.canaries import CanaryReach
from fdp_engine.wording import lower_bound, number

MOST_CANARIES = 100_000_000
"""The most that a plan holds, and where the search for a sufficient number ends."""


@lru_cache(maxsize=64)
def reach_of(canaries: int, settings: CanarySettings) -> CanaryReach:
    claim, gamma = settings.claim, settings.gamma
    sets = guess_sets(canaries, gamma)
    none_wrong = [0] * len(sets)
    mu, epsilon = mu_lower(sets, none_wrong)[0], epsilon_lower(sets, none_wrong, settings.delta)
    refutable = None if claim is None else _could_refute(claim, canaries, gamma)
    needed = _canaries_needed(claim, canaries, gamma) if claim and not refutable else None

    summary = (
        f"At best, {canaries:,} canaries can show that μ is at least {lower_bound(mu)}, and that ε is at "
        f"least {lower_bound(epsilon)} at δ = {number(settings.delta)}."
    )
    if claim and refutable:
        summary += (
            f" That is enough to refute the claim of {claim.describe()}, if the scores are sharp enough."
        )
    elif claim:
        remedy = f"Nor can {MOST_CANARIES:,}: raise γ, audit a stricter claim, or audit many runs."
        summary = (
            f"With {canaries:,} canaries, not even perfect scores can refute the claim of "
            f"{claim.describe()}. {f'That takes about {needed:,} canaries or more.' if needed else remedy}"
        )
    return CanaryReach(
        refutable=refutable,
        canaries_needed=needed,
        mu_ceiling=mu,
        epsilon_ceiling=epsilon,
        delta=settings.delta,
        summary=summary,
    )


def _could_refute(claim: BaseClaim, canaries: int, gamma: float) -> bool:
    bound = bound_of(claim)
    return any(bound.is_refuted(guesses, 0) for guesses in guess_sets(canaries, gamma))


def _canaries_needed(claim: BaseClaim, too_few: int, gamma: float) -> int | None:
    while too_few < MOST_CANARIES:
        enough = min(2 * too_few, MOST_CANARIES)
        if _could_refute(claim, enough, gamma):
            return bisect_left(range(enough), True, too_few, key=lambda n: _could_refute(claim, n, gamma))
        too_few = enough
    return None
