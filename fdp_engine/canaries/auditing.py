"""From the canaries' scores and coins to the result."""

import hashlib
import math
from functools import partial

import numpy as np
from scipy.special import bdtr

from fdp_engine.canaries.inputs import PerCanary, checked_canaries, coin_warnings
from fdp_engine.canaries.reach import reach_of
from fdp_engine.canaries.settings import CanarySettings, canary_settings, checked_seed
from fdp_engine.canaries.summary import summary
from fdp_engine.claims import ClaimLike
from fdp_engine.curves.hull import alpha_grid, lower_hull
from fdp_engine.inference.guesses import GuessSet, Ranking, guess_sets
from fdp_engine.inference.one_run import GuessBound, bound_of, epsilon_lower, mu_lower
from fdp_engine.models.canaries import Adjacency, CanaryFindings, Guesses, Higher
from fdp_engine.models.results import AuditResult, Bounds, Curves, Limits, SampleCounts, Verdict
from fdp_engine.models.values import Bools, Floats
from fdp_engine.reporting.comparison import compare
from fdp_engine.version import VERSION

# Scores that hold no signal are said to point the wrong way at most this often.
_REVERSED_LEVEL = 1e-3
# `allowed` is found to one in this many guesses. The last steps of its search are by far the slowest.
_ALLOWED_RESOLUTION = 1_000
# The estimated curve passes through this many ranks from either end.
_CURVE_POINTS = 100
# At most this many scores are hashed for the ties. Hashing all would take longer than sorting them.
_HASHED_SCORES = 2**14


def audit_one_run(
    scores: PerCanary,
    included: PerCanary,
    claim: ClaimLike | None = None,
    *,
    higher: Higher = "included",
    adjacency: Adjacency = "add_remove",
    gamma: float = 0.05,
    delta: float = 1e-5,
    seed: int | None = None,
) -> AuditResult:
    """Checks a claim against one training run, in which each canary joined the data by its own fair coin.

    If the claim holds for all datasets that differ in one canary, the verdict is `violation` with
    probability at most `gamma`, however the scores depend on each other. `plan_canaries` draws such coins.

    Args:
        scores: One number for each canary, computed from the run's output and the canaries, but never
            from the coins. NaN ranks in the middle.
        included: Each canary's coin, in the same order: true if the canary was trained on. If both are
            mappings, they are joined by id.
        claim: The claim to check. With none, the result has bounds but no verdict.
        higher: Which canaries are expected to score higher; `"excluded"` for a loss. Fix it beforehand.
        adjacency: `"add_remove"` if a coin includes or omits its canary, `"replace"` if it picks one of
            two records. The claim must be about the same.
        gamma: The most often that a true claim is called a violation.
        delta: The δ at which `bounds.epsilon_lower` is stated.
        seed: With the scores and coins, decides how ties are ranked. Unset, one is drawn and reported.

    Raises:
        InputError: The lengths differ, a score is no number, the coins are plainly not fair, or a setting
            is out of range.
    """
    settings = canary_settings(claim, gamma, delta, higher, adjacency)
    values, coins = checked_canaries(scores, included)
    return audit_scores(values, coins, settings, checked_seed(seed), warnings=coin_warnings(coins))


def audit_scores(
    scores: Floats,
    included: Bools,
    settings: CanarySettings,
    seed: int,
    *,
    warnings: list[str],
    commitment: str | None = None,
    plan_seed: str | None = None,
) -> AuditResult:
    rng = _tie_breaker(seed, scores, included)
    ranking = Ranking(scores if settings.higher == "included" else -scores, included)
    sets = guess_sets(ranking.count, settings.gamma)
    wrong = ranking.wrong_guesses(sets, rng)

    claim, reach = settings.claim, reach_of(ranking.count, settings)
    mu, strongest = mu_lower(sets, wrong)
    bounds = Bounds(
        mu_lower=mu, epsilon_lower=epsilon_lower(sets, wrong, settings.delta), delta=settings.delta
    )
    bound = bound_of(claim) if claim else None
    verdict: Verdict | None = None
    if bound:
        refuted = any(map(bound.is_refuted, sets, wrong))
        verdict = "violation" if refuted else "no_violation" if reach.refutable else "inconclusive"

    guesses = [_reported(*pair, bound) for pair in zip(sets, wrong, strict=True)]
    findings = CanaryFindings(
        count=ranking.count,
        included=ranking.included,
        higher=settings.higher,
        adjacency=settings.adjacency,
        sets=guesses,
        decisive=_nearest_to_refuting(guesses) if reach.refutable else strongest,
        mu_ceiling=reach.mu_ceiling,
        commitment=commitment,
        seed=plan_seed,
    )
    alpha = alpha_grid()
    result = AuditResult(
        verdict=verdict,
        summary=summary(settings, verdict, findings, bounds, reach),
        method="one_run",
        gamma=settings.gamma,
        seed=seed,
        engine_version=VERSION,
        samples=SampleCounts(d=ranking.count - ranking.included, d_prime=ranking.included),
        curves=Curves(
            alpha=alpha.tolist(),
            estimate=np.interp(alpha, *_error_rates(ranking, rng)).tolist(),
            claim=claim.tradeoff(alpha).tolist() if claim else None,
        ),
        bounds=bounds,
        limits=Limits(
            epsilon_ceiling=reach.epsilon_ceiling, rarest_event=None, samples_needed=reach.canaries_needed
        ),
        canaries=findings,
        warnings=warnings + _score_warnings(scores) + _direction_warnings(sets, wrong, settings.higher),
    )
    comparison = compare(claim, result, partial(epsilon_lower, sets, wrong)) if claim else None
    return result.model_copy(update={"comparison": comparison})


