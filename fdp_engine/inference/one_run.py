"""The bound that a one-run audit rests on: how rarely a claim lets few guesses at the coins be wrong.

Of r guesses, K are wrong. With Fⱼ = P(K ≤ j) and Aⱼ = E(j − K)₊, a true claim implies

    (j + 1)·Fⱼ₊₁ ≥ g((r − j)·Fⱼ + Aⱼ) + Aⱼ + Fⱼ,

however the scores depend on each other. docs/canaries.md has the proof. The recursion is that of
Mahloujifar, Melis and Chaudhuri, "Auditing f-Differential Privacy in One Run".
"""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fdp_engine.claims import BaseClaim, DPClaim, GaussianClaim
from fdp_engine.claims.base import polygon_of
from fdp_engine.curves.hull import lower_hull
from fdp_engine.inference.guesses import GuessSet
from fdp_engine.models.canaries import GuessKind
from fdp_engine.models.values import Floats

# Any grid of η = e^ε is valid. A finer one costs time, and would add about 10⁻⁴ to a bound on μ.
_LARGEST_EPSILON = 30.0
_EPSILONS = np.append(0, np.geomspace(1e-3, _LARGEST_EPSILON, 600))
# A power of two that brings every η inside the unit square, where `lower_hull` works.
_HULL_SCALE = 2.0**-100
# A probability must pass 1 by more than rounding could explain.
_IMPOSSIBLE = 1 + 1e-9
# The bounds on μ and ε are found to 2⁻¹⁸ of this range, which no number of canaries can exceed.
_LARGEST_BOUND, _BISECTIONS = 32.0, 18


class _Envelope(NamedTuple):
    """g for one canary: the highest of the lines (x − s(η))/η. Line i gives way at x = `handovers[i]`."""

    handovers: list[float]
    slack: list[float]
    eta: list[float]

    @classmethod
    def of(cls, eta: Floats, slack: Floats) -> "_Envelope":
        # A line is the highest somewhere only if it lies on the falling part of the convex hull of s.
        falling = slice(int(np.argmin(slack)) + 1)
        eta, slack = lower_hull(eta[falling] * _HULL_SCALE, slack[falling])
        eta, slack = eta[-2:0:-1] / _HULL_SCALE, slack[-2:0:-1]  # Without the two ends that the hull adds.
        handovers = slack[:-1] - eta[:-1] * np.diff(slack) / np.diff(eta)
        # Up to the least s, g is 0, which is the line of an infinite η.
        return cls([*slack[:1].tolist(), *handovers.tolist()], [0, *slack.tolist()], [np.inf, *eta.tolist()])


class GuessBound:
    """What a claim allows of guesses at the coins, from its privacy profile at η = exp(`epsilons`)."""

    def __init__(self, claim: BaseClaim, epsilons: Floats) -> None:
        self._eta = eta = np.exp(epsilons)
        forward, reverse = claim.delta_at(eta), 1 - eta + eta * claim.delta_at(1 / eta)
        self._slack = {"top": forward / 2, "bottom": reverse / 2, "both": (forward + reverse) / 2}
        self._envelopes: dict[GuessKind, _Envelope] = {}

    def is_refuted(self, guesses: GuessSet, wrong: int) -> bool:
        """Whether the claim gives "at most `wrong` are wrong" a probability below the set's level."""
        if guesses.kind not in self._envelopes:
            self._envelopes[guesses.kind] = _Envelope.of(self._eta, self._slack[guesses.kind])
        handovers, slack, eta = self._envelopes[guesses.kind]
        size, canaries = guesses.size, guesses.canaries

        # Suppose that the probability is the level or more. Then these bound Fⱼ and Aⱼ from below.
        at_most, shortfall = guesses.level, 0.0
        for j in range(wrong, size):
            right = (size - j) * at_most + shortfall
            line = bisect_right(handovers, right / canaries)
            shortfall += at_most
            following = ((right - canaries * slack[line]) / eta[line] + shortfall) / (j + 1)
            if following > _IMPOSSIBLE:
                return True
            if following <= at_most:
                return False
            at_most = following
        return False


@lru_cache(maxsize=8)
def bound_of(claim: BaseClaim) -> GuessBound:
    """The claim's bound, with its profile read at every bend of its curve too."""
    polygon = polygon_of(claim)
    epsilons = np.concatenate([_EPSILONS, polygon.forward.lines()[0], polygon.swapped.lines()[0]])
    return GuessBound(claim, np.unique(np.minimum(epsilons, _LARGEST_EPSILON)))


def mu_lower(sets: Sequence[GuessSet], wrong: Sequence[int]) -> tuple[float, int]:
    """The largest μ that the guesses refute, and the position of a set that refutes it."""
    return _largest_refuted(lambda mu: GuessBound(GaussianClaim(mu=mu), _EPSILONS), sets, wrong)


def epsilon_lower(sets: Sequence[GuessSet], wrong: Sequence[int], delta: float) -> float:
    """The largest ε at which the guesses refute (ε, `delta`)-DP."""

    def bound(epsilon: float) -> GuessBound:
        # Between these two, the profile is a straight line in η.
        return GuessBound(DPClaim(epsilon=epsilon, delta=delta), np.array([0, epsilon]))

    return _largest_refuted(bound, sets, wrong)[0]


def _largest_refuted(
    family: Callable[[float], GuessBound], sets: Sequence[GuessSet], wrong: Sequence[int]
) -> tuple[float, int]:
    """Bisection. Every true claim is refuted only on one and the same rare event, so trying many is free."""
    low, high = 0.0, _LARGEST_BOUND
    contenders = list(range(len(sets)))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        bound = family(middle)
        if refuting := [at for at in contenders if bound.is_refuted(sets[at], wrong[at])]:
            low, contenders = middle, refuting
        else:
            high = middle
    return low, contenders[0]
