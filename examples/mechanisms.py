"""Mechanisms for audits.toml. Each gives `n` independent runs on one dataset."""

import numpy as np


def bounded_sum(dataset: list[float], n: int, epsilon: float) -> np.ndarray:
    """ε-DP when one record is replaced, because each is clipped to [0, 1]."""
    return np.clip(dataset, 0, 1).sum() + np.random.default_rng().laplace(scale=1 / epsilon, size=n)


def randomized_response(dataset: bool, n: int, epsilon: float) -> list[str]:
    """ε-DP for one person's yes or no."""
    truthful = np.random.default_rng().random(n) < 1 / (1 + np.exp(-epsilon))
    return np.where(truthful == dataset, "yes", "no").tolist()