def _tie_breaker(seed: int, scores: Floats, included: Bools) -> np.random.Generator:
    """A generator that is new for each run, even under a pinned seed.

    From the seed alone, every run would get the same luck in its ties, and some seeds would accuse a true
    claim most of the time. The scores are hashed too, since rows sorted by coin leave little to the coins.
    """
    sampled = np.nan_to_num(scores[:: len(scores) // _HASHED_SCORES + 1]) + 0.0  # One NaN, and one zero.
    run = hashlib.sha256(np.packbits(included).tobytes() + sampled.astype("<f8").tobytes())
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=tuple(run.digest())))


def _reported(guesses: GuessSet, wrong: int, bound: GuessBound | None) -> Guesses:
    return Guesses(
        kind=guesses.kind,
        guesses=guesses.size,
        right=guesses.size - wrong,
        allowed=_most_right_allowed(bound, guesses, wrong) if bound else None,
        gamma=guesses.level,
    )


def _most_right_allowed(bound: GuessBound, guesses: GuessSet, wrong: int) -> int:
    """Rounded up. The search starts at the observed count, so that it always agrees with the verdict."""
    refuting, allowed = (wrong, guesses.size) if bound.is_refuted(guesses, wrong) else (-1, wrong)
    while allowed - refuting > max(1, guesses.size // _ALLOWED_RESOLUTION):
        middle = (refuting + allowed) // 2
        refuting, allowed = (middle, allowed) if bound.is_refuted(guesses, middle) else (refuting, middle)
    return guesses.size - refuting - 1


def _nearest_to_refuting(sets: list[Guesses]) -> int:
    """Among the sets that could refute, the one furthest above what is allowed, for its size."""
    excess = {
        at: (one.right - one.allowed) / math.sqrt(one.guesses)
        for at, one in enumerate(sets)
        if one.allowed is not None and one.allowed < one.guesses
    }
    return max(excess, key=excess.__getitem__, default=0)


def _error_rates(ranking: Ranking, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The convex hull of the error rates of thresholds on the scores. It describes this run alone."""
    excluded = ranking.count - ranking.included
    if not (excluded and ranking.included):
        return lower_hull([], [])
    steps = np.append(
        np.geomspace(1, ranking.count, _CURVE_POINTS), np.linspace(0, ranking.count, _CURVE_POINTS)
    ).astype(int)
    below = ranking.included_below({*steps.tolist(), *(ranking.count - steps).tolist()}, rng)
    ranks, missed = np.array(list(below.items())).T
    return lower_hull(1 - (ranks - missed) / excluded, missed / ranking.included)


def _score_warnings(scores: Floats) -> list[str]:
    missing = int(np.count_nonzero(np.isnan(scores)))
    if missing == len(scores) or scores.min() == scores.max():
        return ["Every canary has the same score, so the guesses were made at random. Check the scoring."]
    if missing:
        return [f"{missing:,} of {len(scores):,} scores are NaN or missing, and were ranked in the middle."]
    return []


def _direction_warnings(sets: list[GuessSet], wrong: list[int], higher: Higher) -> list[str]:
    """Warns if the opposite guesses would beat chance clearly, and by more than the declared ones do."""
    sizes, misses = np.array([guesses.size for guesses in sets]), np.array(wrong)
    excess = (2 * misses - sizes) / np.sqrt(sizes)
    at = int(np.argmax(excess))
    if (
        excess[at] <= -excess.min()
        or bdtr(sizes[at] - misses[at], sizes[at], 0.5) * len(sets) > _REVERSED_LEVEL
    ):
        return []
    other = "excluded" if higher == "included" else "included"
    return [
        f"The scores point the other way from what was declared: {misses[at]:,} of {sizes[at]:,} guesses "
        f"were wrong, so {other} canaries score higher. Such an audit can miss any leak. Declare "
        f'higher="{other}" for the next run; a loss takes "excluded".'
    ]
