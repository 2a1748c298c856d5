"""A joint confidence region for one event's two error rates. It needs independent sides.

At the true rates, the binomial tails of the hits on D and of the misses on D′ are two independent p-values.
A box pays for the case that both are small at once, which is far rarer than either. This region is a
staircase of boxes along the line on which their weighted z-scores add up to a constant, as in Stouffer's
combination of tests. docs/guarantee.md has the proof.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from fdp_engine.inference.bounds import clopper_pearson_upper
from fdp_engine.models.values import Floats

# More corners follow the line more closely, and each costs two inversions of the beta function.
_CORNERS = 31
# The share of the level that each end of the staircase may waste. Longer ends suffer more from a wrong slope.
_END_SHARE = 0.03
# Corners crowd towards the middle, where the true rates are likeliest to leave the region.
_SPACING = np.sinh(np.linspace(-1.5, 1.5, _CORNERS)) / np.sinh(1.5)
_SHORTEST_ARM = 2.0  # In standard errors from the middle. Shorter arms come too close to a box.
# An arm ends where the other rate's z-score is this far below 0. Going on would only widen the region.
_LOWEST_Z = 2.5
_LEAST_WEIGHT = 0.02  # With less, the other rate's bound would be nearly free, and nearly useless.
_HIGHEST_LEVEL = 0.999  # Keeps every corner off the axes.


def miss_probability(alpha_levels: Floats, beta_levels: Floats) -> float:
    """The chance that no corner has p₁ above its α level and p₂ above its β level, for uniform p₁ and p₂.

    The α levels must fall and the β levels rise. Of the corners that p₁ clears, the first is the easiest
    for p₂.
    """
    first_cleared = -np.diff(alpha_levels, prepend=1.0)
    return float(alpha_levels[-1] + first_cleared @ beta_levels)


def staircase_levels(gamma: float, alpha_weight: float) -> tuple[Floats, Floats]:
    """The corners' one-sided levels for α and for β, with a miss probability of at most `gamma`.

    `alpha_weight`, between 0 and 1, is α's share of the two standard errors, measured across the claim.
    Any value is valid that was chosen without the counted rows.
    """
    weight = np.clip(alpha_weight, _LEAST_WEIGHT, 1 - _LEAST_WEIGHT)
    across = np.array([weight, 1 - weight]) / np.hypot(weight, 1 - weight)
    distance = -ndtri(gamma)
    arms = np.maximum((-ndtri(_END_SHARE * gamma) - distance * across) / across[::-1], _SHORTEST_ARM)
    arms = np.minimum(arms, (_LOWEST_Z + distance * across[::-1]) / across)
    along = _SPACING * np.where(_SPACING > 0, arms[0], arms[1])
    while True:
        alpha_levels = np.minimum(ndtr(-distance * across[0] - along * across[1]), _HIGHEST_LEVEL)
        beta_levels = np.minimum(ndtr(-distance * across[1] + along * across[0]), _HIGHEST_LEVEL)
        missed = miss_probability(alpha_levels, beta_levels)
        if missed <= gamma:
            return alpha_levels, beta_levels
        distance += ndtri(missed) - ndtri(gamma) + 1e-3


@dataclass(frozen=True)
class JointRegion:
    """The true (α, β) lies below and to the left of some corner, with probability at least 1 − `gamma`."""

    gamma: float
    alpha_levels: Floats
    beta_levels: Floats
    alpha: Floats
    beta: Floats

    @classmethod
    def around(
        cls, hits: int, n: int, misses: int, n_prime: int, *, gamma: float, alpha_weight: float
    ) -> "JointRegion":
        """For an event that `hits` of `n` outputs on D fell in, and `misses` of `n_prime` on D′ did not."""
        alpha_levels, beta_levels = staircase_levels(gamma, alpha_weight)
        return cls(
            gamma,
            alpha_levels,
            beta_levels,
            clopper_pearson_upper(np.array(hits), n, alpha_levels),
            clopper_pearson_upper(np.array(misses), n_prime, beta_levels),
        )

    def points_above_curve(self) -> tuple[Floats, Floats]:
        """Points that all lie on or above the true curve, whichever corner does.

        The curve is convex, so it lies under the two chords from that corner to (0, 1) and to (1, 0).
        """
        at, alpha, beta = self.alpha[:, None], self.alpha, self.beta
        with np.errstate(divide="ignore", invalid="ignore"):
            chords = np.where(at <= alpha, 1 - (1 - beta) * (at / alpha), beta * (1 - at) / (1 - alpha))
        return self.alpha, np.maximum(chords.max(axis=1), self.beta)

    def mu_lower(self) -> float:
        """The least μ that any corner allows."""
        return max(float(np.min(-ndtri(self.alpha) - ndtri(self.beta))), 0.0)

    def epsilon_lower(self, delta: float) -> float:
        """The least ε at `delta` that any corner allows."""
        ratio = np.maximum((1 - delta - self.beta) / self.alpha, (1 - delta - self.alpha) / self.beta)
        return float(np.log(max(ratio.min(), 1.0)))
