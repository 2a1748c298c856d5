"""Bounds on a binomial rate, and what points above the true curve prove about a claim, μ and ε."""

from collections.abc import Callable
from decimal import ROUND_FLOOR, Context, Decimal

import numpy as np
from scipy.special import betainccinv, betaincinv, ndtri

from fdp_engine.claims import BaseClaim
from fdp_engine.models.results import Limits
from fdp_engine.models.values import Bools, Floats, Ints

_ROUNDING = 1e-12
MOST_SAMPLES = 10**12  # A claim that needs more is reported as beyond any audit.


def clopper_pearson_upper(count: Ints, n: Ints | int, level: Floats | float) -> Floats:
    """The Clopper–Pearson bound that a binomial rate exceeds with probability at most `level`."""
    return np.where(count < n, betainccinv(count + 1, np.maximum(n - count, 1), level), 1.0)


def clopper_pearson_lower(count: int, n: int, level: float) -> float:
    return float(betaincinv(count, n - count + 1, level)) if count else 0.0


def below_claim(claim: BaseClaim | None, alpha_high: Floats, beta_high: Floats) -> Bools:
    """Which upper corners refute the claim: those below it, by more than rounding could explain."""
    if claim is None:
        return np.zeros(len(alpha_high), bool)
    return beta_high + _ROUNDING < claim.tradeoff(alpha_high)


def mu_lower(alpha: Floats, beta: Floats) -> float:
    """The least μ whose Gaussian curve passes on or below all these points."""
    return float(np.max(-ndtri(alpha) - ndtri(beta), initial=0.0))


def epsilon_lower(alpha: Floats, beta: Floats, delta: float) -> float:
    """The least ε whose (ε, δ) curve passes on or below all these points."""
    ratio = np.maximum((1 - delta - beta) / alpha, (1 - delta - alpha) / beta)
    return float(np.log(np.max(ratio, initial=1.0)))


def rounded_down(bound: float) -> float:
    """To three significant digits, so that a lower bound is still certified as it is shown."""
    return float(Context(prec=3, rounding=ROUND_FLOOR).plus(Decimal(repr(float(bound)))))


def limits_at(alpha: Floats, beta: Floats, delta: float) -> Limits:
    """From the corner that perfectly separated outputs would give."""
    return Limits(
        epsilon_ceiling=epsilon_lower(alpha, beta, delta), rarest_event=max(alpha.max(), beta.max())
    )


def least_size(suffices: Callable[[int], bool]) -> int | None:
    """The least number of samples that suffices, by bisection. None if not even `MOST_SAMPLES` do."""
    low, high = 1, 2
    while not suffices(high):
        if high > MOST_SAMPLES:
            return None
        low, high = high, 4 * high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if suffices(middle) else (middle, high)
    return high


def perfect_corner(n: int, n_prime: int, gamma: float) -> tuple[Floats, Floats]:
    """The upper corner of an exact box around no errors at all."""
    none = np.zeros(1, np.int64)
    return clopper_pearson_upper(none, n, gamma / 2), clopper_pearson_upper(none, n_prime, gamma / 2)
