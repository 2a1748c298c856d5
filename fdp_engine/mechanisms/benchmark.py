"""Mechanisms that claim ε-DP, some falsely, on which other auditors have published their results.

The true-count mean is from Kutta et al., "Sequential Auditing for f-DP". The rest are from Bichsel et al.,
"DP-Sniper", with the sparse vector variants numbered as by Lyu, Su and Li.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from fdp_engine.claims import DPClaim
from fdp_engine.mechanisms.base import Mechanism
from fdp_engine.models.errors import InputError
from fdp_engine.models.values import Floats

_THRESHOLD = 1.0


@dataclass(frozen=True, kw_only=True)
class BenchmarkMechanism(Mechanism):
    """A mechanism that claims ε-DP for the datasets in `neighbours`."""

    epsilon: float = 0.1

    @property
    def claim(self) -> DPClaim:
        return DPClaim(epsilon=self.epsilon)

    @property
    @abstractmethod
    def neighbours(self) -> dict[str, Any]:
        """The relation and a base dataset, as `audit_mechanism` takes them."""


@dataclass(frozen=True, kw_only=True)
class TrueCountMean(BenchmarkMechanism):
    """A mean whose noise is scaled by the true number of records, which leaks it. Try (0) against (0, 1)."""

    epsilon: float = 1.0

    @property
    def private(self) -> bool:
        return False

    @property
    def neighbours(self) -> dict[str, Any]:
        return {"relation": "add_remove_record", "base": [0], "low": 0, "high": 1}

    def _sample(self, values: Floats, n: int, rng: np.random.Generator) -> Floats:
        count = max(len(values), 1)
        return rng.laplace(values.sum() / count, 2 / (count * self.epsilon), n)


@dataclass(frozen=True, kw_only=True)
class Histogram(BenchmarkMechanism):
    """Counts plus Laplace noise. Variant 2 mistakes ε for the noise's scale."""

    variant: Literal[1, 2] = 1

    @property
    def private(self) -> bool:
        return self.variant == 1 or self.epsilon >= 1

    @property
    def neighbours(self) -> dict[str, Any]:
        return {"relation": "one_query", "base": [1] * 5}

    def _sample(self, values: Floats, n: int, rng: np.random.Generator) -> Floats:
        scale = {1: 1 / self.epsilon, 2: self.epsilon}[self.variant]
        return values + rng.laplace(0, scale, (n, len(values)))


@dataclass(frozen=True, kw_only=True)
class NoisyMax(BenchmarkMechanism):
    """The index of the largest value after Laplace (1) or exponential (2) noise, or that value (3, 4)."""

    variant: Literal[1, 2, 3, 4] = 1

    @property
    def private(self) -> bool:
        return self.variant <= 2

    @property
    def neighbours(self) -> dict[str, Any]:
        return {"relation": "all_queries", "base": [1] * 5}

    def _sample(self, values: Floats, n: int, rng: np.random.Generator) -> NDArray[Any]:
        if not len(values):
            raise InputError("NoisyMax needs at least one value")
        draw = rng.laplace if self.variant % 2 else rng.exponential
        noisy = values + draw(scale=2 / self.epsilon, size=(n, len(values)))
        return noisy.argmax(axis=1) if self.private else noisy.max(axis=1)


@dataclass(frozen=True, kw_only=True)
class SparseVector(BenchmarkMechanism):
    """Whether each noisy query reaches a noisy threshold: a row of 0 and 1, with NaN after the halt.

    Variant 2 redraws the threshold after a positive, 3 releases the noisy query in place of 1, 4 has too
    little noise, and 5 and 6 never halt.
    """

    variant: Literal[1, 2, 3, 4, 5, 6] = 1
    cutoff: int = 1
    """The number of positives after which it halts."""

    @property
    def private(self) -> bool:
        return self.variant <= 2

    @property
    def neighbours(self) -> dict[str, Any]:
        return {"relation": "all_queries", "base": [1] * 10}

    def _sample(self, values: Floats, n: int, rng: np.random.Generator) -> Floats:
        c = self.cutoff
        scales = {1: (2, 4 * c), 2: (2 * c, 4 * c), 3: (2, 2 * c), 4: (4, 4 / 3), 5: (2, 0), 6: (2, 2)}
        threshold_scale, query_scale = (scale / self.epsilon for scale in scales[self.variant])
        threshold = rng.laplace(_THRESHOLD, threshold_scale, n)
        answers = np.full((len(values), n), np.nan)
        running, positives = np.arange(n), np.zeros(n, dtype=int)
        for row, query in zip(answers, values, strict=True):
            noisy = rng.laplace(query, query_scale, len(running))
            above = noisy >= threshold[running]
            row[running] = np.where(above, noisy if self.variant == 3 else 1, 0)
            if self.variant == 2:
                threshold[running[above]] = rng.laplace(_THRESHOLD, threshold_scale, above.sum())
            if self.variant <= 4:
                positives[running] += above
                running = running[positives[running] < c]
        return np.ascontiguousarray(answers.T)


@dataclass(frozen=True, kw_only=True)
class ParallelSparseVector(BenchmarkMechanism):
    """Sparse vector variants 3 and 4 side by side in one row, each halting after two positives."""

    @property
    def private(self) -> bool:
        return False

    @property
    def neighbours(self) -> dict[str, Any]:
        return SparseVector().neighbours

    def _sample(self, values: Floats, n: int, rng: np.random.Generator) -> Floats:
        left = SparseVector(epsilon=self.epsilon, variant=3, cutoff=2)
        right = SparseVector(epsilon=self.epsilon, variant=4, cutoff=2)
        return np.hstack([left._sample(values, n, rng), right._sample(values, n, rng)])


DP_SNIPER: dict[str, BenchmarkMechanism] = {
    "histogram_1": Histogram(variant=1),
    "histogram_2": Histogram(variant=2),
    "noisy_max_1": NoisyMax(variant=1),
    "noisy_max_2": NoisyMax(variant=2),
    "noisy_max_3": NoisyMax(variant=3),
    "noisy_max_4": NoisyMax(variant=4),
    "sparse_vector_1": SparseVector(variant=1),
    "sparse_vector_2": SparseVector(variant=2),
    "sparse_vector_3": SparseVector(variant=3),
    "sparse_vector_4": SparseVector(variant=4),
    "sparse_vector_5": SparseVector(variant=5),
    "sparse_vector_6": SparseVector(variant=6),
    "sparse_vector_3_4": ParallelSparseVector(),
}
