"""Ranks pairs of datasets by how much their pilot runs reveal."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fdp_engine.learning.selection import Selection

_LUCK = 1.5  # The margin that the best of many rare events has by chance.
_DECISIVE = 5.0  # A margin that luck does not give. A higher one spends more runs on a plain leak.


@dataclass(frozen=True)
class PairMerit:
    """What the ranking needs of one pair's `Selection`, without the scores that it holds."""

    margin: float
    usage: float
    separation: float

    @classmethod
    def of(cls, selection: Selection) -> "PairMerit":
        return cls(selection.margin, selection.usage, selection.separation)


def rank_pairs(merits: Sequence[PairMerit]) -> tuple[list[int], bool]:
    """The pairs' positions, the most revealing first, and whether the first clearly refutes the claim.

    The margin is the first to show a rare, large leak. A faint one drowns in the margin's noise, and shows
    first in how near the pair comes to the claim. So a pair stands by the better of its two ranks.
    """
    margin, usage, separation = np.array([(one.margin, one.usage, one.separation) for one in merits]).T
    by_margin = np.maximum(margin, 0.0) + separation
    by_usage = np.maximum(margin - _LUCK, 0.0) + usage + separation
    ranks = [np.argsort(np.argsort(-values, kind="stable")) for values in (by_margin, by_usage)]
    return np.lexsort((ranks[1], np.minimum(*ranks))).tolist(), bool(by_margin.max() > _DECISIVE)
