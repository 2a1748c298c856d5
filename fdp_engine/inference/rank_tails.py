"""Chernoff's bound on a weighted sum of rank counts, for levels too small to simulate.

docs/guarantee.md derives it. `_log_moment_bound` is valid for any tilt θ > 0, any slopes η ≥ 0 and any z
in its range. Everything else here only looks for good values of these three.
"""

import numpy as np
from scipy.special import gammaln

from fdp_engine.claims import BaseClaim
from fdp_engine.models.values import Floats, Ints

# Multiples of the tilt that would be best for a normal sum. Skewed sums need the far ones.
_TILTS = np.geomspace(0.1, 6, 48)
_LARGEST_EXPONENT = 30.0
_TANGENT_ROUNDS = 3
_NEWTON_STEPS = 12
# Added to the logarithm for each output, to cover floating-point error.
_ROUNDING = 1e-12


def slopes_near(claim: BaseClaim, alpha: Floats, n: int) -> Floats:
    """The claim's steepness over one standard error around each α, which evens out its kinks."""
    error = np.sqrt(alpha * (1 - alpha) / (n + 2)) / 2 + 1e-12
    low, high = np.maximum(alpha - error, 0), np.minimum(alpha + error, 1)
    return np.maximum(claim.tradeoff(low) - claim.tradeoff(high), 0) / (high - low)


def count_covariance(claim: BaseClaim, n: int, n_prime: int, ranks: Ints) -> tuple[Floats, Floats]:
    """The counts' mean and covariance under the claim, by the delta method. They guide choices only."""
    alpha = ranks / (n + 1)
    power, slope = 1 - claim.tradeoff(alpha), slopes_near(claim, alpha, n)
    of_d, of_d_prime = (np.minimum.outer(rate, rate) - np.outer(rate, rate) for rate in (alpha, power))
    return n_prime * power, n_prime * of_d_prime + n_prime**2 / (n + 2) * np.outer(slope, slope) * of_d


def log_tail_bound(
    claim: BaseClaim, n: int, n_prime: int, ranks: Ints, weights: Floats, counts: Ints
) -> float:
    """Bounds ln P(`weights` · H ≥ `weights` · `counts`) for every pair that meets the claim."""
    used = weights > 0
    ranks, weights, counts = ranks[used], weights[used], counts[used]
    mean, covariance = count_covariance(claim, n, n_prime, ranks)
    observed = weights @ counts
    if observed <= weights @ mean:
        return 0.0
    normal_tilt = (observed - weights @ mean) / (weights @ covariance @ weights + 1e-300)
    tilts = _TILTS * min(normal_tilt, _LARGEST_EXPONENT / weights.sum() / _TILTS[-1])

    gaps = np.diff(ranks, prepend=0, append=n + 1)
    alpha, best = np.tile(ranks / (n + 1), (len(tilts), 1)), 0.0
    for _ in range(_TANGENT_ROUNDS):
        log_moment, tilted = _log_moment_bound(
            claim, gaps, n_prime, np.outer(tilts, weights), slopes_near(claim, alpha, n)
        )
        best = min(best, float(np.min(log_moment - tilts * observed)))
        alpha = tilted  # The tangents are tightest where the tilted law puts D's order statistics.
    return best + _ROUNDING * (n + n_prime)


def _log_moment_bound(
    claim: BaseClaim, gaps: Ints, n_prime: int, exponents: Floats, slopes: Floats
) -> tuple[Floats, Floats]:
    """Bounds ln E exp(`exponents` · H) for each row, and gives the ranks' α under the tilted law."""
    steps = -np.diff(np.exp(_sums_from(exponents)), axis=1)
    intercept = 1 + np.sum(steps * claim.delta_at(slopes), axis=1, keepdims=True)
    cells = intercept + _sums_from(steps * slopes)
    largest = cells[:, :1]
    relative = cells / largest

    z = _best_z(relative, gaps, n_prime)
    size = gaps.sum()
    log_moment = (
        n_prime * (np.log(n_prime * largest / z)[:, 0] - 1)
        - np.log1p(-z * relative) @ gaps
        - (gammaln(size + n_prime) - gammaln(size))
    )
    tilted = np.cumsum(gaps / (1 - z * relative), axis=1)
    return log_moment, tilted[:, :-1] / tilted[:, -1:]


def _sums_from(values: Floats) -> Floats:
    """In each row, the sum from each place to the end, and then 0."""
    return np.pad(np.cumsum(values[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))


def _best_z(relative: Floats, gaps: Ints, n_prime: int) -> Floats:
    """Solves Σ gaps / (1 − z·relative) = n + 1 + n′ within (0, 1), by Newton's method on the reciprocal."""
    total = gaps.sum() + n_prime
    least, most = n_prime / total, n_prime / (n_prime + gaps[0])
    z = np.full((len(relative), 1), most)
    for _ in range(_NEWTON_STEPS):
        inverse = 1 / (1 - z * relative)
        value, slope = (inverse @ gaps)[:, None], ((inverse**2 * relative) @ gaps)[:, None]
        z = np.clip(z - value * (value / total - 1) / slope, least, most)
    return z
