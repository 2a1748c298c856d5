"""How far below a claim an event lies, in standard errors. It guides choices and proves nothing."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr, ndtri

from fdp_engine.learning.thresholds import Thresholds
from fdp_engine.models.values import Floats

_TAIL = np.logspace(-14, -3, 80)
_ALPHA = np.unique(np.concatenate([_TAIL, np.sin(np.linspace(0, np.pi / 2, 600)) ** 2, 1 - _TAIL]))
_SMOOTHING = 0.4
_NOISE = 1.2
_CLEAR = 2.0
_BEYOND_DOUBT = 5.0
_FEWEST_TO_SMOOTH = 16


def _angle(rate: Floats) -> Floats:
    """On this scale a binomial rate has standard error 1/√n, whatever its value."""
    return 2 * np.arcsin(np.sqrt(np.clip(rate, 0.0, 1.0)))


def error_rates(ladder: Thresholds) -> tuple[Floats, Floats]:
    """α and β at each cut, kept off 0 and 1."""
    return (ladder.hits + 0.5) / (ladder.n + 1), 1 - (ladder.hits_prime + 0.5) / (ladder.n_prime + 1)


def _raised_rates(ladder: Thresholds, errors: float) -> tuple[Floats, Floats]:
    """α and β at each cut, each raised by so many standard errors."""
    alpha, beta = (
        np.sin(np.minimum(_angle(rate) + errors / np.sqrt(n), np.pi) / 2) ** 2
        for rate, n in zip(error_rates(ladder), (ladder.n, ladder.n_prime), strict=True)
    )
    return alpha, beta


class Frontier:
    """A claimed curve to measure against."""

    def __init__(self, tradeoff: Callable[[Floats], Floats]) -> None:
        self._alpha, self._beta = _angle(_ALPHA), _angle(tradeoff(_ALPHA))

    @classmethod
    def just_refuted_by(cls, ladder: Thresholds) -> "Frontier":
        """A Gaussian claim that the ladder clearly refutes. Its best event gives the best bound on μ."""
        alpha, beta = _raised_rates(ladder, 4)
        mu = np.max(-ndtri(alpha) - ndtri(beta), initial=0.0)
        return cls(lambda level: ndtr(-ndtri(level) - mu))

    def margin(self, alpha: Floats, beta: Floats, n: int, n_prime: int) -> Floats:
        """By how many standard errors both rates can rise before the point meets the curve."""
        x, y = _angle(alpha) * np.sqrt(n), _angle(beta) * np.sqrt(n_prime)
        curve_x, curve_y = self._alpha * np.sqrt(n), self._beta * np.sqrt(n_prime)
        return (np.interp(x - y, curve_x - curve_y, curve_x + curve_y) - (x + y)) / 2

    def usage(self, ladder: Thresholds) -> float:
        """The largest share of the advantage 1 − α − β that the claim allows which some cut clearly has."""
        alpha, beta = _raised_rates(ladder, _CLEAR)
        allowed = 1 - alpha - np.sin(np.interp(_angle(alpha), self._alpha, self._beta) / 2) ** 2
        return float(np.clip((1 - alpha - beta) / np.maximum(allowed, 1e-12), 0, 1).max(initial=0.0))

    def profile(self, ladder: Thresholds, n: int, n_prime: int) -> Floats:
        """Each cut's margin at n and n′ samples, evened out over nearby cuts as far as noise explains."""
        margin = self.margin(*error_rates(ladder), n, n_prime)
        if len(margin) < _FEWEST_TO_SMOOTH:
            return margin
        position = ladder.position
        weights = np.exp(-0.5 * ((position[:, None] - position) / _SMOOTHING) ** 2)
        error = np.sqrt((n + n_prime) / (ladder.n + ladder.n_prime))
        # A margin beyond doubt needs no evening out, and its exact place makes a cleaner witness.
        noise = _NOISE * error * np.clip(2 - margin.max() / error / _BEYOND_DOUBT, 0, 1)
        return np.clip((weights * margin).sum(axis=1) / weights.sum(axis=1), margin - noise, margin + noise)

    def best_margin(self, ladder: Thresholds, n: int, n_prime: int) -> float:
        """The profile's peak. An event that one side never met stands alone, and is not evened out."""
        spotless = (ladder.hits == 0) | (ladder.hits_prime == ladder.n_prime)
        alone = self.margin(*error_rates(ladder), n, n_prime)[spotless] - _NOISE / 3
        return float(np.max(alone, initial=self.profile(ladder, n, n_prime).max()))
