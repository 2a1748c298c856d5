"""The guesses that a one-run audit makes at the canaries' coins, and how many of them are wrong.

The sets of guesses depend on the number of canaries alone, and the ranking on the scores alone. The bound
in `one_run.py` rests on both.
"""

import math
from typing import NamedTuple

import numpy as np

from fdp_engine.inference.budget import Budget
from fdp_engine.models.canaries import GuessKind
from fdp_engine.models.values import Bools, Floats

# The main set guesses this many times √m at each end. Fewer guesses are right more often, and more of them
# weigh more; Gaussian scores are best served near here.
_MAIN_GUESSES_PER_ROOT = 2.5
# The main set's share of γ. The rest covers leaks of other shapes.
_MAIN_SHARE = 0.5
# Smaller sets can refute next to nothing, but would still take a share of γ.
_FEWEST_GUESSES = 16


class GuessSet(NamedTuple):
    """Guesses "in" for the `top` highest scores of so many canaries, and "out" for the `bottom` lowest."""

    canaries: int
    top: int
    bottom: int
    level: float
    """The set's share of γ."""

    @property
    def size(self) -> int:
        return self.top + self.bottom

    @property
    def kind(self) -> GuessKind:
        return "both" if self.top and self.bottom else "top" if self.top else "bottom"


def guess_sets(canaries: int, gamma: float) -> list[GuessSet]:
    """The sets for at least two canaries, the main one first. Their levels add up to `gamma`."""
    halves = [canaries // 2]
    while halves[-1] // 2 >= _FEWEST_GUESSES:
        halves.append(halves[-1] // 2)
    main = min(math.ceil(_MAIN_GUESSES_PER_ROOT * math.sqrt(canaries)), canaries // 2)
    others = [ends for half in halves for ends in ((half, half), (half, 0), (0, half))]
    levels = Budget(gamma).spend([_MAIN_SHARE, *[(1 - _MAIN_SHARE) / len(others)] * len(others)])
    return [
        GuessSet(canaries, top, bottom, float(level))
        for (top, bottom), level in zip([(main, main), *others], levels, strict=True)
    ]


class Ranking:
    """The canaries in order of score. NaN ranks in the middle, and ties are broken at random.

    A tie is never broken by the order of the rows, since a file may well be sorted by its coins.
    """

    def __init__(self, scores: Floats, included: Bools) -> None:
        self.count = len(scores)
        self.included = int(np.count_nonzero(included))
        self._scores = _sorted_without_nan(scores)
        self._included_scores = _sorted_without_nan(scores.compress(included))

    def wrong_guesses(self, sets: list[GuessSet], rng: np.random.Generator) -> list[int]:
        ranks = {rank for guesses in sets for rank in (guesses.bottom, self.count - guesses.top)}
        below = self.included_below(ranks, rng)
        return [
            below[guesses.bottom] + guesses.top - (self.included - below[self.count - guesses.top])
            for guesses in sets
        ]

    def included_below(self, ranks: set[int], rng: np.random.Generator) -> dict[int, int]:
        """For each rank k, how many of the k lowest are included, all under one breaking of the ties."""
        missing = self.count - len(self._scores)
        middle = len(self._scores) // 2
        among_missing = {rank: min(max(rank - middle, 0), missing) for rank in ranks}
        missing_included = self.included - len(self._included_scores)
        of_missing = _included_below(
            np.zeros(missing), np.zeros(missing_included), set(among_missing.values()), rng
        )
        of_scored = _included_below(
            self._scores, self._included_scores, {rank - among_missing[rank] for rank in ranks}, rng
        )
        return {rank: of_missing[part] + of_scored[rank - part] for rank, part in among_missing.items()}


def _sorted_without_nan(scores: Floats) -> Floats:
    ordered = np.sort(scores)
    return ordered[: np.searchsorted(ordered, np.nan)]


def _included_below(
    scores: Floats, included_scores: Floats, ranks: set[int], rng: np.random.Generator
) -> dict[int, int]:
    """Both arrays are sorted. Taking canaries from a tie in random order is a hypergeometric draw."""
    counts = {0: 0, len(scores): len(included_scores)}
    inner = sorted(ranks - counts.keys())
    values = scores[inner]
    ties = (
        np.searchsorted(among, values, side).tolist()
        for among in (scores, included_scores)
        for side in ("left", "right")
    )
    taken = included = 0
    for rank, start, end, included_at_start, included_at_end in zip(inner, *ties, strict=True):
        if start > taken:
            taken, included = start, included_at_start
        if rank > taken:
            left = included_at_end - included
            included += int(rng.hypergeometric(left, end - taken - left, rank - taken))
        taken, counts[rank] = rank, included
    return counts
