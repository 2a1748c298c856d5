"""Finds the one tail of one column that shows the largest ε.

A leak in a rare range of one column among many moves neither that column's mean nor its spread.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fdp_engine.learning.base import Scorer
from fdp_engine.learning.projections import Direct, column
from fdp_engine.learning.thresholds import just_below
from fdp_engine.models.values import Floats
from fdp_engine.outputs.features import Features

_RANK_RATIO = 1.3  # Between the tail sizes that are tried. A finer scan finds little more.
_ERRORS = 3.0  # Taken off each log ratio, since the best of many tails is lucky.
_TAILS_PER_COLUMN = 8  # About how many independent chances one direction of a column has.


@dataclass(frozen=True)
class Outside(Scorer):
    """The reverse of `tail`. Outputs that lack the number score highest, since they are not in that tail."""

    tail: Direct

    def score(self, features: Features) -> Floats:
        return np.minimum(-self.tail.score(features), np.finfo(float).max)

    def describe(self, threshold: float, counted: Sequence[Features]) -> str:
        return f"anything but: {self.tail.describe(float(just_below(-threshold)), counted)}"


def scan_penalty(columns: int) -> float:
    """By how much the best margin of so many columns exceeds that of one, by luck alone."""
    return float(np.sqrt(np.log(2 * columns * _TAILS_PER_COLUMN)) - np.sqrt(np.log(_TAILS_PER_COLUMN)))


def most_lopsided_tail(d: Features, d_prime: Features) -> Scorer | None:
    """None if no tail is clearly heavier on one side."""
    best, found = 0.0, None
    for index in range(d.numbers.shape[1]):
        rising = [np.sort(side.numbers[:, index]) for side in (d, d_prime)]
        rising = [side[: np.searchsorted(side, np.nan)] for side in rising]
        for sign, sides in ((-1, rising), (1, [-side[::-1] for side in rising])):
            for heavy, epsilon in enumerate(_lower_tail_epsilons(sides, len(d), len(d_prime))):
                if epsilon > best:
                    tail = Direct(column(d.schema, index), sign)
                    best, found = epsilon, tail if heavy else Outside(tail)
    return found


def _lower_tail_epsilons(ordered: list[Floats], n: int, n_prime: int) -> tuple[float, float]:
    """The largest ε that a lower tail clearly shows by being heavier on D, and by being heavier on D′."""
    ranks = (_RANK_RATIO ** np.arange(np.log(max(n, n_prime)) / np.log(_RANK_RATIO))).astype(int)
    cuts = np.concatenate([side[ranks[ranks < len(side)]] for side in ordered])
    cuts = np.append(cuts, just_below(cuts))
    a, b = (np.searchsorted(side, cuts, side="right") + 0.5 for side in ordered)
    log_ratio, luck = np.log(a / n) - np.log(b / n_prime), _ERRORS * np.sqrt(1 / a + 1 / b)
    return float(np.max(log_ratio - luck, initial=0.0)), float(np.max(-log_ratio - luck, initial=0.0))
