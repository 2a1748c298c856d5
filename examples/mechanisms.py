"""Mechanisms for audits.toml."""

import numpy as np


def bounded_sum(dataset: list[float], epsilon: float) -> float:
    """One run. It is ε-DP when one record is replaced, because each is clipped to [0, 1]."""
    return np.clip(dataset, 0, 1).sum() + np.random.default_rng().laplace(scale=1 / epsilon)


def randomized_response(dataset: bool, n: int, epsilon: float) -> list[str]:
    """n runs in one call, which is faster. It is ε-DP for one person's yes or no."""
    truthful = np.random.default_rng().random(n) < 1 / (1 + np.exp(-epsilon))
    return np.where(truthful == dataset, "yes", "no").tolist()
