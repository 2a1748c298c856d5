"""The published one-run bounds, as baselines.

Both papers leave the number of guesses to the user. Here it doubles from 16, under a union bound, so that
each baseline has the same guarantee as ours.
"""

import math
from collections.abc import Callable
from statistics import NormalDist

import numpy as np
from scipy.special import expit
from scipy.stats import binom

from fdp_engine.internal import Bools, Floats

_FEWEST_GUESSES = 16
_NORMAL = NormalDist()


class Published:
    """Lower bounds from guessing "in" for the highest scores and "out" for as many of the lowest."""

    def __init__(self, scores: Floats, coins: Bools, gamma: float, delta: float) -> None:
        self.canaries, self.delta = len(coins), delta
        ranked = coins[np.argsort(scores)]
        sizes = [_FEWEST_GUESSES << k for k in range(int(math.log2(len(coins) / _FEWEST_GUESSES)) + 1)]
        self.right = {r: int(ranked[-r // 2 :].sum() + (~ranked[: r // 2]).sum()) for r in sizes}
        self.level = gamma / len(sizes)

    def steinke_epsilon(self) -> float:
        """Steinke, Nasr and Jagielski, "Privacy Auditing with One (1) Training Run", Corollary 5.4."""

        def refutes(epsilon: float, guesses: int) -> bool:
            right, rate = self.right[guesses], expit(epsilon)
            tail = binom.sf(right - 1, guesses, rate)
            if tail > self.level:
                return False
            nearer = np.cumsum(binom.pmf(np.arange(right - 1, -1, -1), guesses, rate))
            return (
                tail + 2 * self.canaries * self.delta * np.max(nearer / np.arange(1, right + 1)) <= self.level
            )

        return self._largest(refutes)

    def mahloujifar_mu(self) -> float:
        return self._largest(
            lambda mu, guesses: self._recursion(
                lambda power: math.erfc((mu - _NORMAL.inv_cdf(power)) / math.sqrt(2)) / 2, guesses
            )
        )

    def mahloujifar_epsilon(self) -> float:
        """The recursion on the curves of (ε, δ)-DP. The paper's own ε assumes a Gaussian curve."""

        def refutes(epsilon: float, guesses: int) -> bool:
            eta, delta = math.exp(epsilon), self.delta
            return self._recursion(
                lambda power: max((power - delta) / eta, 1 - delta - eta * (1 - power)), guesses
            )

        return self._largest(refutes)

    def _recursion(self, least_size: Callable[[float], float], guesses: int) -> bool:
        """Mahloujifar, Melis and Chaudhuri, "Auditing f-Differential Privacy in One Run".

        `least_size` gives the least type I error that the claim allows a test of some power.
        """
        right = self.right[guesses]
        hits, misses = (self.level * count / self.canaries for count in (right, guesses - right))
        for i in range(right - 1, -1, -1):
            growth = least_size(hits) - misses
            if growth <= 0:
                return False
            hits, misses = hits + growth * i / (guesses - i), misses + growth
            if hits + misses > guesses / self.canaries:
                return True
        return False

    def _largest(self, refutes: Callable[[float, int], bool]) -> float:
        low, high, contenders = 0.0, 16.0, list(self.right)
        while high - low > 1e-3:
            middle = (low + high) / 2
            if refuting := [guesses for guesses in contenders if refutes(middle, guesses)]:
                low, contenders = middle, refuting
            else:
                high = middle
        return low
