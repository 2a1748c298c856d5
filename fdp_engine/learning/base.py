"""What every scorer offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from fdp_engine.models.values import Floats
from fdp_engine.outputs.features import Features


class Scorer(ABC):
    """A fixed function of one output. Higher scores point to D′."""

    @abstractmethod
    def score(self, features: Features) -> Floats:
        """One score per row, never NaN, and none depending on another row."""

    @abstractmethod
    def describe(self, threshold: float, counted: Sequence[Features]) -> str:
        """The event "score > threshold" in words that are exact for the `counted` rows."""

    def __call__(self, features: Features) -> Floats:
        return np.concatenate([self.score(chunk) for chunk in features.chunks()])


Learner = Callable[[Features, Features], Scorer | None]
"""Fits a scorer to outputs on D and on D′, or declines."""
