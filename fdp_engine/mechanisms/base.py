"""What every reference mechanism offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fdp_engine.claims import Claim
from fdp_engine.models.errors import InputError
from fdp_engine.models.values import Floats


@dataclass(frozen=True, kw_only=True)
class Mechanism(ABC):
    """A callable `run(dataset, n)` on a list of numbers. Its noise is for tests, and protects nobody."""

    seed: int | None = None
    """Starts one stream of noise, which successive calls continue."""

    def __call__(self, dataset: Any, n: int) -> NDArray[Any]:
        """The outputs of `n` independent runs."""
        try:
            values = np.asarray(dataset, dtype=np.float64)
        except (TypeError, ValueError):
            values = np.array(np.nan)
        if values.ndim != 1:
            raise InputError(f"{type(self).__name__} takes a list of numbers as its dataset")
        return self._sample(values, n, self._rng)

    def seeded(self, seed: int) -> Self:
        """The same mechanism, at the start of that seed's stream."""
        return replace(self, seed=seed)

    @property
    @abstractmethod
    def claim(self) -> Claim:
        """What the mechanism's author promises."""

    @property
    def private(self) -> bool:
        """Whether `claim` is true."""
        return True

    @cached_property
    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)

    @abstractmethod
    def _sample(self, values: Floats, n: int, rng: np.random.Generator) -> NDArray[Any]: ...
