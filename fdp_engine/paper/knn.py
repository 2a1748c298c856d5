"""The k-nearest-neighbour vote: the share of a point's neighbours that came from M(D′)."""

from dataclasses import dataclass

import numpy as np

from fdp_engine.models.values import Floats


def default_k(n: int) -> int:
    """√n, made odd so that votes seldom tie."""
    return int(np.sqrt(n)) | 1


@dataclass(frozen=True)
class LineVote:
    """The vote on a line, a step function: `shares[i]` holds for edges[i − 1] < x ≤ edges[i]."""

    edges: Floats
    shares: Floats

    @classmethod
    def fit(cls, d: Floats, d_prime: Floats, k: int) -> "LineVote":
        """The neighbours are a window of the sorted sample, which moves on at (x[i] + x[i+k]) / 2."""
        both = np.concatenate([np.sort(d), np.sort(d_prime)])
        order = np.argsort(both, kind="stable")  # Merges the two sorted runs in linear time.
        points = both[order]
        votes = np.zeros(len(points) + 1)
        np.cumsum(order >= len(d), out=votes[1:])
        new = points[1:] != points[:-1]
        if not new.all():
            # Equal points share their votes evenly, or the side sorted first would win each tie.
            bounds = np.concatenate([[0], np.flatnonzero(new) + 1, [len(points)]])
            votes = np.interp(np.arange(len(votes)), bounds, votes[bounds])
        k = min(k, len(points))
        points /= 2
        return cls(points[:-k] + points[k:], (votes[k:] - votes[:-k]) / k)

    def __call__(self, points: Floats) -> Floats:
        order = np.argsort(points)  # Sorted look-ups stay in the cache.
        shares = np.empty(len(points))
        shares[order] = self.shares[np.searchsorted(self.edges, points[order])]
        return shares


class SpaceVote:
    """The vote in any dimension, by Euclidean distance."""

    def __init__(self, d: Floats, d_prime: Floats, k: int, rng: np.random.Generator) -> None:
        from sklearn.neighbors import KNeighborsRegressor

        # Among equally distant points the earliest wins, so the sides are mixed first.
        order = rng.permutation(len(d) + len(d_prime))
        self._model = KNeighborsRegressor(min(k, len(order)))
        self._model.fit(np.concatenate([d, d_prime])[order], (order >= len(d)).astype(float))

    def __call__(self, points: Floats) -> Floats:
        step = max(1, 2**22 // self._model.n_neighbors)
        return np.concatenate(
            [self._model.predict(points[i : i + step]) for i in range(0, len(points), step)]
        )
