"""How far below a claim an event lies, in standard errors. It guides choices and proves nothing."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr, ndtri

from fdp_engine.learning.thresholds import Thresholds
from fdp_engine.models.values import Bools, Floats

_TAIL = np.logspace(-14, -3, 80)
_ALPHA = np.unique(np.concatenate([_TAIL, np.sin(np.linspace(0, np.pi / 2, 600)) ** 2, 1 - _TAIL]))

# Margins are averaged over thresholds this near on the normal scale, so that luck does not pick the best.
_SMOOTHING_WIDTH = 0.4
# The most standard errors by which that may move a margin. More would blur a leak that is truly local.
_SMOOTHING_LIMIT = 1.2
# From this margin on the averaging fades out, since the exact threshold makes a cleaner witness.
_BEYOND_DOUBT = 5.0
_FEWEST_TO_SMOOTH = 16  # Fewer thresholds mean few distinct outputs, whose neighbours need not be alike.

# Standard errors by which both rates are raised before they are read. More favours common events, whose
# rates are sure; fewer favours rare ones, which may leak more.
_ERRORS_FOR_MU = 4.0
CAUTIOUS_ERRORS, HOPEFUL_ERRORS = 1.7, 1.0  # For ε.
_ERRORS_FOR_USAGE = 2.0
# A threshold is credible if, at this many standard errors, it keeps this share of the largest ε.
_ERRORS_AGAINST_FLUKES, _SHARE_OF_THE_SUREST = 2.3, 0.5


def _angle(rate: Floats) -> Floats:
    """The arcsine transform. On this scale a binomial rate has standard error 1/√n, whatever its value."""
    return 2 * np.arcsin(np.sqrt(np.clip(rate, 0.0, 1.0)))


def error_rates(thresholds: Thresholds) -> tuple[Floats, Floats]:
    """α and β at each threshold, kept off 0 and 1."""
    alpha = (thresholds.hits + 0.5) / (thresholds.n + 1)
    return alpha, 1 - (thresholds.hits_prime + 0.5) / (thresholds.n_prime + 1)


def _raised_rates(thresholds: Thresholds, errors: float) -> tuple[Floats, Floats]:
    """α and β at each threshold, each raised by so many standard errors."""
    alpha, beta = (
        np.sin(np.minimum(_angle(rate) + errors / np.sqrt(n), np.pi) / 2) ** 2
        for rate, n in zip(error_rates(thresholds), (thresholds.n, thresholds.n_prime), strict=True)
    )
    return alpha, beta


def _epsilons(thresholds: Thresholds, errors: float) -> Floats:
    alpha, beta = _raised_rates(thresholds, errors)
    return np.log(np.maximum(np.maximum((1 - beta) / alpha, (1 - alpha) / beta), 1.0))


def credible(thresholds: Thresholds) -> Bools:
    """The thresholds whose ε is no fluke. Among the rarest events, a few lucky hits would show any ε."""
    sure = _epsilons(thresholds, _ERRORS_AGAINST_FLUKES)
    if not sure.max():  # Then only the common events tell anything.
        return np.abs(thresholds.position) <= max(np.abs(thresholds.position).min(), 1.0)
    return sure >= _SHARE_OF_THE_SUREST * sure.max()


def clear_epsilon(thresholds: Thresholds, errors: float) -> float:
    """The largest ε that a credible threshold shows, with both rates raised by so many standard errors."""
    return float(_epsilons(thresholds, errors)[credible(thresholds)].max())


class Target:
    """A trade-off curve that events are chosen to refute."""

    def __init__(self, tradeoff: Callable[[Floats], Floats]) -> None:
        self._alpha, self._beta = _angle(_ALPHA), _angle(tradeoff(_ALPHA))

    @classmethod
    def gaussian_refuted_by(cls, thresholds: Thresholds) -> "Target":
        """A Gaussian curve that the thresholds clearly refute. Its best event gives the best bound on μ."""
        alpha, beta = _raised_rates(thresholds, _ERRORS_FOR_MU)
        mu = np.max(-ndtri(alpha) - ndtri(beta), initial=0.0)
        return cls(lambda level: ndtr(-ndtri(level) - mu))

    @classmethod
    def pure_dp(cls, epsilon: float) -> "Target":
        ratio = np.exp(epsilon)
        return cls(lambda level: np.maximum(1 - ratio * level, (1 - level) / ratio))

    def margin(self, alpha: Floats, beta: Floats, n: int, n_prime: int) -> Floats:
        """By how many standard errors both rates can rise before the point meets the curve."""
        x, y = _angle(alpha) * np.sqrt(n), _angle(beta) * np.sqrt(n_prime)
        return (self._sum_on_curve(x - y, n, n_prime) - (x + y)) / 2

    def alpha_weight(self, alpha: Floats, beta: Floats, n: int, n_prime: int) -> Floats:
        """α's share of the two standard errors, measured across the curve where each point would meet it."""
        along = _angle(alpha) * np.sqrt(n) - _angle(beta) * np.sqrt(n_prime)
        before, after = (self._sum_on_curve(along + step, n, n_prime) for step in (-1, 1))
        return 0.5 + (before - after) / 4

    def _sum_on_curve(self, difference: Floats, n: int, n_prime: int) -> Floats:
        """x + y where the curve has this x − y, with both rates in standard errors."""
        x, y = self._alpha * np.sqrt(n), self._beta * np.sqrt(n_prime)
        return np.interp(difference, x - y, x + y)

    def usage(self, thresholds: Thresholds) -> float:
        """The largest share of the allowed advantage 1 − α − β that some threshold clearly has."""
        alpha, beta = _raised_rates(thresholds, _ERRORS_FOR_USAGE)
        allowed = 1 - alpha - np.sin(np.interp(_angle(alpha), self._alpha, self._beta) / 2) ** 2
        return float(np.clip((1 - alpha - beta) / np.maximum(allowed, 1e-12), 0, 1).max(initial=0.0))

    def profile(self, thresholds: Thresholds, n: int, n_prime: int) -> Floats:
        """Each threshold's margin at n and n′ samples, averaged with nearby ones as far as noise explains."""
        margin = self.margin(*error_rates(thresholds), n, n_prime)
        if len(margin) < _FEWEST_TO_SMOOTH:
            return margin
        position = thresholds.position
        weights = np.exp(-0.5 * ((position[:, None] - position) / _SMOOTHING_WIDTH) ** 2)
        error = np.sqrt((n + n_prime) / (thresholds.n + thresholds.n_prime))
        limit = _SMOOTHING_LIMIT * error * np.clip(2 - margin.max() / error / _BEYOND_DOUBT, 0, 1)
        return np.clip((weights * margin).sum(axis=1) / weights.sum(axis=1), margin - limit, margin + limit)

    def best_margin(self, thresholds: Thresholds, n: int, n_prime: int) -> float:
        """The profile's peak. An event that one side never met stands alone, and is not averaged."""
        one_sided = (thresholds.hits == 0) | (thresholds.hits_prime == thresholds.n_prime)
        alone = self.margin(*error_rates(thresholds), n, n_prime)[one_sided] - _SMOOTHING_LIMIT / 3
        return float(np.max(alone, initial=self.profile(thresholds, n, n_prime).max()))
