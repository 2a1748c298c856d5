"""A trade-off curve held as lines that lie below it: the form of every numerical claim.

The privacy profile of a pair (P, Q) is δ(ε) = max over events S of Q(S) − e^ε·P(S). Each (ε, δ) on or
above it gives the line β = 1 − δ − e^ε·α, which the curve never crosses. Lines with ε ≥ 0 cover the steep
half of the curve, and those of the swapped pair cover the flat half, so both tails keep their precision.
Leaving a line out can only lower the curve: coarseness costs tightness, never validity.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fdp_engine.curves.hull import lower_hull
from fdp_engine.models.values import Floats

MAX_LOSS = 200.0
"""A larger privacy loss counts as infinite. That moves a curve only where α or β is below 10⁻⁸⁰."""

Profile = Callable[[Floats], Floats]
Lines = tuple[Floats, Floats]
"""The ε ≥ 0 and the δ of some lines."""

# Tracing starts from these ε, and halves each gap until the chord is within the tolerance. A smaller
# tolerance gives a tighter curve and more lines, and the cap on the lines bounds the time.
_FIRST_EPSILONS = np.concatenate([[0], np.geomspace(1e-9, 1, 31), np.arange(2, MAX_LOSS + 1, 2)])
_TOLERANCE = 1e-6
_MAX_TRACED_LINES = 30_000
# A power of two that brings every e^ε far inside the unit square, where `lower_hull` works.
_HULL_SCALE = 2.0**-400


def trace(profile: Profile, kinks: ArrayLike = ()) -> Lines:
    """Lines of a profile, so dense that its chords are within about 10⁻⁶ of it, and closer in the tails."""
    epsilon = np.unique(np.minimum(np.append(_FIRST_EPSILONS, kinks), MAX_LOSS))
    delta = profile(epsilon)
    unsettled = np.arange(len(epsilon) - 1)
    while unsettled.size and len(epsilon) < _MAX_TRACED_LINES:
        left, right = epsilon[unsettled], epsilon[unsettled + 1]
        middle = left + np.log1p(np.expm1(right - left) / 2)
        value = profile(middle)
        gap = (delta[unsettled] + delta[unsettled + 1]) / 2 - value
        room = np.clip(np.minimum(value, 1 - value), 0, None)
        allowed = _TOLERANCE * room**0.75 * delta[0] ** 0.25 + 1e-14 * value + 1e-24
        split = (gap > allowed) & (left < middle) & (middle < right)
        parents = unsettled[split]
        epsilon = np.insert(epsilon, parents + 1, middle[split])
        delta = np.insert(delta, parents + 1, value[split])
        unsettled = ((parents + np.arange(len(parents)))[:, None] + [0, 1]).ravel()
    return epsilon, delta


@dataclass(frozen=True)
class Branch:
    """Half of a polygon: lines in order of slope from ε = 0, each of which touches it."""

    excess: Floats
    """e^ε − 1, which keeps its precision at small ε."""
    delta: Floats
    corners: Floats
    """The α at which each line hands over to the next, steeper one. The last is 0."""

    @classmethod
    def through(cls, lines: Lines, total_variation: float) -> "Branch":
        epsilon, delta = lines
        x, y = lower_hull(np.append(np.expm1(epsilon), 0) * _HULL_SCALE, np.append(delta, total_variation))
        excess, delta = x[:-1] / _HULL_SCALE, y[:-1]
        corners = np.append(-np.diff(delta) / np.diff(excess), 0)
        return cls(excess, delta, np.minimum.accumulate(np.maximum(corners, 0)))

    def lines(self) -> Lines:
        return np.log1p(self.excess), self.delta

    def profile(self, epsilon: Floats) -> Floats:
        return np.interp(np.expm1(np.minimum(epsilon, MAX_LOSS + 1)), self.excess, self.delta)

    def beta(self, alpha: Floats) -> Floats:
        line = np.searchsorted(-self.corners, -alpha)
        return 1 - self.delta[line] - (1 + self.excess[line]) * alpha

    def alpha(self, beta: Floats) -> Floats:
        """The inverse of `beta`."""
        powers = self.delta + (1 + self.excess) * self.corners
        line = np.searchsorted(-powers[:-1], beta - 1)
        return (1 - beta - self.delta[line]) / (1 + self.excess[line])


@dataclass(frozen=True)
class Polygon:
    """The lowest trade-off function that stays above the lines of a pair and of the swapped pair."""

    forward: Branch
    swapped: Branch

    @classmethod
    def above(cls, forward: Lines, swapped: Lines | None = None) -> "Polygon":
        """With no `swapped` lines the polygon is symmetric."""
        sides = [_usable(lines) for lines in ([forward] if swapped is None else [forward, swapped])]
        total_variation = _total_variation(sides[0], sides[-1])
        branches = [Branch.through(lines, total_variation) for lines in sides]
        return cls(branches[0], branches[-1])

    @property
    def symmetric(self) -> bool:
        return self.forward is self.swapped

    def mirrored(self) -> "Polygon":
        return Polygon(self.swapped, self.forward)

    def symmetrized(self) -> "Polygon":
        """The convex envelope of min(T, T⁻¹), whose profile is the larger of the two."""
        epsilon = np.union1d(self.forward.lines()[0], self.swapped.lines()[0])
        return Polygon.above(
            trace(lambda at: np.maximum(self.forward.profile(at), self.swapped.profile(at)), epsilon)
        )

    def highest(self, other: "Polygon") -> "Polygon":
        """The higher of two polygons at every α."""

        def joined(mine: Branch, theirs: Branch) -> Lines:
            return np.append(mine.lines()[0], theirs.lines()[0]), np.append(mine.delta, theirs.delta)

        swapped = None if self.symmetric and other.symmetric else joined(self.swapped, other.swapped)
        return Polygon.above(joined(self.forward, other.forward), swapped)

    def profile(self, epsilon: Floats, *, swapped: bool) -> Floats:
        return (self.swapped if swapped else self.forward).profile(epsilon)

    def beta(self, alpha: Floats) -> Floats:
        return np.maximum(self.forward.beta(alpha), self.swapped.alpha(alpha))


def _usable(lines: Lines) -> Lines:
    epsilon, delta = lines
    keep = (epsilon <= MAX_LOSS) & (delta < 1)
    return epsilon[keep], np.maximum(delta[keep], 0)


def _total_variation(forward: Lines, swapped: Lines) -> float:
    """The least δ(0) that the lines imply: the two halves must meet there for the polygon to be convex.

    Any steep line and any flat one bound it. Dinkelbach's iteration finds the best two.
    """
    bound = 1.0
    sides = []
    for epsilon, delta in (forward, swapped):
        bound = float(delta[epsilon == 0].min(initial=bound))
        sloped = epsilon > 1e-30
        sides.append((1 / np.expm1(epsilon[sloped]), delta[sloped]))
    while all(len(delta) for _, delta in sides):
        numerator = denominator = 1.0
        for weight, delta in sides:
            best = np.argmin((delta - bound) * weight)
            numerator += delta[best] * weight[best]
            denominator += weight[best]
        if numerator / denominator >= bound:
            break
        bound = numerator / denominator
    return bound
