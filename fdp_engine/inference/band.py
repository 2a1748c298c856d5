"""A band of exact binomial boxes above the true trade-off curve.

An event S gives the point α = P(S), β = 1 − Q(S), which lies on or above the curve. Each rate gets a
one-sided bound of Clopper and Pearson (1934), and the union bound makes all corners hold together. That
needs no independence between the events, nor between the two sides.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fdp_engine.inference.bounds import clopper_pearson_lower, clopper_pearson_upper
from fdp_engine.inference.budget import Budget
from fdp_engine.inference.split import CountingRows, Score, require
from fdp_engine.models.results import Box
from fdp_engine.models.values import Ints
from fdp_engine.outputs.features import Features


@dataclass(frozen=True)
class Event:
    """The outputs whose score is above `threshold`, and the share of the budget that they are tested at."""

    score: Score
    threshold: float
    share: float


class Band:
    """One box for each event. All upper `corners` hold, except with probability `budget.level` at most.

    `tick` is called now and then while rows are counted.
    """

    def __init__(
        self,
        events: Sequence[Event],
        rows: CountingRows[Features],
        budget: Budget,
        tick: Callable[[], None] = lambda: None,
    ) -> None:
        require(rows, CountingRows)
        self.levels = budget.spend([event.share for event in events])
        self.n, self.n_prime = len(rows.d), len(rows.d_prime)
        self.hits, self.hits_prime = (_count(events, side, tick) for side in rows.sides)
        self.corners = (
            clopper_pearson_upper(self.hits, self.n, self.levels / 2),
            clopper_pearson_upper(self.n_prime - self.hits_prime, self.n_prime, self.levels / 2),
        )

    def box(self, index: int, eta: float = 0.0) -> Box:
        """The box of one event. Its lower sides are for display, and bear on no verdict."""
        level = float(self.levels[index])
        hits, hits_prime = int(self.hits[index]), int(self.hits_prime[index])
        return Box(
            eta=eta,
            alpha=hits / self.n,
            beta=1 - hits_prime / self.n_prime,
            gamma=level,
            alpha_low=clopper_pearson_lower(hits, self.n, level / 2),
            alpha_high=float(self.corners[0][index]),
            beta_low=clopper_pearson_lower(self.n_prime - hits_prime, self.n_prime, level / 2),
            beta_high=float(self.corners[1][index]),
        )


def _count(events: Sequence[Event], side: Features, tick: Callable[[], None]) -> Ints:
    """How many rows fall in each event. Events with the same score share one pass over the rows."""
    by_score: dict[Score, list[int]] = {}
    for index, event in enumerate(events):
        by_score.setdefault(event.score, []).append(index)
    thresholds = np.array([event.threshold for event in events])
    hits = np.zeros(len(events), np.int64)
    for chunk in side.chunks():
        tick()
        for score, indices in by_score.items():
            ordered = np.sort(score(chunk))
            hits[indices] += len(ordered) - np.searchsorted(ordered, thresholds[indices], side="right")
    return hits
