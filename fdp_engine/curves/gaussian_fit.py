"""The Gaussian curve nearest to an estimate, and its ε."""

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from fdp_engine.models.results import Fit
from fdp_engine.models.values import Floats

_LARGEST_MU = 12.0  # Beyond it no two curves differ on the grid.
_ZOOMS, _POINTS_PER_ZOOM = 5, 25  # Each zoom narrows the range twelvefold, so μ is found to 10⁻⁵ or so.


def fit_gaussian(alpha: Floats, beta: Floats, delta: float) -> Fit:
    """The μ that minimises ∫ |T − G_μ|."""
    quantile = -ndtri(alpha)
    low, high = 0.0, _LARGEST_MU
    for _ in range(_ZOOMS):  # A shrinking grid, since the distance can be flat over long stretches.
        mu = np.linspace(low, high, _POINTS_PER_ZOOM)
        best = int(np.argmin(np.trapezoid(np.abs(ndtr(quantile - mu[:, None]) - beta), alpha)))
        low, high = mu[max(best - 1, 0)], mu[min(best + 1, len(mu) - 1)]
    return Fit(mu=float(mu[best]), epsilon=gaussian_epsilon(float(mu[best]), delta))


def gaussian_epsilon(mu: float, delta: float) -> float:
    """The least ε at which μ-GDP implies (ε, δ)-DP (Balle and Wang, 2018)."""
    from scipy.optimize import brentq

    def excess(epsilon: float) -> float:
        return ndtr(mu / 2 - epsilon / mu) - np.exp(epsilon + log_ndtr(-mu / 2 - epsilon / mu)) - delta

    if mu == 0 or excess(0.0) <= 0:
        return 0.0
    return float(brentq(excess, 0.0, mu * (mu / 2 + 1 + abs(ndtri(delta)))))
