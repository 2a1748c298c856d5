"""Slow, literal versions of the curves."""

import numpy as np
from scipy.stats import norm

from tests.engine.claims.strategies import ALPHA


def assert_just_below(claim, truth, tolerance, alpha=ALPHA, rounding=1e-14):
    gap = truth - claim.tradeoff(alpha)
    assert gap.min() >= -rounding
    assert gap[alpha > 1e-80].max() <= tolerance


def gaussian(mu, alpha=ALPHA):
    return norm.cdf(norm.isf(alpha) - mu)


def neyman_pearson(p, q):
    """The corners of the curve of two discrete laws."""
    p, q = np.asarray(p, dtype=float), np.asarray(q, dtype=float)
    order = np.argsort(-np.arctan2(q, p), kind="stable")
    alpha, beta = np.append(0, p[order].cumsum()), np.append(q[order][::-1].cumsum()[::-1], 0)
    last_at_its_alpha = np.append(np.diff(alpha) > 0, True)
    return np.minimum(alpha[last_at_its_alpha], 1), np.minimum(beta[last_at_its_alpha], 1)


def discrete(p, q, alpha=ALPHA):
    return np.interp(alpha, *neyman_pearson(p, q))


def randomized_response(epsilon, delta=0.0):
    """The pair whose curve is exactly that of (ε, δ)-DP."""
    likely, unlikely = (1 - delta) / (1 + np.exp(-epsilon)), (1 - delta) / (1 + np.exp(epsilon))
    p = np.array([delta, likely, unlikely, 0])
    return p, p[::-1]
