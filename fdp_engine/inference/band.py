"""A band of exact binomial confidence regions above the true trade-off curve.

An event S gives the point α = P(S), β = 1 − Q(S), which lies on or above the curve. In a box, each rate gets
a one-sided bound of Clopper and Pearson (1934), which needs no independence between the two sides. Where
they are independent, an event may get a joint region instead. The union bound makes all of them hold
together, and needs no independence between the events.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fdp_engine.claims import BaseClaim
from fdp_engine.inference import bounds
from fdp_engine.inference.bounds import below_claim, clopper_pearson_lower, clopper_pearson_upper
from fdp_engine.inference.budget import Budget
from fdp_engine.inference.regions import JointRegion
from fdp_engine.inference.split import CountingRows, Score, require
from fdp_engine.models.results import Box
from fdp_engine.models.values import Bools, Floats, Ints
from fdp_engine.outputs.features import Features


@dataclass(frozen=True)
class Event:
    """The outputs whose score is above `threshold`, and the share of the budget that they are tested at."""

    score: Score
    threshold: float
    share: float
    alpha_weight: float | None = None
    """If set, the event gets a joint region with this weight in place of a box."""


class Band:
    """A box or a region for each event. All hold, except with probability `budget.level` at most.

    `corners` then lie on or above the true curve. `tick` is called now and then while rows are counted.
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
        misses = self.n_prime - self.hits_prime
        self.regions = {
            at: JointRegion.around(
                self.hits[at],
                self.n,
                misses[at],
                self.n_prime,
                gamma=float(self.levels[at]),
                alpha_weight=weight,
            )
            for at, event in enumerate(events)
            if (weight := event.alpha_weight) is not None
        }
        if self.regions and not rows.assumes_independence:
            raise ValueError("a joint region needs independent sides")
        self.box_corners = (
            clopper_pearson_upper(self.hits, self.n, self.levels / 2),
            clopper_pearson_upper(misses, self.n_prime, self.levels / 2),
        )
        """One for each event. That of an event with a region is for display, and certifies nothing here."""
        boxes = np.delete(self.box_corners, list(self.regions), axis=1)
        alpha, beta = np.hstack([boxes, *(region.points_above_curve() for region in self.regions.values())])
        self.corners: tuple[Floats, Floats] = alpha, beta

    def refuting(self, claim: BaseClaim | None, *, smooth: bool = False) -> Bools:
        """Which events refute the claim; with `smooth`, even if its given points were joined smoothly."""

        def below(alpha: Floats, beta: Floats) -> Bools:
            return below_claim(claim, alpha, beta + claim.chord_gap(alpha) if claim and smooth else beta)

        refuting = below(*self.box_corners)
        for at, region in self.regions.items():
            refuting[at] = below(region.alpha, region.beta).all()
        return refuting

    def mu_lower(self) -> float:
        return max([bounds.mu_lower(*self.corners), *(one.mu_lower() for one in self.regions.values())])

    def epsilon_lower(self, delta: float) -> float:
        of_regions = (one.epsilon_lower(delta) for one in self.regions.values())
        return max([bounds.epsilon_lower(*self.corners, delta), *of_regions])

    def box(self, index: int, eta: float = 0.0, *, around_region: bool = False) -> Box:
        """The box of one event, at its level or wide enough to hold its region. No verdict reads it."""
        level = float(self.levels[index])
        if around_region:
            region = self.regions[index]
            level = 2 * float(min(region.alpha_levels[-1], region.beta_levels[0]))
        hits, misses = int(self.hits[index]), self.n_prime - int(self.hits_prime[index])
        return Box(
            eta=eta,
            alpha=hits / self.n,
            beta=1 - int(self.hits_prime[index]) / self.n_prime,
            gamma=level,
            alpha_low=clopper_pearson_lower(hits, self.n, level / 2),
            alpha_high=float(clopper_pearson_upper(np.array(hits), self.n, level / 2)),
            beta_low=clopper_pearson_lower(misses, self.n_prime, level / 2),
            beta_high=float(clopper_pearson_upper(np.array(misses), self.n_prime, level / 2)),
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
