"""Which rank statistic to test a claim with. It follows from the claim and the sizes, never the outputs."""

import numpy as np
from scipy.special import ndtr, ndtri

from fdp_engine.claims import BaseClaim, GaussianClaim
from fdp_engine.inference.rank_tails import count_covariance, slopes_near
from fdp_engine.inference.ranks import RankStatistic, simulations_for
from fdp_engine.models.values import Floats, Ints

# Ranks are this far apart on the normal scale. Closer ones gain little, and each slows the simulation.
_SHIFT_STEP, _TAIL_STEP = 0.35, 0.2
# The μ that the statistic is tuned to when there is no claim.
_USUAL_MU = 1.0
# For the sum of all ranks, a mirrored pair and one rank: the lead in standard errors that each needs, and
# each kind's share of the level. Pairs come first, since most noise is symmetric.
_PENALTIES = (0.3, 0.0, 0.8)
_SHARES = (0.2, 0.5, 0.3)
# Counts are skewed in the tails, so each is scaled by its distance to this many standard errors.
_TELLING_ERRORS = 2.0
# A statistic below this is not simulated, since its p-value would be a fifth or more.
_WORTH_TESTING = 0.8
# Standard errors to spare at each μ that is tried, if it is simulated and if it is bounded. A try with too
# few fails and ends the sequence; each further try costs time.
_SPARE_IF_SIMULATED, _SPARE_IF_BOUNDED = (0.2,), (0.7, 0.3, 0.05)
_MU_GRID = np.linspace(0, 6, 13)


def rank_statistic(claim: BaseClaim | None, n: int, n_prime: int) -> RankStatistic | None:
    """None if the sides are too small for any rank to tell."""
    if claim is None or isinstance(claim, GaussianClaim):
        return _for_a_shift(claim or GaussianClaim(mu=_USUAL_MU), n, n_prime)
    return _for_any_shape(claim, n, n_prime)


def is_worth_testing(statistic: RankStatistic, counts: Ints) -> bool:
    """Whether the counts have any chance of refuting the claim that the statistic was made for."""
    return bool(statistic.sums(counts).max() > _WORTH_TESTING)


def mu_candidates(statistic: RankStatistic, counts: Ints, level: float) -> list[float]:
    """Rising values of μ that the counts will probably refute, by the normal approximation."""
    from scipy.optimize import brentq

    weights = statistic.weights[0]

    def excess(mu: float, errors: float) -> float:
        mean, covariance = count_covariance(
            GaussianClaim(mu=mu), statistic.n, statistic.n_prime, statistic.ranks
        )
        return float(weights @ (counts - mean) - errors * np.sqrt(max(weights @ covariance @ weights, 0.0)))

    if simulations_for(level):
        needed = -ndtri(level) + np.array(_SPARE_IF_SIMULATED)
    else:
        needed = np.sqrt(-2 * np.log(level / np.sqrt(2))) + np.array(_SPARE_IF_BOUNDED)
    found = []
    for errors in needed:
        if beyond := next((at for at, mu in enumerate(_MU_GRID) if excess(mu, errors) < 0), None):
            found.append(float(brentq(excess, *_MU_GRID[beyond - 1 : beyond + 1], (errors,), rtol=1e-5)))
    return found


def _spaced_ranks(n: int, step: float, reach: float = np.inf) -> Ints:
    steps = np.floor(min(-ndtri(0.5 / (n + 1)), reach) / step)
    return np.unique(np.clip(np.round((n + 1) * ndtr(step * np.arange(-steps, steps + 1))), 1, n)).astype(int)


def _for_a_shift(claim: GaussianClaim, n: int, n_prime: int) -> RankStatistic:
    """One sum, with nearly the weights of the least-variance estimate of μ between two normal laws."""
    ranks = _spaced_ranks(n, _SHIFT_STEP, 2.5 + claim.mu)
    alpha = ranks / (n + 1)
    widths = np.gradient(ndtri(alpha)) if len(ranks) > 1 else np.ones(1)
    weights = widths / (n + n_prime * slopes_near(claim, alpha, n))
    return _standardised(claim, n, n_prime, ranks, weights[None], np.zeros(1), np.ones(1))


def _for_any_shape(claim: BaseClaim, n: int, n_prime: int) -> RankStatistic | None:
    """The sum over all ranks, each rank with its mirror image, and each rank alone.

    The sum finds a broad leak and single ranks a local one. Noise that is symmetric leaks in both tails.
    """
    ranks = _spaced_ranks(n, _TAIL_STEP)
    mean, telling = n_prime * (1 - claim.tradeoff(ranks / (n + 1))), _telling_counts(claim, n, n_prime, ranks)
    usable = telling < n_prime
    if not usable.any():
        return None
    ranks, singles = ranks[usable], np.diag(1 / (telling - mean)[usable])
    alpha = ranks / (n + 1)
    mirror = np.abs(ndtri(np.clip(claim.tradeoff(alpha), 1e-12, 1 - 1e-12))[:, None] - ndtri(alpha)).argmin(1)
    first = np.flatnonzero(mirror >= np.arange(len(ranks)))
    weights = np.vstack([singles.sum(axis=0), singles[first] + singles[mirror[first]], singles])
    sizes = [1, len(first), len(ranks)]
    penalties, shares = np.repeat(_PENALTIES, sizes), np.repeat(_SHARES / np.maximum(sizes, 1), sizes)
    return _standardised(claim, n, n_prime, ranks, weights, penalties, shares)


def _telling_counts(claim: BaseClaim, n: int, n_prime: int, ranks: Ints) -> Floats:
    """The count at each rank that lies `_TELLING_ERRORS` above the claim, on the arcsine scale."""

    def raised(rate: Floats, errors: Floats) -> Floats:
        return np.sin(np.minimum(np.arcsin(np.sqrt(rate)) + errors / 2, np.pi / 2)) ** 2

    turn = np.linspace(0, np.pi / 2, 7)[:, None]
    alpha = raised(ranks / (n + 1), _TELLING_ERRORS * np.cos(turn) / np.sqrt(n))
    power = raised(1 - claim.tradeoff(alpha), _TELLING_ERRORS * np.sin(turn) / np.sqrt(n_prime))
    return n_prime * power.max(axis=0)


def _standardised(
    claim: BaseClaim, n: int, n_prime: int, ranks: Ints, weights: Floats, penalties: Floats, shares: Floats
) -> RankStatistic:
    """Each sum gets a variance of about 1 under the claim, and a mean of minus its penalty."""
    mean, covariance = count_covariance(claim, n, n_prime, ranks)
    variance = np.sum((weights @ covariance) * weights, axis=1)
    weights = weights / np.sqrt(np.maximum(variance, (1e-3 * weights.max(axis=1)) ** 2))[:, None]
    return RankStatistic(n, n_prime, ranks, weights, weights @ mean + penalties, shares)
