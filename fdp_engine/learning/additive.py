"""The sum of the coordinates' own log likelihood ratios: the best test if their noise is independent.

This is the naive Bayes classifier, with each ratio estimated as in `ratio`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fdp_engine.learning.base import Scorer
from fdp_engine.learning.ratio import CellRatio
from fdp_engine.learning.screening import contrast
from fdp_engine.models.values import Floats
from fdp_engine.outputs.features import Features
from fdp_engine.outputs.words import learned_phrase

_MOST_COLUMNS = 32  # Each costs a fit of its own.
_LEAST_CONTRAST = 2.0  # In standard errors. Fainter columns add more noise than signal.


@dataclass(frozen=True)
class Additive(Scorer):
    ratios: dict[int, CellRatio]

    def score(self, features: Features) -> Floats:
        scores = np.zeros(len(features))
        for column, ratio in self.ratios.items():
            scores += ratio.log_ratio[ratio.cells(features.numbers[:, column])]
        return scores

    def describe(self, threshold: float, counted: Sequence[Features]) -> str:
        importance = np.zeros(counted[0].schema.width)
        for column, ratio in self.ratios.items():
            importance[column] = np.abs(ratio.p - ratio.q).sum()
        return learned_phrase(counted[0].schema, importance)


def fit_additive(d: Features, d_prime: Features) -> Scorer | None:
    """Declines unless at least two coordinates differ between the sides."""
    strength = contrast(d, d_prime)[: d.numbers.shape[1]]
    columns = [
        int(i) for i in np.argsort(-strength, kind="stable")[:_MOST_COLUMNS] if strength[i] > _LEAST_CONTRAST
    ]
    if len(columns) < 2:
        return None
    return Additive({i: CellRatio.fit(d.numbers[:, i], d_prime.numbers[:, i]) for i in columns})
