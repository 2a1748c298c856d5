"""Candidate thresholds on a score, spaced ever more finely into both tails, with their counts."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from fdp_engine.models.values import Floats, Ints

# Not ½: on a lattice the midpoint can be a possible output, whose side would then hang on rounding.
_INTO_GAP = 0.4987654321


def between(low: Floats, high: Floats) -> Floats:
    """A cut c with low ≤ c < high that moves with the outputs' unit and offset."""
    with np.errstate(invalid="ignore"):
        cut = low * (1 - _INTO_GAP) + high * _INTO_GAP
    return np.where((low <= cut) & (cut < high), cut, low)


@np.errstate(over="ignore")
def just_below(values: ArrayLike) -> Floats:
    return np.nextafter(np.asarray(values, dtype=float), -np.inf)


@dataclass(frozen=True)
class Thresholds:
    """Rising thresholds, and how many scores of each side lie above each."""

    cuts: Floats
    hits: Ints
    hits_prime: Ints
    n: int
    n_prime: int

    @classmethod
    def of(cls, scores: Floats, scores_prime: Floats, *, step: float = 0.05) -> "Thresholds":
        """Cuts at pooled ranks that are `step` apart on the normal scale, and where a side's range ends."""
        d, d_prime = np.sort(scores), np.sort(scores_prime)
        pooled = np.sort(np.concatenate([d, d_prime]), kind="stable")
        size = len(pooled)
        reach = np.ceil(-ndtri(0.5 / size) / step)
        values = pooled[np.minimum(size * ndtr(step * np.arange(-reach, reach + 1)), size - 1).astype(int)]
        start, stop = np.searchsorted(pooled, values), np.searchsorted(pooled, values, side="right")
        ends = [np.searchsorted(pooled, d[-1], side="right"), np.searchsorted(pooled, d_prime[0]), 0]
        below = np.unique(np.concatenate([stop, start[stop - start > 1], ends]))
        padded = np.concatenate([[just_below(pooled[0])], pooled, [np.inf]])
        low, high = padded[below], padded[below + 1]
        # Beside an atom the cut hugs it, since the gap on its other side belongs to the continuous part.
        atom_below, atom_above = (pooled[np.clip(below + by, 0, size - 1)] for by in (-2, 1))
        cuts = np.where((atom_below == low) & (atom_above != high), low, between(low, high))
        cuts = np.where((atom_below != low) & (atom_above == high), just_below(high), cuts)
        cuts = np.unique(cuts)
        return cls(cuts, count_above(d, cuts), count_above(d_prime, cuts), len(d), len(d_prime))

    @property
    def position(self) -> Floats:
        """Each cut's rank on the normal scale, with the sides weighted alike."""
        above = (self.hits + 0.5) / (self.n + 1) + (self.hits_prime + 0.5) / (self.n_prime + 1)
        return -ndtri(above / 2)

    @property
    def area(self) -> float:
        """The area under the ROC curve: ½ for a useless score, 1 for a perfect one."""
        alpha = np.concatenate([[1.0], self.hits / self.n, [0.0]])
        power = np.concatenate([[1.0], self.hits_prime / self.n_prime, [0.0]])
        return float(-np.trapezoid(power, alpha))


def count_above(ordered: Floats, cuts: Floats) -> Ints:
    return len(ordered) - np.searchsorted(ordered, cuts, side="right")
